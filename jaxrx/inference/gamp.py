"""The paper's estimators: generalised approximate message passing, with scalar variances.

From the tone factor's (s, τ), one iteration with the transform Φ is

    γr = 1 / Σ|Φ|²τ      r = x + γr·Φᴴs      (x, γx) = the prior's posterior given r
    γp = Σ|Φ|²γx         p = Φx − γp·s

which are the paper's (R7) to (R10), (R1) and (R2). The damping acts on s, τ, x and γx.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrx.common.numerics import average, dft, inverse_dft, scale, weighted_sum
from jaxrx.inference.denoiser import denoise
from jaxrx.inference.estimator import Estimator, State, damp, mean_precision
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.schedule import Steps
from jaxrx.link.priors.taps import to_taps, to_tones


class _Memory(NamedTuple):
    estimate: Complex[Array, "*batch unknowns"]  # x
    variance: Float[Array, "*batch 1"]  # γp, before the schedule's scale
    score: Complex[Array, "*batch tones"]  # s
    precision: Float[Array, "*batch 1"]  # 1/γr; zero before the first step


class ChannelGAMP(Estimator):
    """GAMP for the channel's taps, under their Gaussian prior."""

    def start(self, observation: Observation) -> State:
        batch, zeros = observation.tones.shape[:-1], jnp.zeros_like(observation.tones)
        variance = jnp.ones((*batch, 1))
        taps = observation.pooled(zeros[..., : len(observation.fading)])
        nothing = observation.pooled(0 * variance)
        return State(Belief(zeros, variance), _Memory(taps, 1 + nothing, zeros, nothing))

    def step(self, observation: Observation, state: State, other: Belief, step: Steps) -> State:
        old, profile = state.memory, np.asarray(observation.fading)
        message = self.messages(observation, state.belief, other, step).channel
        # Uncertain data tones give a negative τH; they may add nothing, but must not take away.
        known = weighted_sum(message.precision, ~observation.grid.is_data)
        fresh = observation.pooled(jnp.maximum(weighted_sum(message.precision, 1), known))
        score, precision = _damp_messages(message.score, fresh, old, step)
        variances = profile / (1 + profile * precision)
        matched = to_taps(observation.pooled(score), len(profile))
        taps = scale(scale(old.estimate, precision) + matched, variances)
        taps, variance = damp(
            (taps, variances.sum(axis=-1, keepdims=True)), old[:2], _damping(old, step)
        )
        mean = to_tones(taps, observation.grid.tones) - scale(score, variance)
        belief = Belief(mean, jnp.broadcast_to(variance * step.variance_scale, known.shape))
        return State(belief, _Memory(taps, variance, score, precision))


class ImpulseGAMP(Estimator):
    """GAMP for the impulses in the time domain, under the noise model."""

    def start(self, observation: Observation) -> State:
        belief = observation.unknown_impulses()
        return State(
            belief, _Memory(belief.mean, belief.variance, belief.mean, 0 * belief.variance)
        )

    def step(self, observation: Observation, state: State, other: Belief, step: Steps) -> State:
        old, messages = state.memory, self.messages(observation, other, state.belief, step)
        fresh = mean_precision(messages, observation, state.belief)
        score, precision = _damp_messages(messages.impulses.score, fresh, old, step)
        observed = old.estimate + scale(inverse_dft(score), 1 / precision)
        gain, variances = denoise(observation.noise, observed, 1 / precision, messages.levels)
        impulses, variance = damp(
            (scale(observed, gain), average(variances)), old[:2], step.damping
        )
        belief = Belief(dft(impulses) - scale(score, variance), variance * step.variance_scale)
        return State(belief, _Memory(impulses, variance, score, precision))


class OneOffImpulseGAMP(ImpulseGAMP):
    """`ImpulseGAMP` run to its end before the turbo loop, on tones that need no channel."""

    iterations: int = eqx.field(static=True, default=15)
    damping: float = eqx.field(static=True, default=0.7)

    def start(self, observation: Observation) -> State:
        silent = Belief(jnp.zeros(1, observation.tones.dtype), jnp.zeros(1))
        steps = jax.tree.map(jnp.ravel, Steps.of((1, self.iterations), self.damping))

        def iterate(state: State, step: Steps) -> tuple[State, None]:
            return self.step(observation, state, silent, step), None

        return jax.lax.scan(iterate, super().start(observation), steps)[0]


def _damping(old: _Memory, step: Steps) -> Float[Array, "*batch 1"]:
    """The first step has nothing to be damped towards."""
    return jnp.where(old.precision > 0, step.damping, 1)


def _damp_messages(
    score: Array, precision: Array, old: _Memory, step: Steps
) -> tuple[Complex[Array, "*batch tones"], Float[Array, "*batch 1"]]:
    return damp((score, precision), (old.score, old.precision), _damping(old, step))
