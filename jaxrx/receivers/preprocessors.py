"""Baselines that scale each time sample down by its size, ahead of the conventional receiver.

They take the signal as Gaussian. Signal and background pass alike, so here they are one wanted
part of power W, and a sample is y ~ CN(0, W + γk) under an impulse of variance γk.
"""

from abc import abstractmethod
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from jaxrx.common.numerics import dft, scale, squared_magnitude, total
from jaxrx.inference.denoiser import denoise
from jaxrx.inference.observation import Belief, Observation
from jaxrx.noise import NoiseModel
from jaxrx.receivers.baselines import Canceller

Power = Float[Array, "*batch 1"]
PerSample = Float[Array, "*batch time"]
PerThreshold = Float[Array, "*batch thresholds"]

_POWER_STEPS = 4
_GRID = np.linspace(0, 1, 16)  # of each round of the search for a threshold
_LOWEST, _HIGHEST = 0.01, 25.0  # squared thresholds, over the least and the greatest state's power


class Preprocessor(Canceller):
    """Multiplies each sample by a gain, and accounts for what that does to the signal.

    The output is α times the wanted part plus a distortion, by Bussgang's theorem. Both are found
    for each OFDM symbol as expectations given its samples, so a symbol with few impulses is trusted
    more than one with many.
    """

    @abstractmethod
    def _gain(self, noise: NoiseModel, wanted: Power, power: PerSample, mmse: PerSample) -> Array:
        """The gain of samples with |y|² = `power`, of which the share `mmse` should be wanted."""

    def _impulses(self, observation: Observation) -> Belief:
        samples, noise = observation.samples, observation.noise
        power, by_sample = squared_magnitude(samples), _wanted_power(observation)
        share, doubt = denoise(noise, samples, by_sample)
        mmse, wanted = 1 - share, _mean(by_sample)
        gain = self._gain(noise, wanted, power * (wanted / by_sample), mmse)
        least = wanted * jnp.finfo(power.dtype).eps  # for a symbol that is silent or all blanked
        gain *= (_mean(mmse * power) + least) / (_mean(gain * mmse * power) + least)
        return Belief(dft(scale(samples, 1 - gain)), _mean((gain - mmse) ** 2 * power + doubt))


class MMSEPreprocessor(Preprocessor):
    """PP: Häring's MMSE estimate of each sample, by forward-backward under a Markov model."""

    def _gain(self, noise: NoiseModel, wanted: Power, power: PerSample, mmse: PerSample) -> Array:
        return mmse


class Blanker(Preprocessor):
    """Sets the samples above a threshold to zero."""

    def _gain(self, noise: NoiseModel, wanted: Power, power: PerSample, mmse: PerSample) -> Array:
        return (power <= best_limit(blanking_distortion, noise, wanted)).astype(power.dtype)


class Clipper(Preprocessor):
    """Cuts the magnitude of the samples down to a threshold, and keeps their phase."""

    def _gain(self, noise: NoiseModel, wanted: Power, power: PerSample, mmse: PerSample) -> Array:
        limit = best_limit(clipping_distortion, noise, wanted)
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


def best_limit(
    distortion: Callable[[NoiseModel, Power, PerThreshold], PerThreshold],
    noise: NoiseModel,
    wanted: Power,
) -> Power:
    """The squared threshold with the least `distortion`, and so the highest output SNR.

    Two grids close in on its logarithm. A parabola through the best three points then gives a
    minimum that moves smoothly with the model, and so has a gradient.
    """
    low, high = jnp.log(_LOWEST * wanted), jnp.log(_HIGHEST * (wanted + noise.variances[-1]))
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
        share, doubt = denoise(noise, samples, level * envelope + noise.background)
        seen = _mean((1 - share) ** 2 * squared_magnitude(samples) + doubt)
        return jnp.maximum(seen - noise.background, 0) / envelope.mean(-1, keepdims=True), None

    level, _ = jax.lax.scan(improve, jnp.ones((*samples.shape[:-1], 1)), length=_POWER_STEPS)
    return level * envelope + noise.background


def _envelope(observation: Observation) -> Float[np.ndarray, "*symbols time"]:
    """The signal's mean power at each sample. Equal pilots add up to peaks that are no impulses."""
    grid, channel = observation.grid, observation.channel
    response = channel.response(grid.tones) if channel.is_known else np.ones(1)
    pilots = abs(np.fft.ifft(grid.known_symbols * response, norm="ortho")) ** 2
    delayed = np.fft.ifft(np.fft.fft(pilots) * np.fft.fft(channel.profile or [1], grid.tones))
    return (grid.is_data * abs(response) ** 2).mean(axis=-1, keepdims=True) + delayed.real


def _mean(values: PerSample) -> Power:
    return values.mean(axis=-1, keepdims=True)
