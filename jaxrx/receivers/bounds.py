"""Detectors that are told part of the truth, and so limit what a receiver can reach."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import toeplitz
from jaxtyping import Array, Complex, Float, Integer

from jaxrx.common.errors import InputError
from jaxrx.common.inversion import invert_covariance
from jaxrx.common.limits import MAX_DENSE_SIZE, check_size
from jaxrx.common.numerics import dft, inverse_dft, scale, squared_magnitude
from jaxrx.inference.combining import Weight, combined
from jaxrx.inference.demapper import marginalise
from jaxrx.inference.denoiser import denoise
from jaxrx.inference.observation import Observation
from jaxrx.link import Frame
from jaxrx.noise import GaussianMixture, NoiseModel
from jaxrx.noise.markov import PerState
from jaxrx.noise.spectrum import colour
from jaxrx.receivers.base import Bound
from jaxrx.receivers.reception import Reception, decide, report
from jaxrx.receivers.turbo.configurations import Settings, paper

Errors = Complex[Array, "rivals *batch data"]  # (Sk − S)·Hk for each S that was not sent
Odds = Float[Array, "rivals *batch data"]


class MatchedFilterBound(Bound):
    """The MAP rule for each symbol, given the channel and every other symbol.

    The hypothesis S on tone k leaves the noise n + (Sk − S)·Hk·fk, and the model's likelihood
    scores it exactly. With a coloured background that likelihood is a sum over all state
    sequences, so the bound is told the states too. On a coded link the LLRs are decoded once.
    """

    def __check_init__(self) -> None:
        _check_stationary(self)
        if self.noise.interference is not None:
            warnings.warn(
                "mfb-bound takes the model's interference for steady background, so a receiver "
                "that finds the interference can beat it",
                stacklevel=2,
            )
        if self.noise.spectrum is not None:
            what = "for mfb-bound in a coloured background, the number of tones"
            check_size(what, self.link.tones, MAX_DENSE_SIZE)

    def run(self, frame: Frame, weight: Weight) -> Reception:
        link, modulate = self.link, self.link.constellation.modulate
        noise = Observation.of(
            link, self.noise, frame.noise.samples
        ).with_interference_as_background()
        channel = jnp.fft.fft(frame.taps, link.tones) * link.channel_gain**-0.5
        labels = jnp.arange(2**link.constellation.bits).reshape(-1, *[1] * frame.labels.ndim)
        rivals = frame.labels ^ labels  # the sent label first; and so each label's place in here
        errors = (modulate(frame.labels) - modulate(rivals[1:])) * link.grid.select(channel)
        if self.noise.spectrum is None:
            odds = _log_odds(noise, errors)
        else:
            odds = _gaussian_log_odds(noise, errors, _true_states(self, frame))
        odds = combined(odds, weight)
        logits = jnp.take_along_axis(jnp.concatenate([0 * odds[:1], odds]), rivals, axis=0)
        share = denoise(noise.noise, noise.samples, noise.noise.background).gain
        return report(link, decide(link, marginalise(logits)), channel, scale(noise.samples, share))


class GenieBound(Bound):
    """The paper's full receiver for the link (JIS, JCIS or JCISB), told the true noise states.

    It bounds what better inference of the states can give that receiver, not every receiver.
    """

    def __check_init__(self) -> None:
        _check_stationary(self)

    def run(self, frame: Frame, weight: Weight) -> Reception:
        noise = _KnownStates(self.noise, _true_states(self, frame))
        receiver = paper(Settings(self.name, self.link, noise, None, None, None), joint_bits=True)
        return receiver.run(frame.samples, False, weight)


class _KnownStates(GaussianMixture):
    """A noise model that is certain of the state of every sample."""

    truth: Integer[Array, "*batch time"]

    def __init__(self, noise: NoiseModel, truth: Integer[Array, "*batch time"]) -> None:
        self.log_steps, self.spectrum = noise.log_steps, noise.spectrum
        self.interference = noise.interference
        self.logits, self.truth = jnp.log(noise.probabilities), truth

    def state_posterior(self, likelihoods: PerState) -> PerState:
        return [(self.truth == state).astype(float) for state in range(self.states)]


def _check_stationary(bound: Bound) -> None:
    if bound.noise.is_periodic:
        raise InputError(f"{bound.name} does not hold in periodic noise; leave the bound out")


def _true_states(bound: Bound, frame: Frame) -> Integer[Array, "*batch symbols time"]:
    if frame.noise.states is None:
        raise InputError(
            f"{bound.name} needs the true state of every noise sample, and a replayed recording "
            "has none; leave the bound out, or simulate the noise from a fitted model"
        )
    return jnp.minimum(bound.link.remove_prefix(frame.noise.states), bound.noise.states - 1)


def _log_odds(noise: Observation, errors: Errors) -> Odds:
    """log p(n + error·fk) − log p(n), one tone and one rival at a time to stay in the cache."""
    grid, first = noise.grid, noise.grid.training_symbols
    size, samples = grid.tones, noise.samples[..., first:, :]
    sent = noise.noise.log_likelihood(samples)
    time = np.arange(size, dtype=np.uint32)
    circle = jnp.asarray(np.exp(2j * np.pi * time / size) * size**-0.5)

    def on_tone(tone: tuple[Array, Array]) -> Array:
        number, rivals = tone
        wave = circle[number * time % size]
        return jax.lax.map(
            lambda error: noise.noise.log_likelihood(samples + error[..., None] * wave),
            rivals,
        )

    bins, places = np.unique(grid.data, return_inverse=True)
    errors = jnp.moveaxis(grid.spread(errors)[..., first:, bins], -1, 0)
    odds = jnp.moveaxis(jax.lax.map(on_tone, (bins.astype(np.uint32), errors)) - sent, 0, -1)
    return odds[..., grid.pattern.positions[0] - first, places.reshape(grid.data.shape)]


def _gaussian_log_odds(
    noise: Observation, errors: Errors, states: Integer[Array, "*batch time"]
) -> Odds:
    """The same given the states, under which the noise is Gaussian with a covariance C."""
    model, size = noise.noise, noise.grid.tones
    assert model.spectrum is not None
    pulse = jnp.zeros(max(2 * size, len(model.spectrum)), noise.samples.dtype).at[0].set(1)
    lags = colour(colour(pulse, model.spectrum), model.spectrum)[:size] * model.background

    def whiten(symbol: tuple[Array, Array]) -> tuple[Array, Array]:
        samples, variances = symbol
        inverse = invert_covariance(toeplitz(lags) + jnp.diag(variances))
        score = dft(jnp.matmul(inverse, samples, precision="highest"))  # F·C⁻¹·n
        return score, jnp.diag(dft(inverse_dft(inverse).T)).real  # the diagonal of F·C⁻¹·Fᴴ

    symbols = noise.samples.reshape(-1, size), model.impulse_variances[states].reshape(-1, size)
    score, precision = (
        noise.grid.select(rows.reshape(states.shape)) for rows in jax.lax.map(whiten, symbols)
    )
    return -2 * (errors.conj() * score).real - squared_magnitude(errors) * precision
