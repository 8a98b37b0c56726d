"""Receivers, which see only samples, and bounds, which see the truth as well."""

from abc import abstractmethod
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxrx.common.errors import InputError
from jaxrx.common.numerics import inverse_dft
from jaxrx.inference.combining import Weight, combined
from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.link import Frame, Link
from jaxrx.noise import NoiseDraw, NoiseModel
from jaxrx.receivers.reception import Reception, decide, report
from jaxrx.receivers.sensors import by_sensor, merged, over_sensors, screened
from jaxrx.receivers.soft_bits import checked_llr, from_llr

_CACHED_TONES = 16_384  # a batch of about this many keeps a receiver's arrays in a core's cache


class Detector(eqx.Module):
    """What receivers and bounds share: a link, and a noise model in the samples' units.

    Attributes:
        name: its label in results. No behaviour depends on it.
        link: the frames that it takes.
        noise: the model that it assumes; on a link with several sensors, for each of them, unless
            it is a `SensorNoise`.
        noise_power: the power of the noise that the model describes. It is the model's own power
            until training moves the model, and it tells `with_noise_power` how far to scale.
    """

    name: str = eqx.field(static=True)
    link: Link
    noise: NoiseModel
    noise_power: Float[Array, ""]

    @property
    def batch_size(self) -> int:
        """The number of frames per call that runs fastest on a CPU."""
        return max(
            1, _CACHED_TONES // (self.link.symbols_per_frame * self.link.tones * self.link.sensors)
        )

    @property
    def pool(self) -> int:
        """The number of consecutive frames that are received together."""
        return 1

    @property
    def first_model(self) -> NoiseModel:
        """Its `noise`; or if each sensor has a model, all of one kind, the first one's."""
        return self.noise[0] if self.noise.sensors else self.noise  # type: ignore[index]

    @property
    def needs_truth(self) -> bool:
        """Whether it is told part of what was sent, and so runs only on simulated frames."""
        return False

    @property
    def models_impulses(self) -> bool:
        """Whether it allows for noise that is not Gaussian. Packets then synchronise robustly."""
        return True

    @property
    def uses_memory(self) -> bool:
        """Whether its model lets the noise's state depend on the past, or on a cycle."""
        return self.first_model.transition is not None or self.first_model.is_periodic

    @property
    def learns_noise(self) -> bool:
        """Whether it finds the noise model from the samples, so that `noise` is only a start."""
        return False

    @property
    def expects_outliers(self) -> bool:
        """Whether it erases tones with narrowband noise, although its model foresees none."""
        return False

    @property
    def noise_median(self) -> float | None:
        """The noise's median over its mean power, where the model does not tell it."""
        return None

    @abstractmethod
    def detect(self, frame: Frame) -> Reception:
        """Run on a simulated `frame`, or a batch. A receiver takes only its samples."""

    def scaled(self, factor: ArrayLike) -> Self:
        """Set for noise with `factor` times the power."""
        return self._with(self.noise.scaled(factor), self.noise_power * factor)

    def with_noise_power(self, power: ArrayLike) -> Self:
        """Set for noise of this mean `power`, such as ``link.noise_power(snr_db)``."""
        return self.scaled(power / self.noise_power)

    def with_noise(self, noise: NoiseModel) -> Self:
        """Set for another `noise` model, in the samples' units."""
        return self._with(noise, noise.power)

    def with_link(self, link: Link) -> Self:
        """Set for another `link` of the same kind, such as another frame of a waveform."""
        return eqx.tree_at(lambda old: old.link, self, link)

    def without_learning(self) -> "Detector":
        """What runs once the noise and the gain are known: itself, unless it is blind."""
        return self

    def _with(self, noise: NoiseModel, power: Array) -> Self:
        return eqx.tree_at(lambda old: (old.noise, old.noise_power), self, (noise, power))


class Receiver(Detector):
    """Turns samples into bits. `make_receiver` builds one by name, `as_receiver` from a function.

    A subclass writes one method, `llr`, and jaxrx deinterleaves and decodes. Real arrays in the
    fields that it adds are what `train` learns.

    >>> import jax, jaxrx
    >>> class Limiter(jaxrx.Receiver):
    ...     limit: jax.Array
    ...     def llr(self, samples):
    ...         limited = samples / jnp.maximum(abs(samples) / self.limit, 1)
    ...         return jaxrx.make_receiver("dft", self.link, self.noise).llr(limited)
    >>> link, noise = jaxrx.Link(tones=16), jaxrx.load_noise("awgn")
    >>> Limiter.of(link, noise, limit=jnp.array(2.0))(link.transmit([1] * 32)).bits.shape
    (32,)
    """

    @classmethod
    def of(cls, link: Any, noise: Any, *, name: str | None = None, **fields: Any) -> Self:
        """An instance of a subclass.

        Args:
            link: a `Link`, or a link with packets.
            noise: the model that it assumes, in the samples' units.
            name: its label in results; by default the class's name.
            **fields: those that the subclass adds.

        Returns:
            The receiver.
        """
        return cls(name or cls.__name__, link.frame, noise, noise.power, **fields)

    def __call__(self, samples: ArrayLike, *, trace: bool = False) -> Reception:
        """Receive a frame, or any array of frames. One call on a batch is faster than `jax.vmap`.

        Args:
            samples: complex baseband, of shape [..., frame_length], or with several sensors
                [..., sensors, frame_length].
            trace: whether a turbo receiver also reports its estimates after every iteration.

        Returns:
            The LLRs, bits and estimates of each frame.

        Raises:
            InputError: if the samples are real, or are not whole frames.
        """
        if not jnp.iscomplexobj(samples):
            raise InputError("a receiver takes complex baseband samples, and these are real")
        return _receive(self, jnp.asarray(samples, complex), trace)

    def llr(self, samples: Complex[Array, "*batch frame_length"]) -> Float[Array, "*batch slots"]:
        """log P(0)/P(1) of the data tones' bits, in the order sent, before any decoding.

        With several sensors, a subclass's is called for each, and the results are added.

        Args:
            samples: complex baseband with the prefixes, of shape [..., frame_length].

        Returns:
            Real values of shape [..., link.slots]: by OFDM symbol, by bin from 0 up, and then by a
            label's bits, the most significant first.
        """
        raise InputError(
            f"the receiver {type(self).__name__} has no method llr(self, samples); write it"
        )

    @property
    def is_built_in(self) -> bool:
        """Whether its algorithm is jaxrx's own, so that its name and settings rebuild it."""
        return False

    def detect(self, frame: Frame) -> Reception:
        return self(frame.samples)

    def run(
        self, samples: Complex[Array, "*batch frame_length"], trace: bool, weight: Weight
    ) -> Reception:
        """What a call compiles for one sensor: `llr`, and then the decoder.

        Args:
            samples: complex baseband, of shape [..., frame_length].
            trace: as for a call.
            weight: of this sensor among several, of shape [..., 1, 1]; None if it is the only one.

        Returns:
            The decisions of all sensors together, with this one's estimates.
        """
        observation = Observation.of(self.link, self.noise, samples)
        llr = checked_llr(self.name, self.link, samples, self.llr)
        return from_llr(self.link, observation, combined(llr[..., None, :], weight)[..., 0, :])


class ModelReceiver(Receiver):
    """A receiver that works on an `Observation`, and may use the decoder as it goes."""

    @abstractmethod
    def receive(self, observation: Observation, trace: bool = False) -> Reception:
        """Run the algorithm.

        Args:
            observation: the frames' tones, with the link's parts and the noise model.
            trace: whether to keep the estimates of each iteration.

        Returns:
            The LLRs, bits and estimates of each frame.
        """

    @property
    def is_built_in(self) -> bool:
        return True

    def llr(self, samples: Complex[Array, "*batch frame_length"]) -> Float[Array, "*batch slots"]:
        return self.with_link(self.link.without_code())(samples).llr

    def run(
        self, samples: Complex[Array, "*batch frame_length"], trace: bool, weight: Weight
    ) -> Reception:
        return self.receive(Observation.of(self.link, self.noise, samples, weight), trace)


class Bound(Detector):
    """A limit on what any receiver can do, found with help from the truth."""

    @property
    def needs_truth(self) -> bool:
        return True

    def __call__(self, frame: Frame) -> Reception:
        """Detect a simulated frame, or a batch of them.

        Args:
            frame: from `Link.simulate`.

        Returns:
            The LLRs, bits and estimates of each frame.
        """
        return _bound(self, frame)

    def detect(self, frame: Frame) -> Reception:
        return self(frame)

    @abstractmethod
    def run(self, frame: Frame, weight: Weight) -> Reception:
        """What a call compiles for one sensor.

        Args:
            frame: this sensor's samples, and the truth behind them.
            weight: of this sensor among several; None if it is the only one.

        Returns:
            The decisions of all sensors together, with this one's estimates.
        """


def conclude(link: Link, observation: Observation, channel: Belief, impulses: Belief) -> Reception:
    """Demap and decode once, under final beliefs about the channel and the impulses."""
    demapping = demap(Tones.of(observation, channel, impulses).select(link.grid))
    return report(link, decide(link, demapping), channel.mean, inverse_dft(impulses.mean))


@eqx.filter_jit
def _receive(
    receiver: Receiver, samples: Complex[Array, "*batch frame_length"], trace: bool
) -> Reception:
    if receiver.link.sensors == 1:
        return receiver.run(samples, trace, None)
    frames = screened(receiver, samples)
    each = over_sensors(lambda one, own: one.run(own[0], trace, own[1]), receiver, frames)
    return merged(receiver.link, each, frames.weights)


@eqx.filter_jit
def _bound(bound: Bound, frame: Frame) -> Reception:
    if (link := bound.link).sensor_gains is None:
        return bound.run(frame, None)

    def at_sensor(one: Bound, weight: Array, samples: Array, taps: Array, *noise: Any) -> Reception:
        return one.run(Frame(samples, frame.bits, frame.labels, taps, NoiseDraw(*noise)), weight)

    weights = jnp.sign(jnp.array(link.sensor_gains)).reshape(-1, *[1] * frame.samples.ndim)
    samples, noise = (by_sensor(link, each.samples, -2) for each in (frame, frame.noise))
    states = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -2, 0), frame.noise.states)
    truth = samples, by_sensor(link, frame.taps, -3), noise, states
    return merged(link, over_sensors(at_sensor, bound, weights, *truth), weights)
