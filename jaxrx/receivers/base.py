"""Receivers, which see only samples, and bounds, which see the truth as well."""

from abc import abstractmethod
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxrx.common.errors import InputError
from jaxrx.common.numerics import inverse_dft
from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.link import Frame, Link
from jaxrx.noise import NoiseModel
from jaxrx.receivers.reception import Reception, decide, report

_CACHED_TONES = 16_384  # a batch of about this many keeps a receiver's arrays in a core's cache


class Detector(eqx.Module):
    """What receivers and bounds share: a link, and a noise model in the samples' units.

    `noise_power` is the power of the noise that the model stands for. It is the model's own power
    until training moves the model, and it tells `with_noise_power` how far to scale.
    """

    name: str = eqx.field(static=True)
    link: Link
    noise: NoiseModel
    noise_power: Float[Array, ""]

    @property
    def batch_size(self) -> int:
        """The number of frames per call that runs fastest on a CPU."""
        return max(1, _CACHED_TONES // (self.link.symbols_per_frame * self.link.tones))

    @property
    def pool(self) -> int:
        """The number of consecutive frames that are received together."""
        return 1

    def scaled(self, factor: ArrayLike) -> Self:
        """Set for noise with `factor` times the power."""
        return self._with(self.noise.scaled(factor), self.noise_power * factor)

    def with_noise_power(self, power: ArrayLike) -> Self:
        """Set for noise of this mean power, such as ``link.noise_power(snr_db)``."""
        return self.scaled(power / self.noise_power)

    def with_noise(self, noise: NoiseModel) -> Self:
        """Set for another noise model."""
        return self._with(noise, noise.power)

    def _with(self, noise: NoiseModel, power: Array) -> Self:
        return eqx.tree_at(lambda old: (old.noise, old.noise_power), self, (noise, power))


class Receiver(Detector):
    """Turns samples into bits. Build one with `make_receiver`."""

    def __call__(self, samples: ArrayLike, *, trace: bool = False) -> Reception:
        """Receive a frame, or any array of frames along the last axis.

        One call on a batch is faster than `jax.vmap`. With `trace`, a turbo receiver also reports
        its estimates after every iteration.
        """
        if not jnp.iscomplexobj(samples):
            raise InputError("a receiver takes complex baseband samples, and these are real")
        return _receive(self, jnp.asarray(samples, complex), trace)

    @abstractmethod
    def _receive(self, observation: Observation, trace: bool) -> Reception: ...


class Bound(Detector):
    """A limit on what any receiver can do, found with help from the truth."""

    def __call__(self, frame: Frame) -> Reception:
        """Detect a simulated frame, or a batch of them."""
        return _bound(self, frame)

    @abstractmethod
    def _detect(self, frame: Frame) -> Reception: ...


def conclude(link: Link, observation: Observation, channel: Belief, impulses: Belief) -> Reception:
    """Demap and decode once, under final beliefs about the channel and the impulses."""
    demapping = demap(Tones.of(observation, channel, impulses).select(link.grid))
    return report(link, decide(link, demapping), channel.mean, inverse_dft(impulses.mean))


@eqx.filter_jit
def _receive(
    receiver: Receiver, samples: Complex[Array, "*batch frame_length"], trace: bool
) -> Reception:
    return receiver._receive(Observation.of(receiver.link, receiver.noise, samples), trace)


@eqx.filter_jit
def _bound(bound: Bound, frame: Frame) -> Reception:
    return bound._detect(frame)
