"""A first guess at the gain and the noise's power, from the samples alone."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxrx.common.numerics import squared_magnitude
from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.learning.blind.estimate import LEAST_BACKGROUND

_SEARCHED_TONES = 1024
_POLISHES = 3
_LOCKED = 0.15  # of the rounding error of values that ignore the constellation


def first_guess(
    observation: Observation, unit: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The gain and the noise's power, for samples that were divided by `unit` to be near 1.

    The tones that hold no unknown data measure the noise, and the signal is what remains. Where the
    noise is too strong for that difference, the median helps, which impulses hardly move.
    """
    powers = squared_magnitude(observation.samples)
    mean, robust = powers.mean(), jnp.median(powers) / math.log(2)
    residual, freedom = _known_residual(observation)
    gain, rounding, is_locked = _search_constellation(observation, unit)
    if freedom:
        noise, doubt = residual / freedom, 1 / math.sqrt(freedom * len(powers))
    else:
        noise, doubt = jnp.maximum(mean - robust, rounding), 1.0
    signal = jnp.clip(robust, mean - noise * (1 + 3 * doubt), mean - noise * (1 - doubt))
    signal = jnp.maximum(signal, jnp.maximum(0.05 * robust, 1e-6 * mean))
    gain = jnp.where(is_locked, gain, jnp.sqrt(signal / observation.plan.energy.mean()))
    noise = jnp.where(is_locked & (freedom == 0), rounding, noise)
    return gain, jnp.maximum(noise, LEAST_BACKGROUND * gain**2)


def _pilot_basis(observation: Observation) -> Complex[np.ndarray, "pilots taps"]:
    """What each tap puts on the pilots."""
    plan, delays = observation.plan, np.flatnonzero(observation.profile or [1])
    steering = np.exp(-2j * np.pi * np.outer(plan.pilots, delays) / plan.count)
    return np.asarray(plan.pilot_values, complex)[:, None] * steering


def _known_residual(observation: Observation) -> tuple[Float[Array, ""], int]:
    """A symbol's mean energy on nulls and pilots that no channel explains, and its dimension."""
    plan = observation.plan
    nulls, pilots = (
        observation.tones[:, np.array(bins, int)] for bins in (plan.nulls, plan.pilots)
    )
    span = np.linalg.qr(_pilot_basis(observation)).Q
    rest = pilots - _product(_product(pilots, span.conj()), span.T)
    energy = squared_magnitude(nulls).sum() + squared_magnitude(rest).sum()
    return energy / len(nulls), len(plan.nulls) + len(plan.pilots) - span.shape[1]


def _search_constellation(
    observation: Observation, unit: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""], Bool[Array, ""]]:
    """The gain that puts the tones nearest to the constellation, the power of the rounding error,
    and whether that is too small for chance.

    A dense constellation leaves EM no slope to follow from further away, and a few symbols or
    regular data are far from the mean power.
    """
    plan, constellation = observation.plan, observation.constellation
    bins = np.flatnonzero(plan.energy)
    tones = observation.tones[: max(_SEARCHED_TONES // len(bins), 1)]
    rms = jnp.sqrt(squared_magnitude(tones[:, bins]).mean() / plan.energy[bins].mean())
    if observation.profile is None:
        gains, shape = _candidates(observation, tones, rms, unit), jnp.ones(1, tones.dtype)
    else:
        gains, shape = rms[None], _pilot_response(observation, tones)[:, bins] / rms

    def polish(gain: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        channel = Belief(gain[:, None, None] * shape, jnp.zeros(1))
        labels = demap(
            Tones(tones[None, :, bins], jnp.ones(1), channel, None, constellation)
        ).labels
        sent = jnp.where(
            plan.is_data[bins], constellation.modulate(labels), plan.known_symbols[bins]
        )
        error = squared_magnitude(tones[:, bins] - channel.mean * sent).mean(axis=(1, 2))
        matched = (tones[:, bins] * (shape * sent).conj()).real.mean(axis=(1, 2))
        return matched / squared_magnitude(shape * sent).mean(axis=(1, 2)), (gain, error)

    _, (gains, errors) = jax.lax.scan(polish, gains, length=_POLISHES)
    best = jnp.argmax(errors[-1] <= errors[-1].min() * 1.01 + LEAST_BACKGROUND * rms**2)
    gain, error = gains[-1, best], errors[-1, best]
    return gain, error, (gain > 0) & (error < _LOCKED * (gain * constellation.spacing) ** 2 / 6)


def _candidates(
    observation: Observation, tones: Complex[Array, "symbols tones"], rms: Array, unit: Array
) -> Float[Array, " candidates"]:
    """Gains to try, the most plausible first: 1, the mean power's, and the peak's on each level."""
    levels = np.unique(abs(observation.constellation.points.real).round(9))
    peak = abs(tones[:, observation.plan.data].real).max()
    one = jnp.clip(1 / unit, rms / 100, rms * 100)
    return jnp.concatenate([jnp.stack([one, rms]), peak / levels[levels > 0][::-1]])


def _pilot_response(
    observation: Observation, tones: Complex[Array, "symbols tones"]
) -> Complex[Array, "symbols tones"]:
    """The least-squares channel."""
    delays = np.flatnonzero(observation.fading)
    pilots = tones[:, np.array(observation.plan.pilots)]
    taps = _product(pilots, np.linalg.pinv(_pilot_basis(observation), 1e-4).T)
    return jnp.fft.fft(jnp.zeros_like(tones).at[:, delays].set(taps))


def _product(values: Array, matrix: np.ndarray) -> Array:
    return jnp.matmul(values, jnp.asarray(matrix, values.dtype), precision="highest")
