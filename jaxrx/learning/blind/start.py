"""A first guess at the gain and the noise's power, from the samples alone."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxrx.common.numerics import squared_magnitude
from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.learning.blind.estimate import LEAST_BACKGROUND
from jaxrx.learning.em.interference import ladder
from jaxrx.noise import NoiseModel

_SEARCHED_TONES = 1024
_POLISHES = 3
_MOST_RADII = 16
_LOCKED = 0.15  # of the rounding error of values that ignore the constellation


def first_estimate(
    observation: Observation, unit: Float[Array, ""], shape: NoiseModel, keep_shape: bool
) -> tuple[Float[Array, ""], NoiseModel]:
    """The gain, and a model of this `shape` at about the noise's level.

    Interference comes and goes, so then the quieter frames decide. The background starts too high:
    from below it would never get there, because a level of the interference would take its place.
    """
    if (interference := shape.interference) is None:
        gain, power = _first_guess(observation, unit)
        return gain, shape.scaled(1 / shape.power).scaled(power)
    gain, power = _first_guess(_quieter_half(observation), unit)
    noise = shape.scaled(1 / shape.background).scaled(power / 2)
    if keep_shape:
        return gain, noise
    top = squared_magnitude(observation.tones).max() / 4 / noise.background
    return gain, noise.with_interference(interference.with_pairs(ladder(top), interference.pairs))


def _quieter_half(observation: Observation) -> Observation:
    def loudness(tones: Array) -> Array:
        residual, freedom = _known_residual(replace(observation, tones=tones[None]))
        return residual if freedom else squared_magnitude(tones).sum()

    kept = jnp.argsort(jax.vmap(loudness)(observation.tones))[: (len(observation.tones) + 1) // 2]
    return replace(observation, samples=observation.samples[kept], tones=observation.tones[kept])


def _first_guess(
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
        noise, deviation = residual / freedom, 1 / math.sqrt(freedom)
    else:
        noise, deviation = jnp.maximum(mean - robust, rounding), 1.0
    signal = jnp.clip(robust, mean - noise * (1 + 3 * deviation), mean - noise * (1 - deviation))
    signal = jnp.maximum(signal, jnp.maximum(0.05 * robust, 1e-6 * mean))
    gain = jnp.where(is_locked, gain, jnp.sqrt(signal / _signal_power(observation)))
    noise = jnp.where(is_locked & (freedom == 0), rounding, noise)
    return gain, jnp.maximum(noise, LEAST_BACKGROUND * gain**2)


class _Rows(NamedTuple):
    """OFDM symbols that are alike, and what they hold."""

    tones: Complex[Array, "symbols tones"]
    known: Any  # in NumPy, unless the grid's values are traced
    is_data: Bool[np.ndarray, " tones"]
    is_pilot: Bool[np.ndarray, " tones"]


def _rows(observation: Observation, for_channel: bool = False) -> _Rows:
    """All OFDM symbols if they are alike, and otherwise one of each frame.

    That is the fullest data symbol or, `for_channel`, the fullest of pilots with its channel.
    """
    grid = observation.grid
    tables = grid.known_symbols, grid.is_data, grid.is_pilot
    if grid.is_uniform:
        return _Rows(observation.tones.reshape(-1, grid.tones), *tables)
    wanted = grid.is_pilot if for_channel and observation.channel.is_shared else grid.is_data
    row = int(wanted.sum(axis=-1).argmax())
    return _Rows(observation.tones[:, row], *(table[row] for table in tables))


def _pilot_basis(observation: Observation, rows: _Rows) -> Any:
    """What each tap puts on the known symbols that are not zero, of shape [pilots, taps]."""
    channel, tones, pilots = observation.channel, observation.grid.tones, rows.is_pilot.nonzero()[0]
    if channel.is_known:
        return (rows.known * channel.response(tones))[pilots, None]
    delays = np.flatnonzero(observation.fading)
    return rows.known[pilots, None] * np.exp(-2j * np.pi * np.outer(pilots, delays) / tones)


def _known_residual(observation: Observation) -> tuple[Float[Array, ""], int]:
    """The energy on nulls and pilots that no channel explains, and its dimension."""
    rows = _rows(observation, for_channel=True)
    nulls, pilots = rows.tones[:, ~rows.is_data & ~rows.is_pilot], rows.tones[:, rows.is_pilot]
    basis = _pilot_basis(observation, rows)
    span = basis.__array_namespace__().linalg.qr(basis).Q
    rest = pilots - _product(_product(pilots, span.conj()), span.T)
    energy = squared_magnitude(nulls).sum() + squared_magnitude(rest).sum()
    return energy, nulls.size + pilots.size - len(pilots) * span.shape[1]


def _search_constellation(
    observation: Observation, unit: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""], Bool[Array, ""]]:
    """The gain that puts the tones nearest to the constellation, the power of the rounding error,
    and whether that is too small for chance.

    A dense constellation leaves EM no slope to follow from further away, and a few symbols or
    regular data are far from the mean power.
    """
    grid, constellation, rows = observation.grid, observation.constellation, _rows(observation)
    bins = np.flatnonzero(~grid.is_null)
    tones = rows.tones[: max(_SEARCHED_TONES // len(bins), 1)]
    rms = jnp.sqrt(squared_magnitude(tones[:, bins]).mean() * grid.tones / len(bins))
    rms /= _signal_power(observation) ** 0.5
    if observation.channel.is_known:
        response = np.broadcast_to(observation.channel.response(grid.tones), grid.tones)
        strong = rows.is_data & (abs(response) >= abs(response[rows.is_data]).mean() / 2)
        gains = _candidates(observation, tones[:, strong] / response[strong], rms, unit)
        shape = jnp.asarray(response[bins])
    else:
        gains, shape = rms[None], _pilot_response(observation, len(tones))[:, bins] / rms

    def polish(gain: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        channel = Belief(gain[:, None, None] * shape, jnp.zeros(1))
        labels = demap(
            Tones(tones[None, :, bins], jnp.ones(1), channel, None, constellation)
        ).labels
        sent = jnp.where(rows.is_data[bins], constellation.modulate(labels), rows.known[bins])
        error = squared_magnitude(tones[:, bins] - channel.mean * sent).mean(axis=(1, 2))
        matched = (tones[:, bins] * (shape * sent).conj()).real.mean(axis=(1, 2))
        return matched / squared_magnitude(shape * sent).mean(axis=(1, 2)), (gain, error)

    _, (gains, errors) = jax.lax.scan(polish, gains, length=_POLISHES)
    best = jnp.argmax(errors[-1] <= errors[-1].min() * 1.01 + LEAST_BACKGROUND * rms**2)
    gain, error = gains[-1, best], errors[-1, best]
    return gain, error, (gain > 0) & (error < _LOCKED * (gain * constellation.spacing) ** 2 / 6)


def _candidates(
    observation: Observation, data: Complex[Array, "symbols data"], rms: Array, unit: Array
) -> Float[Array, " candidates"]:
    """Gains to try, the most plausible first: 1, the mean power's, and the peak's on each level."""
    points = observation.constellation.points
    if observation.constellation.is_standard:
        levels = np.unique(abs(points.real).round(9))
        gains = abs(data.real).max() / levels[levels > 0][::-1]
    else:
        radii = jnp.sort(abs(points), descending=True)[:: max(len(points) // _MOST_RADII, 1)]
        gains = abs(data).max() / jnp.maximum(radii, 0.01)
    one = jnp.clip(1 / unit, rms / 100, rms * 100)
    return jnp.concatenate([jnp.stack([one, rms]), gains])


def _pilot_response(observation: Observation, count: int) -> Complex[Array, "symbols tones"]:
    """The least-squares channel of the first `count` of the `_rows`."""
    rows, delays = _rows(observation, for_channel=True), np.flatnonzero(observation.fading)
    tones, basis = rows.tones[:count], _pilot_basis(observation, rows)
    inverse = basis.__array_namespace__().linalg.pinv(basis, rtol=1e-4)
    taps = _product(tones[:, rows.is_pilot], inverse.T)
    return jnp.fft.fft(jnp.zeros_like(tones).at[:, delays].set(taps))


def _signal_power(observation: Observation) -> Any:
    grid = observation.grid
    return (grid.energy * observation.channel.tone_gains(grid.tones)).mean()


def _product(values: Array, matrix: np.ndarray) -> Array:
    return jnp.matmul(values, jnp.asarray(matrix, values.dtype), precision="highest")
