"""Estimators by expectation propagation, which use that the DFT is unitary and GAMP does not.

The impulse step is turbo compressed sensing (Ma, Yuan and Ping, arXiv 1408.3904).
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrx.common.numerics import (
    average,
    correlate,
    dft,
    difference,
    divide,
    inverse_dft,
    scale,
    squared_magnitude,
    weighted_sum,
)
from jaxrx.inference.denoiser import denoise
from jaxrx.inference.estimator import Estimator, State, damp, mean_precision
from jaxrx.inference.levels import Choice, Levels
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.schedule import Steps
from jaxrx.inference.symbols import Tones
from jaxrx.inference.tone_factor import Message, ToneMessages, symbol_moments
from jaxrx.link.priors.contract import Sites
from jaxrx.noise import NoiseModel

_MOST_ALPHA = 0.95  # at 1 the denoiser has learned nothing and its message has no precision


class ImpulseEP(Estimator):
    """EP for the impulses, with one variance for all tones and one for all samples.

    With α = mean(vx) / vr from denoising r:  pI = F(x − α·r) / (1 − α),  vI = vr·α / (1 − α).
    It remembers the variance that it found to be added to each tone: by the interference, or by
    outliers.
    """

    @property
    def finds_outliers(self) -> bool:
        return True

    def start(self, observation: Observation) -> State:
        added = jnp.zeros_like(observation.tones.real) if observation.has_levels else None
        return State(observation.unknown_impulses(), added)

    def with_found_noise(self, observation: Observation, state: State) -> Observation:
        return observation.with_interference_as_background(state.memory)

    def step(self, observation: Observation, state: State, other: Belief, step: Steps) -> State:
        messages = self.messages(observation, other, state.belief, step)
        observed, variance = pseudo_observation(observation, state.belief, messages)
        fresh = extrinsic_impulses(observation.noise, observed, variance, messages.levels)
        fresh = Belief(fresh.mean, fresh.variance * step.variance_scale)
        added = None if messages.levels is None else messages.levels.effective()
        return State(damp(fresh, state.belief, step.damping), added)


def extrinsic_impulses(
    noise: NoiseModel, observed: Array, variance: Array, levels: Levels | None
) -> Belief:
    """What the impulses' prior adds to the pseudo-observation, as a belief about the tones."""
    gain, variances = denoise(noise, observed, variance, levels)
    alpha = jnp.minimum(average(variances) / variance, _MOST_ALPHA)
    boost = 1 / (1 - alpha)
    return Belief(dft(scale(observed, (gain - alpha) * boost)), variance * alpha * boost)


def pseudo_observation(
    observation: Observation, impulses: Belief, messages: ToneMessages
) -> tuple[Complex[Array, "*batch time"], Float[Array, "*batch 1"]]:
    """What the tones say about the impulses: r = Fᴴ(pI + sI/τ), of variance vr = 1/τ − vI."""
    impulses = Belief(impulses.mean, average(impulses.variance))
    inverse = 1 / mean_precision(messages, observation, impulses)
    least = 1 / average(1 / observation.background)
    observed = inverse_dft(difference(impulses.mean, scale(messages.impulses.score, -inverse)))
    return observed, jnp.maximum(inverse - impulses.variance, least)


class ChannelEP(Estimator):
    """EP for the channel: a Gaussian site on each tone, and the exact posterior of the taps.

    It starts from the pilots' LMMSE estimate, and is that estimate if it takes no step.
    """

    def start(self, observation: Observation) -> State:
        # With one variance for the whole batch, the taps' covariance is found only once.
        unknown_power = observation.noise.impulse_power + np.zeros((observation.grid.symbols, 1))
        sites = pilot_sites(observation, Belief(jnp.zeros_like(observation.tones), unknown_power))
        sites = sites.weighted(self.used(observation).astype(float))
        belief = smooth(observation, sites.precision, sites.score)
        return State(Belief(belief.mean, jnp.broadcast_to(belief.variance, belief.mean.shape)))

    def step(self, observation: Observation, state: State, other: Belief, step: Steps) -> State:
        """With κ = τH·v, a site has the precision τH / (1 − vH·τH) = κ / (v − κ·vH).

        A single data tone's κ is erratic, so all share their mean; a pilot's is its energy.
        """
        grid, tones = observation.grid, Tones.of(observation, state.belief, other).at_one_level()
        symbol, channel = symbol_moments(tones, grid), state.belief
        variance = tones.variance(tones.shared_energy(grid.is_data, grid.energy))
        each = symbol.energy - symbol.spread * (1 / variance)
        shares = grid.is_data / grid.is_data.sum(axis=-1, keepdims=True).clip(1)
        shared = jnp.clip(weighted_sum(each, shares), 0, 1)
        kappa, weights = (
            jnp.where(grid.is_data, shared, grid.energy),
            self.weights(observation, step),
        )
        natural_mean = difference(
            correlate(tones.residual, symbol.mean), scale(channel.mean, symbol.energy - kappa)
        )
        spread = tones.variance(grid.energy - kappa)
        fresh = smooth(
            observation,
            kappa * weights / spread,
            divide(scale(natural_mean, weights), spread),
        )
        fresh = Belief(fresh.mean, fresh.variance * step.variance_scale)
        return State(damp(fresh, state.belief, step.damping))


class KnownChannel(Estimator):
    """A channel that the receiver is told."""

    def start(self, observation: Observation) -> State:
        one = jnp.ones_like(observation.tones[..., :1])
        response = observation.channel.response(observation.grid.tones)
        return State(Belief(one * response, jnp.zeros(one.shape)))

    def step(self, observation: Observation, state: State, other: Belief, step: Steps) -> State:
        return state


def smooth(
    observation: Observation,
    precision: Float[Array, "*#batch tones"],
    natural_mean: Complex[Array, "*batch tones"],
) -> Belief:
    """What the other tones say about each tone's response, given a Gaussian site on every one."""
    prior, grid, windows = observation.channel, observation.grid, observation.windows
    assert windows is not None
    if prior.mean is None:
        return Belief(*prior.extrinsic(Sites(precision, natural_mean), grid, windows))
    expected = prior.response(grid.tones)
    sites = Sites(precision, natural_mean - precision * expected)
    mean, variance = prior.extrinsic(sites, grid, windows)
    return Belief(mean + expected, variance)


def pilot_sites(observation: Observation, impulses: Belief) -> Message:
    """The known symbols' likelihoods of H, as natural means and precisions; zero elsewhere."""
    pilots = jnp.asarray(observation.grid.known_symbols)
    residual = difference(observation.tones, impulses.mean)
    sites = Message(correlate(residual, pilots), squared_magnitude(pilots))
    variance = observation.background + impulses.variance
    if observation.noise.interference is None:
        return sites.weighted(1 / variance)
    # Until the channel is known, interference that is weaker than the signal cannot be seen.
    error = squared_magnitude(residual)
    base = jnp.broadcast_to(variance + observation.grid.energy, error.shape)
    levels = Levels.infer(observation.noise, base, [Choice([error], [1])])
    return sites.weighted(1 / (variance + levels.mean(levels.variances)))


def pilot_channel(observation: Observation, impulses: Belief) -> Belief:
    """The conventional estimate: LMMSE from the pilots, or the channel itself if it is known."""
    if observation.channel.is_known:
        return KnownChannel().start(observation).belief
    sites = pilot_sites(observation, impulses)
    return smooth(observation, sites.precision, sites.score)
