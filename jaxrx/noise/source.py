"""What a simulation needs from noise, and the simplest such source: a recording."""

import warnings
from abc import abstractmethod
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Integer, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS
from jaxrx.common.silence import describe_silence, find_silence


class NoiseDraw(eqx.Module):
    """A stretch of noise, as `Noise.draw` returns it.

    Attributes:
        samples: Complex baseband samples, of shape ``(..., length)``.
        states: A model's hidden state at each sample, if it has any.
        start: Where in a recording the stretch starts, if it comes from one.
    """

    samples: Complex[Array, "*batch length"]
    states: Integer[Array, "*batch length"] | None = None
    start: Integer[Array, "*batch"] | None = None


class Noise(eqx.Module):
    """A source of complex baseband noise: all that a simulation needs.

    A subclass gives `power`, `scaled` and `draw`, and `check_noise` tries them. Receivers need a
    `NoiseModel` as well, which `fit_noise` learns from samples.
    """

    @property
    @abstractmethod
    def power(self) -> Float[Array, ""]:
        """E|n|², impulses included. Where that is infinite, this is the `geometric_power`."""

    @property
    def is_model(self) -> bool:
        """Whether receivers can infer with it, besides its being drawn from."""
        return False

    @property
    def has_finite_power(self) -> bool:
        """Whether E|n|² is finite, so that a total SNR has a meaning."""
        return True

    @property
    def geometric_power(self) -> Float[Array, ""]:
        """exp(γ + E log|n|²), with Euler's γ: the mean power of Gaussian noise, and always finite.

        Unless a subclass knows better, it is measured on a million samples of a fixed seed.
        """
        return _geometric_power(many_samples(self))

    @property
    def recording_length(self) -> int | None:
        """The samples that a replay holds, or None if every draw is new noise."""
        return None

    @property
    def sensors(self) -> int | None:
        """The sensors that one draw covers, as its first axis; None if it is one sensor's."""
        return None

    def draw_sensors(self, key: PRNGKeyArray, sensors: int, length: int) -> NoiseDraw:
        """Noise for so many `sensors`, which is independent unless one draw covers them all.

        Args:
            key: The JAX key that decides it.
            sensors: Their number.
            length: The samples of each.

        Returns:
            A `NoiseDraw` whose `samples` have the shape ``(sensors, length)``, or ``(length,)`` for
            one sensor. Its `start` is the first sensor's.

        Raises:
            InputError: If the noise is that of another number of sensors.
        """
        self.check_sensors(sensors)
        if sensors == 1 or self.sensors:
            return self.draw(key, length)
        each = jax.vmap(lambda own: self.draw(own, length))(jax.random.split(key, sensors))
        return NoiseDraw(each.samples, each.states, None if each.start is None else each.start[0])

    def check_sensors(self, sensors: int) -> None:
        """Refuse a link with this many `sensors`, if the noise is that of another number."""
        if self.sensors not in (None, sensors):
            raise InputError(
                f"the noise is that of {self.sensors} sensors, and the link has {sensors}; "
                f"use link.with_sensors({self.sensors})"
            )

    @abstractmethod
    def scaled(self, factor: ArrayLike) -> Self:
        """The same noise with `factor` times the power.

        Args:
            factor: A positive linear ratio of powers. It may be traced.

        Returns:
            Noise of the same class, whose draws are √factor times as large.
        """

    @abstractmethod
    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        """Consecutive samples, and where they came from.

        Args:
            key: The JAX key that decides them.
            length: Their number.

        Returns:
            A `NoiseDraw` whose `samples` are complex, of shape ``(length,)``.
        """

    def with_power(self, power: ArrayLike) -> Self:
        """The same noise, scaled so that its `power` is this, such as ``link.noise_power(10)``."""
        return self.scaled(power / self.power)

    def sample(self, key: PRNGKeyArray, length: int) -> Complex[Array, " length"]:
        """The samples of `draw` alone.

        Args:
            key: The JAX key that decides them.
            length: Their number.

        Returns:
            Complex baseband samples, of shape ``(length,)``.
        """
        return self.draw(key, length).samples


class NoiseReplay(Noise):
    """A complex baseband recording, played from a random start.

    The recording is read as a loop, so that every sample is played equally often. Digital silence
    is cut out, with a warning.

    Args:
        recording: Complex samples in any unit, of shape ``(samples,)``; or ``(sensors, samples)``
            for channels that were recorded together, and are played together.

    Raises:
        InputError: If they are real, not finite or all zero.
    """

    recording: Complex[Array, "*sensors samples"]  # at unit power
    mean_power: Float[Array, ""]

    def __init__(self, recording: ArrayLike) -> None:
        samples = np.asarray(recording)
        samples = samples[0] if samples.shape[:-1] == (1,) else samples
        is_rows = samples.ndim == 2 and len(samples) <= min(MAX_ARRAY_CHANNELS, samples.shape[1])
        if not (samples.ndim == 1 or is_rows) or not np.iscomplexobj(samples):
            raise InputError(
                "a replay needs one trace of complex samples, or a row for each sensor, not "
                f"{samples.dtype} of shape {samples.shape}; convert a real recording with "
                "to_baseband"
            )
        if not np.isfinite(samples).all():
            raise InputError(
                f"sample {np.argwhere(~np.isfinite(samples))[0, -1]} is NaN or infinite"
            )
        if not samples.any():
            raise InputError("the recording is empty or all zeros, so it has no noise to replay")
        length = samples.shape[-1]
        if silence := find_silence(samples if samples.ndim == 1 else abs(samples).max(axis=0)):
            warnings.warn(f"{describe_silence(silence, length)} of the replay.", stacklevel=2)
            samples = samples[..., ~silence.mask(0, length)]
        power = np.mean(np.square(abs(samples), dtype=np.float64))
        self.recording = jnp.asarray(samples / float(power) ** 0.5, complex)
        self.mean_power = jnp.asarray(power, float)

    @property
    def power(self) -> Float[Array, ""]:
        return self.mean_power

    @property
    def geometric_power(self) -> Float[Array, ""]:
        return self.mean_power * _geometric_power(self.recording)

    @property
    def recording_length(self) -> int:
        return self.recording.shape[-1]

    @property
    def sensors(self) -> int | None:
        return len(self.recording) if self.recording.ndim > 1 else None

    def scaled(self, factor: ArrayLike) -> Self:
        return eqx.tree_at(lambda replay: replay.mean_power, self, self.mean_power * factor)

    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        available = self.recording_length
        if length > available:
            raise InputError(
                f"a frame needs {length:,} noise samples, but the recording to replay has only "
                f"{available:,}; use a longer recording, a wider band or a shorter frame"
            )
        start = jax.random.randint(key, (), 0, available, jnp.int32)
        played = self.recording[..., (start + jnp.arange(length)) % available]
        return NoiseDraw(played * jnp.sqrt(self.mean_power), start=start)


@eqx.filter_jit
def many_samples(noise: Noise) -> Complex[Array, "draws length"]:
    """A million samples from a fixed seed, in rows of independent draws; or all of a recording."""
    key, length = jax.random.key(0), noise.recording_length
    if length is not None:
        return noise.sample(key, length).reshape(-1, length)
    return jax.vmap(lambda each: noise.sample(each, 4096))(jax.random.split(key, 256)).reshape(
        -1, 4096
    )


@jax.jit
def _geometric_power(samples: Array) -> Float[Array, ""]:
    """Exact zeros, which a quantiser leaves, have no logarithm and are passed over."""
    return jnp.exp(np.euler_gamma + 2 * jnp.log(abs(samples)).mean(where=samples != 0))
