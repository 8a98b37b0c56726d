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
from jaxrx.common.silence import describe_silence, find_silence


class NoiseDraw(eqx.Module):
    """A stretch of noise, with a model's hidden `states` or its `start` in a recording."""

    samples: Complex[Array, "*batch length"]
    states: Integer[Array, "*batch length"] | None = None
    start: Integer[Array, "*batch"] | None = None


class Noise(eqx.Module):
    """A source of complex baseband noise."""

    @property
    @abstractmethod
    def power(self) -> Float[Array, ""]:
        """E|n|², impulses included."""

    @abstractmethod
    def scaled(self, factor: ArrayLike) -> Self:
        """The same noise with `factor` times the power."""

    @abstractmethod
    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        """`length` consecutive samples, and where they came from."""

    def with_power(self, power: ArrayLike) -> Self:
        """The same noise, scaled to this mean power."""
        return self.scaled(power / self.power)

    def sample(self, key: PRNGKeyArray, length: int) -> Complex[Array, " length"]:
        """`length` consecutive samples."""
        return self.draw(key, length).samples


class NoiseReplay(Noise):
    """A complex baseband recording, played from a random start.

    The recording is read as a loop, so that every sample is played equally often. Digital silence
    is cut out, with a warning.
    """

    recording: Complex[Array, " samples"]  # at unit power
    mean_power: Float[Array, ""]

    def __init__(self, recording: ArrayLike) -> None:
        samples = np.asarray(recording)
        if samples.ndim != 1 or not np.iscomplexobj(samples):
            raise InputError(
                f"a replay needs one trace of complex samples, not {samples.dtype} of shape "
                f"{samples.shape}; convert a real recording with to_baseband"
            )
        if not np.isfinite(samples).all():
            raise InputError(f"sample {np.argmin(np.isfinite(samples))} is NaN or infinite")
        if not samples.any():
            raise InputError("the recording is empty or all zeros, so it has no noise to replay")
        if silence := find_silence(samples):
            warnings.warn(f"{describe_silence(silence, len(samples))} of the replay.", stacklevel=2)
            samples = samples[~silence.mask(0, len(samples))]
        power = np.mean(np.square(abs(samples), dtype=np.float64))
        self.recording = jnp.asarray(samples / float(power) ** 0.5, complex)
        self.mean_power = jnp.asarray(power, float)

    @property
    def power(self) -> Float[Array, ""]:
        return self.mean_power

    def scaled(self, factor: ArrayLike) -> Self:
        return eqx.tree_at(lambda replay: replay.mean_power, self, self.mean_power * factor)

    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        available = len(self.recording)
        if length > available:
            raise InputError(
                f"a frame needs {length:,} noise samples, but the recording to replay has only "
                f"{available:,}; use a longer recording, a wider band or a shorter frame"
            )
        start = jax.random.randint(key, (), 0, available, jnp.int32)
        played = self.recording[(start + jnp.arange(length)) % available]
        return NoiseDraw(played * jnp.sqrt(self.mean_power), start=start)
