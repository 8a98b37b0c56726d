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
    def has_finite_power(self) -> bool:
        """Whether E|n|² is finite, so that a total SNR has a meaning."""
        return True

    @property
    def geometric_power(self) -> Float[Array, ""]:
        """exp(γ + E log|n|²), with Euler's γ: the mean power of Gaussian noise, and always finite.

        Unless a subclass knows better, it is measured on a million samples of a fixed seed.
        """
        return _geometric_power(_many_samples(self))

    @property
    def recording_length(self) -> int | None:
        """The samples that a replay holds, or None if every draw is new noise."""
        return None

    @abstractmethod
    def scaled(self, factor: ArrayLike) -> Self:
        """The same noise with `factor` times the power.

        Args:
            factor: A positive linear ratio of powers. It may be traced.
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
        """The samples of `draw` alone: complex, of shape ``(length,)``."""
        return self.draw(key, length).samples


class NoiseReplay(Noise):
    """A complex baseband recording, played from a random start.

    The recording is read as a loop, so that every sample is played equally often. Digital silence
    is cut out, with a warning.

    Args:
        recording: Complex samples in any unit, of shape ``(samples,)``.

    Raises:
        InputError: If they are real, not finite or all zero.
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

    @property
    def geometric_power(self) -> Float[Array, ""]:
        return self.mean_power * _geometric_power(self.recording)

    @property
    def recording_length(self) -> int:
        return len(self.recording)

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


@eqx.filter_jit
def _many_samples(noise: Noise) -> Complex[Array, "draws length"]:
    return jax.vmap(lambda key: noise.sample(key, 4096))(jax.random.split(jax.random.key(0), 256))


@jax.jit
def _geometric_power(samples: Array) -> Float[Array, ""]:
    """Exact zeros, which a quantiser leaves, have no logarithm and are passed over."""
    return jnp.exp(np.euler_gamma + 2 * jnp.log(abs(samples)).mean(where=samples != 0))
