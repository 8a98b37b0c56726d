"""Baselines that scale each time sample down by its size, ahead of the conventional receiver.

They take the signal as Gaussian. Signal and background pass alike, so here they are one wanted
part of power W, and a sample is y ~ CN(0, W + γk) under an impulse of variance γk.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, ArrayLike, Float

from jaxrx.common.errors import InputError
from jaxrx.common.numerics import dft, scale, squared_magnitude, total
from jaxrx.inference.denoiser import denoise
from jaxrx.inference.observation import Belief, Observation
from jaxrx.noise import NoiseModel
from jaxrx.receivers.baselines import Canceller

Power = Float[Array, "*batch 1"]
PerSample = Float[Array, "*batch time"]
PerThreshold = Float[Array, "*batch thresholds"]

_POWER_STEPS = 4
_FIRST_CLIP, _TURNS = 4.0, 3  # where the search for two thresholds starts, and its rounds
_GRID = np.linspace(0, 1, 16)  # of each round of the search for a threshold
_LOWEST, _HIGHEST = 0.01, 25.0  # squared thresholds, over the least and the greatest state's power


class Sizes(NamedTuple):
    """What a preprocessor may go by."""

    relative: PerSample  # |y|² over the link's mean signal power
    levelled: PerSample  # |y|², with the peaks that the pilots explain taken out
    wanted: Power
    mmse: PerSample  # the share of the sample that is expected to be wanted


class Preprocessor(Canceller):
    """Multiplies each sample by a gain, and accounts for what that does to the signal.

    The output is α times the wanted part plus a distortion, by Bussgang's theorem. Both are found
    for each OFDM symbol as expectations given its samples, so a symbol with few impulses is trusted
    more than one with many.
    """

    @abstractmethod
    def _gain(self, noise: NoiseModel, sizes: Sizes) -> PerSample:
        """The gain of each sample."""

    def _impulses(self, observation: Observation) -> Belief:
        samples, noise = observation.samples, observation.noise
        power, by_sample = squared_magnitude(samples), _wanted_power(observation)
        share, spread = denoise(noise, samples, by_sample)
        mmse, wanted = 1 - share, _mean(by_sample)
        signal = self.link.signal_power / self.link.channel_gain
        gain = self._gain(noise, Sizes(power / signal, power * (wanted / by_sample), wanted, mmse))
        least = wanted * jnp.finfo(power.dtype).eps  # for a symbol that is silent or all blanked
        gain *= (_mean(mmse * power) + least) / (_mean(gain * mmse * power) + least)
        return Belief(dft(scale(samples, 1 - gain)), _mean((gain - mmse) ** 2 * power + spread))


class MMSEPreprocessor(Preprocessor):
    """PP: Häring's MMSE estimate of each sample, by forward-backward under a Markov model."""

    def _gain(self, noise: NoiseModel, sizes: Sizes) -> PerSample:
        return sizes.mmse


def _threshold(value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    if not isinstance(value, jax.core.Tracer) and not 0 < np.asarray(value) < np.inf:
        raise InputError(
            "a threshold is a positive multiple of the signal's RMS amplitude, such as 2.5, "
            f"and not {value}"
        )
    return jnp.asarray(value, float)


class Blanker(Preprocessor):
    """Sets the samples above a `threshold` to zero.

    A threshold is in multiples of the link's RMS signal amplitude. By default each OFDM symbol
    gets the one with the highest output SNR under the noise model.
    """

    threshold: Float[Array, ""] | None = eqx.field(default=None, converter=_threshold)

    def _gain(self, noise: NoiseModel, sizes: Sizes) -> PerSample:
        if self.threshold is not None:
            return _blank(sizes.relative, self.threshold**2)
        return _blank(sizes.levelled, best_limit(blanking_distortion, noise, sizes.wanted))


class Clipper(Preprocessor):
    """Cuts the magnitude of the samples down to a `threshold`, which is as for `Blanker`."""

    threshold: Float[Array, ""] | None = eqx.field(default=None, converter=_threshold)

    def _gain(self, noise: NoiseModel, sizes: Sizes) -> PerSample:
        if self.threshold is not None:
            return _clip(sizes.relative, self.threshold**2)
        return _clip(sizes.levelled, best_limit(clipping_distortion, noise, sizes.wanted))


class ClipperBlanker(Preprocessor):
    """Clips the samples above one threshold, and blanks those above a second.

    The thresholds are as for `Blanker`. Each that is not given is the best one beside the other.
    """

    clipping_threshold: Float[Array, ""] | None = eqx.field(default=None, converter=_threshold)
    blanking_threshold: Float[Array, ""] | None = eqx.field(default=None, converter=_threshold)

    def __check_init__(self) -> None:
        low, high = self.clipping_threshold, self.blanking_threshold
        is_known = not any(
            each is None or isinstance(each, jax.core.Tracer) for each in (low, high)
        )
        if is_known and np.asarray(low) > np.asarray(high):
            raise InputError(
                f"the clipping threshold {low:g} is above the blanking threshold {high:g}, so "
                "nothing would be clipped; swap them"
            )

    def _gain(self, noise: NoiseModel, sizes: Sizes) -> PerSample:
        signal = self.link.signal_power / self.link.channel_gain
        given = [
            None if each is None else jnp.full_like(sizes.wanted, each**2 * signal)
            for each in (self.clipping_threshold, self.blanking_threshold)
        ]
        low, high = best_limits(noise, sizes.wanted, *given)
        clipped, blanked = (
            sizes.levelled if each is None else sizes.relative * signal for each in given
        )
        return _clip(clipped, low) * _blank(blanked, high)


def _blank(power: PerSample, limit: Array) -> PerSample:
    return (power <= limit).astype(power.dtype)


def _clip(power: PerSample, limit: Array) -> PerSample:
    return jnp.sqrt(limit / jnp.maximum(power, limit))


def blanking_distortion(noise: NoiseModel, wanted: Power, limit: PerThreshold) -> PerThreshold:
    """The distortion's power over α², after blanking where |y|² exceeds `limit`."""
    states = _states(noise, wanted, limit)
    lost = total(p * (1 + x) * jnp.exp(-x) for p, _, x in states)  # 1 − α
    passed = total(p * v * (-jnp.expm1(-x) - x * jnp.exp(-x)) for p, v, x in states)
    return (passed + wanted * lost * (1 - lost)) / (1 - lost) ** 2


def clipping_distortion(noise: NoiseModel, wanted: Power, limit: PerThreshold) -> PerThreshold:
    """The distortion's power over α², after clipping |y|² to `limit`."""
    states = _states(noise, wanted, limit)
    clipped = total(p * jnp.exp(-x) for p, _, x in states)
    lost = clipped - total(p * jnp.sqrt(np.pi / 4 * x) * erfc(jnp.sqrt(x)) for p, _, x in states)
    passed = total(-p * v * jnp.expm1(-x) for p, v, x in states)
    return (passed + wanted * (lost * (2 - lost) - clipped)) / (1 - lost) ** 2


def combined_distortion(
    noise: NoiseModel, wanted: Power, low: PerThreshold, high: PerThreshold
) -> PerThreshold:
    """The distortion's power over α², after clipping |y|² to `low` and blanking above `high`."""
    # Not as sums along an axis: in a loop over a large batch, jaxlib 0.10 gets those wrong on CPUs.
    low = jnp.minimum(low, high)
    states = [(p, v, x, high / (wanted + v)) for p, v, x in _states(noise, wanted, low)]

    def above(x: Array) -> Array:
        """∫ √u·exp(−u) du, from x on."""
        return jnp.sqrt(x) * jnp.exp(-x) + np.pi**0.5 / 2 * erfc(jnp.sqrt(x))

    lost = total(
        p * (jnp.exp(-x) + jnp.sqrt(x) * (above(y) - np.pi**0.5 / 2 * erfc(jnp.sqrt(x))))
        for p, _, x, y in states
    )
    cut = total(p * (jnp.exp(-x) + x * jnp.exp(-y)) for p, _, x, y in states)
    passed = total(p * v * (-jnp.expm1(-x) - x * jnp.exp(-y)) for p, v, x, y in states)
    return (passed + wanted * (lost * (2 - lost) - cut)) / (1 - lost) ** 2


def best_limits(
    noise: NoiseModel, wanted: Power, low: Power | None = None, high: Power | None = None
) -> tuple[Power, Power]:
    """The squared thresholds of clipping and of blanking, each found in turn unless it is given."""

    def improve(_: int, limits: tuple[Power, Power]) -> tuple[Power, Power]:
        clip, blank = limits
        if high is None:
            blank = best_limit(lambda n, w, x: combined_distortion(n, w, clip, x), noise, wanted)
        if low is None:
            clip = best_limit(partial(combined_distortion, high=blank), noise, wanted, blank)
        return clip, blank

    start = _FIRST_CLIP * wanted if low is None else low, wanted if high is None else high
    return jax.lax.fori_loop(0, _TURNS if low is None and high is None else 1, improve, start)


def best_limit(
    distortion: Callable[[NoiseModel, Power, PerThreshold], PerThreshold],
    noise: NoiseModel,
    wanted: Power,
    most: Power | None = None,
) -> Power:
    """The squared threshold, up to `most`, with the least `distortion`: the highest output SNR.

    Two grids close in on its logarithm. A parabola through the best three points then gives a
    minimum that moves smoothly with the model, and so has a gradient.
    """
    low, high = jnp.log(_LOWEST * wanted), jnp.log(_HIGHEST * (wanted + noise.variances[-1]))
    if most is not None:
        high = jnp.log(most)
    for _ in range(2):
        values = distortion(noise, wanted, jnp.exp(low + (high - low) * _GRID))
        best = jnp.clip(values.argmin(axis=-1, keepdims=True), 1, len(_GRID) - 2)
        step = (high - low) * _GRID[1]
        low, high = low + (best - 1) * step, low + (best + 1) * step
    left, middle, right = (jnp.take_along_axis(values, best + i, axis=-1) for i in (-1, 0, 1))
    least = jnp.finfo(values.dtype).eps * (middle + noise.background)
    shift = (left - right) / (2 * jnp.maximum(left - 2 * middle + right, least))
    return jnp.exp(low + step * (1 + jnp.clip(shift, -1, 1)))


def _states(noise: NoiseModel, wanted: Power, limit: PerThreshold) -> list[tuple[Array, ...]]:
    """Each state's probability, its impulse variance, and the limit over its mean |y|²."""
    pairs = zip(noise.probabilities, noise.impulse_variances, strict=True)
    return [(p, v, limit / (wanted + v)) for p, v in pairs]


def _wanted_power(observation: Observation) -> PerSample:
    """W for each sample. Fading moves its level by several dB, so EM finds that for each symbol."""
    samples, noise = observation.samples, observation.noise.memoryless()
    envelope = _envelope(observation)

    def improve(level: Array, _: None) -> tuple[Array, None]:
        share, spread = denoise(noise, samples, level * envelope + noise.background)
        seen = _mean((1 - share) ** 2 * squared_magnitude(samples) + spread)
        return jnp.maximum(seen - noise.background, 0) / envelope.mean(-1, keepdims=True), None

    level, _ = jax.lax.scan(improve, jnp.ones((*samples.shape[:-1], 1)), length=_POWER_STEPS)
    return level * envelope + noise.background


def _envelope(observation: Observation) -> Float[np.ndarray, "*symbols time"]:
    """The signal's mean power at each sample. Equal pilots add up to peaks that are no impulses."""
    grid, channel = observation.grid, observation.channel
    response = channel.response(grid.tones) if channel.is_known else np.ones(1)
    mean = observation.constellation.mean
    steady = (grid.known_symbols + mean * grid.is_data) * response
    fft = steady.__array_namespace__().fft  # NumPy's, unless the link's leaves are traced
    pilots = squared_magnitude(fft.ifft(steady, norm="ortho"))
    delayed = fft.ifft(fft.fft(pilots) * np.fft.fft(channel.profile or [1], grid.tones))
    varying = (grid.is_data * abs(response) ** 2).mean(axis=-1, keepdims=True)
    return varying * (1 - squared_magnitude(mean)) + delayed.real


def _mean(values: PerSample) -> Power:
    return values.mean(axis=-1, keepdims=True)
