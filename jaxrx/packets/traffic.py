"""Simulated packets, as they reach a receiver's baseband. Evaluation and training draw on them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, Integer, UInt32

from jaxrx.common.errors import InputError
from jaxrx.link import Channel, Link
from jaxrx.noise import Noise, NoiseReplay
from jaxrx.packets.baseband import Baseband, phasor, sent_baseband
from jaxrx.waveforms import Header, Layout, Waveform
from jaxrx.waveforms.frames import AlignedFrame, table
from jaxrx.waveforms.motion import SPEED_OF_SOUND

Trace = Complex[np.ndarray, "*sensors samples"]

_GAP = 4  # OFDM symbols from one packet to the next, on average; at least half as many


class Sent(NamedTuple):
    """A packet that begins at time `start`, with the arguments of `transmit`.

    Its `samples` are at the layout's baseband, with its oversampling; a row for each of several
    sensors.
    """

    samples: Trace
    start: float
    payload: bytes
    seed: int


@dataclass(frozen=True)
class Traffic:
    """Packets of `size` random bytes at one `rate`, with a mean power of 1 while they last.

    Each has its own start, phase, draw of the waveform's channel and stretch of its motion, and
    offsets of the carrier and the clock that are uniform over all that the waveform allows.
    """

    link: Waveform
    size: int
    rate: float

    @classmethod
    def of(cls, link: Link | Waveform, size: int | None, rate: float | None) -> Self | Link:
        """What a link sends: packets, of the usual size and rate for None; or its own frames."""
        if link.waveform is not None:
            return cls(link.waveform, *link.waveform.header(size, rate))
        if (size, rate) != (None, None):
            raise InputError("a rate and a packet size are for links with packets; leave them out")
        return link.frame

    @property
    def waveform(self) -> Waveform:
        """As of a link: None would say that frames come aligned."""
        return self.link

    @property
    def header(self) -> Header:
        """That of every packet; on a stream, of its first frame."""
        return Header(min(self.size, self.link.framing.max_payload), self.rate)

    @cached_property
    def aligned(self) -> AlignedFrame:
        """The payload, with no room to spare."""
        return self.link.align(
            self.link.framing.payload_frame(self.header), self.link.header_symbols
        )

    @property
    def frame(self) -> Link:
        """The link of the `aligned` payload."""
        return self.aligned.link

    @property
    def bits_per_frame(self) -> int:
        """The bits of a payload."""
        return 8 * self.size

    @cached_property
    def packet_length(self) -> float:
        """The samples that a packet takes, at the rate that the receiver keeps."""
        link, layout = self.link, self.link.layout
        length = layout.end(link.symbols(Header(self.size, self.rate)))
        return length + len(link.postamble) * layout.tones / layout.size

    @cached_property
    def frame_length(self) -> int:
        """The samples that a packet and a gap take."""
        link, layout, length = self.link, self.link.layout, self.packet_length
        stretch = layout.tolerances.clock + (
            link.motion.speed / SPEED_OF_SOUND if link.motion else 0
        )
        return math.ceil(length * (1 + stretch) + _GAP * layout.period)

    def noise_power(self, snr_db: ArrayLike) -> Float[np.ndarray, "*snrs"]:
        """The mean power of the noise, in the band that the receiver keeps, at this SNR."""
        return 10 ** (-np.asarray(snr_db, float) / 10)

    def send(self, random: np.random.Generator) -> Sent:
        """One packet in the time of `frame_length` samples, without noise."""
        layout, (path,) = self.link.layout, random.spawn(1)
        payload, seed = random.bytes(self.size), int(random.integers(127))
        start = random.uniform(1, _GAP - 1) * layout.period
        clock, carrier, phase = random.uniform(-1, 1, 3)
        sent, gains = self.link.transmit(payload, self.rate, seed=seed), self.link.sensor_gains
        heard = np.stack([gain * self._through_channel(sent, path) for gain in gains or (1,)])
        times = np.arange(self.frame_length * layout.oversampling) / layout.oversampling
        delays = clock * layout.tolerances.clock * times - start
        if (motion := self.link.motion) is not None:
            delays -= motion.distance(path, times / layout.rate) / SPEED_OF_SOUND * layout.rate
        samples = sent_baseband(heard, layout).resample(np.zeros(len(heard), int), times, delays)
        samples = samples * phasor(path.random((len(heard), 1))) if gains else samples[0]
        samples *= phasor(phase + carrier * layout.tolerances.frequency / layout.rate * times)
        return Sent(samples, float(np.interp(0, times + delays, times)), payload, seed)

    def _through_channel(self, sent: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """At unit power, and through a channel with a mean gain of 1 on the used tones."""
        layout, (channel, gain) = self.link.layout, self._channel
        length = self.frame_length * layout.size // layout.tones
        sent = np.pad(sent / (gain * np.mean(abs(sent) ** 2)) ** 0.5, (0, length - len(sent)))
        return np.asarray(_apply(channel, _key_data(random), sent))

    @cached_property
    def _channel(self) -> tuple[Channel, float]:
        channel, link = self.link.channel.at_rate(self.link.sample_rate), self.link.link
        known, is_data = table(link.grid)
        gains = np.broadcast_to(channel.tone_gains(link.tones), link.tones)
        gains = np.roll(
            gains, -round(self.link.layout.carrier / self.link.sample_rate * link.tones)
        )
        return channel, float(np.average(gains, weights=(is_data + abs(known) ** 2)[-1]))


class NoisyBaseband(Baseband):
    """A `signal`, as `Traffic` sends it, in `noise` at the receiver's rate.

    The noise stands for what the receiver sees wherever its samples fall. So a change of the time
    scale leaves it as it is: interpolating it would smear every impulse a second time.
    """

    def __init__(self, signal: Trace, noise: Trace, layout: Layout) -> None:
        signal, noise = np.atleast_2d(signal, noise.astype(np.complex64))
        super().__init__([signal[:, :: layout.oversampling] + noise], layout, 1)
        self._signal = Baseband([signal], layout, layout.oversampling)
        self._noise = Baseband([noise], layout, 1)

    def resample(
        self,
        origins: Integer[np.ndarray, " sensors"],
        times: Integer[np.ndarray, "*times"],
        delays: Float[np.ndarray, "*times"],
    ) -> Complex[np.ndarray, "sensors *times"]:
        return self._signal.resample(origins, times, delays) + self._noise.pick(origins, times)


def draw_noise(
    noise: Noise, random: np.random.Generator, length: int, sensors: int = 1
) -> tuple[Trace, int]:
    """An unbroken stretch at a mean power of 1, and its start in a recording, which may loop."""
    noise.check_sensors(sensors)
    if not isinstance(noise, NoiseReplay):
        return np.asarray(_sample(noise, _key_data(random), sensors, length)), 0
    apart = (sensors, 1) if sensors > 1 and not noise.sensors else None  # one channel for them all
    starts = np.asarray(random.integers(noise.recording_length, size=apart))
    samples = np.asarray(noise.recording).take(starts + np.arange(length), axis=-1, mode="wrap")
    return samples, int(starts.flat[0])


def _key_data(random: np.random.Generator) -> UInt32[np.ndarray, "2"]:
    return random.integers(2**32, size=2, dtype=np.uint32)


@eqx.filter_jit
def _sample(
    noise: Noise, key: UInt32[Any, "2"], sensors: int, length: int
) -> Complex[Array, "..."]:
    wrapped = jax.random.wrap_key_data(key, impl="threefry2x32")
    return noise.with_power(1).draw_sensors(wrapped, sensors, length).samples


@eqx.filter_jit
def _apply(channel: Channel, key: UInt32[Any, "2"], samples: Any) -> Inexact[Array, " samples"]:
    return channel.apply(jax.random.wrap_key_data(key, impl="threefry2x32"), samples)
