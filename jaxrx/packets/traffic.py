"""Simulated packets, as they reach a receiver's baseband. Evaluation and training draw on them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, UInt32
from scipy import fft

from jaxrx.captures.capture import as_capture, noted
from jaxrx.common.errors import InputError
from jaxrx.link import Link, Multipath
from jaxrx.noise import Noise, NoiseReplay
from jaxrx.packets.formats.frames import PacketFrame
from jaxrx.packets.formats.layout import Layout
from jaxrx.packets.formats.link import Header, PacketLink
from jaxrx.packets.source import Samples, Source, phasor

_GAP = 4  # OFDM symbols from one packet to the next, on average; at least half as many


class Sent(NamedTuple):
    """A packet that begins at `start` in its `samples`, with the arguments of `transmit`."""

    samples: Samples
    start: float
    payload: bytes
    seed: int


@dataclass(frozen=True)
class Traffic:
    """Packets of `size` random bytes at one `rate`, with a mean power of 1 while they last.

    Each has its own start, phase and draw of the link's channel, and offsets of the carrier and
    the clock that are uniform over all that the link allows.
    """

    link: PacketLink
    size: int
    rate: float

    @classmethod
    def of(cls, link: Link | PacketLink, size: int | None, rate: float | None) -> Self | Link:
        """What a link sends: packets, of the usual size and rate for None; or its own frames."""
        if isinstance(link, PacketLink):
            return cls(link, *link._choose(size, rate))
        if (size, rate) != (None, None):
            raise InputError("a rate and a packet size are for links with packets; leave them out")
        return link

    @property
    def header(self) -> Header:
        """That of every packet."""
        return self.link._header_for(self.size, self.rate)

    @cached_property
    def frame(self) -> PacketFrame:
        """The payload, with no room to spare."""
        return self.link._make_payload_frame(self.header, self.link._payload_symbols(self.header))

    @property
    def bits_per_frame(self) -> int:
        """The bits of a payload."""
        return 8 * self.size

    @cached_property
    def frame_length(self) -> int:
        """The samples that a packet and a gap take."""
        layout = self.link._layout
        longest = layout.end(self.link._symbols(self.header)) * (1 + layout.clock_offset)
        return math.ceil(longest + _GAP * layout.period)

    def noise_power(self, snr_db: ArrayLike) -> Float[np.ndarray, "*snrs"]:
        """The mean power of the noise, in the band that the receiver keeps, at this SNR."""
        return 10 ** (-np.asarray(snr_db, float) / 10)

    def send(self, random: np.random.Generator) -> Sent:
        """One packet in `frame_length` samples, without noise."""
        layout, payload, seed = (
            self.link._layout,
            random.bytes(self.size),
            int(random.integers(127)),
        )
        start = random.uniform(1, _GAP - 1) * layout.period
        clock, carrier, phase = random.uniform(-1, 1, 3)
        scale, step = clock * layout.clock_offset, layout.size / layout.tones
        sent = self.link.transmit(payload, self.rate, seed=seed)
        heard = self._through(sent, self._taps(random), start * step)
        samples = Source(as_capture(heard), layout).read(0, self.frame_length, scale)
        frequency = 0 if layout.is_real else carrier * layout.frequency_offset / layout.rate
        samples = samples * phasor(phase + frequency * np.arange(len(samples)))
        return Sent(samples, start / (1 + scale), payload, seed)

    def _taps(self, random: np.random.Generator) -> Complex[np.ndarray, " taps"]:
        """The channel, with a mean gain of 1 on the used tones."""
        channel, layout = self.link.channel, self.link._layout
        assert isinstance(channel, Multipath)
        if channel.taps is None:
            powers = np.divide(channel.profile or (), 2 * channel.gain)
            return random.normal(size=(len(powers), 2)) @ [1, 1j] * powers**0.5
        gains = abs(fft.fft(channel.taps, layout.size)[layout.bins]) ** 2
        return np.divide(channel.taps, np.average(gains, weights=layout.plan.energy) ** 0.5)

    def _through(self, sent: np.ndarray, taps: np.ndarray, delay: float) -> np.ndarray:
        """At unit power, then filtered and delayed. Complex taps act on a real signal's band."""
        layout = self.link._layout
        size = fft.next_fast_len(self.frame_length * layout.size // layout.tones, real=True)
        spectrum = fft.fft(sent / np.mean(abs(sent) ** 2) ** 0.5, size)
        spectrum *= fft.fft(taps.astype(np.complex64), size) * phasor(-delay * fft.fftfreq(size))
        return fft.irfft(spectrum[: size // 2 + 1], size) if layout.is_real else fft.ifft(spectrum)


class Noisy(Source):
    """A `signal` in `noise`, both at the receiver's baseband.

    The noise stands for what the receiver sees wherever its samples fall. So a change of the time
    scale leaves it as it is: interpolating it would smear every impulse a second time.
    """

    def __init__(self, signal: Samples, noise: Samples, layout: Layout) -> None:
        captures = [
            noted(as_capture(x), sample_rate=layout.rate) for x in (signal + noise, signal, noise)
        ]
        super().__init__(captures[0], layout)
        self._signal, self._noise = (Source(capture, layout) for capture in captures[1:])

    def read(self, first: int, count: int, scale: float = 0.0) -> Samples:
        if not scale:
            return super().read(first, count)
        return self._signal.read(first, count, scale) + self._noise.read(first, count)


def draw_noise(noise: Noise, random: np.random.Generator, length: int) -> tuple[Samples, int]:
    """An unbroken stretch at a mean power of 1, and its start in a recording, which may loop."""
    if isinstance(noise, NoiseReplay):
        start = int(random.integers(len(noise.recording)))
        return np.asarray(noise.recording).take(start + np.arange(length), mode="wrap"), start
    return np.asarray(_sample(noise, random.integers(2**32, size=2, dtype=np.uint32), length)), 0


@eqx.filter_jit
def _sample(noise: Noise, key: UInt32[Any, "2"], length: int) -> Complex[Array, " length"]:
    return noise.with_power(1).sample(jax.random.wrap_key_data(key, impl="threefry2x32"), length)
