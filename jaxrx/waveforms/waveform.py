"""A link on the air."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from jaxtyping import Inexact
from numpy.typing import ArrayLike

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_BITS, MAX_PACKET_TONES, check_size
from jaxrx.link import Channel, Link
from jaxrx.waveforms.frames import AlignedFrame, Aligner, WaveformFrame
from jaxrx.waveforms.framing import FixedFraming, Framing, Header
from jaxrx.waveforms.known import KnownSignal, known_signal
from jaxrx.waveforms.layout import Layout, Tolerances
from jaxrx.waveforms.modulation import frame_samples, on_air
from jaxrx.waveforms.motion import SPEED_OF_SOUND, Motion

MOST_CLOCK_OFFSET = 5e-3
_MOST_TONES_OFF = 8  # by which the carrier may be off
_WALKING = 1.2  # m/s
_SHORTEST_FRAME, _GROWTH = 16, 4  # OFDM symbols in the first padded size; from one to the next
_USUAL_SIZE = 1500  # bytes in a packet, where a waveform allows more
_LEVEL = 0.18  # of a real signal, against a full scale of 1: 15 dB leaves room for its peaks


class Waveform:
    """A `Link` and what it lacks to be on the air: a sample rate, and samples to find it by.

    A packet is the `preamble`, the link's frame, and the `postamble`. The wholly known OFDM symbols
    at the frame's start are its training symbols, which are sent once in a packet. `transmit`
    sends a packet, `receive_packets` finds those of a capture, and `evaluate` and `train` simulate
    them. `load_link` gives the built-in waveforms. `PacketLink` is another name for this class.

    Args:
        link: the frame, on a DFT at the `sample_rate`. Its channel is what simulations send the
            packets through; a receiver learns only whether it may move within a packet.
        sample_rate: in Hz.
        real: whether the samples are the real part of the link's, at the same power. The link then
            uses only positive frequencies.
        carrier: for real samples, the frequency of bin 0 in Hz. Its phase runs on through a packet.
        preamble: known samples before the frame, such as a chirp, of shape [samples]. They are
            sent at the frame's mean power.
        postamble: the same, after the packet's last frame.
        framing: from bytes to frames. By default a `FixedFraming` with no check.
        stream: whether any number of frames follow one preamble and one set of training symbols.
            Each is then received as a packet of its own, and the channel is tracked from those
            that are decoded.
        frequency_offset: the largest error of the carrier in Hz; at most 8 tones. By default half a
            tone for complex samples or with a `carrier`, and otherwise 0.
        clock_offset: the largest relative error of the sample clock; at most 5e-3.
        max_speed: the fastest that the path's length may change, in m/s of sound in air. By default
            1.2 for real samples with no `frequency_offset`, and otherwise 0.
        kept_tones: for real samples, the bins that the receiver keeps. Those beside the signal show
            the impulses. By default a quarter more than the signal has.
        name: for messages and results.

    Raises:
        InputError: if an argument is out of range, or the link has no known symbol.

    Attributes:
        rates: those that it can send, in Mb/s. The first is the default.
        max_payload: the most bytes that `transmit` takes.
        channel: what simulations send the packets through.
        motion: what simulations do to the path's length, or None.

    >>> import jaxrx
    >>> link = jaxrx.Link(tones=64, cyclic_prefix=16, nulls=range(24, 41), training=2)
    >>> waveform = jaxrx.Waveform(link, 1e6)
    >>> samples = np.pad(waveform.transmit(b"eleven byte"), 500)
    >>> [(packet.start, packet.payload) for packet in jaxrx.receive_packets(waveform, samples)]
    [(500, b'eleven byte')]
    """

    def __init__(
        self,
        link: Link,
        sample_rate: float,
        *,
        real: bool = False,
        carrier: float = 0.0,
        preamble: ArrayLike = (),
        postamble: ArrayLike = (),
        framing: Framing | None = None,
        stream: bool = False,
        frequency_offset: float | None = None,
        clock_offset: float = 1e-4,
        max_speed: float | None = None,
        kept_tones: int | None = None,
        name: str = "waveform",
    ) -> None:
        if not isinstance(link, Link):
            raise InputError(f"a waveform is made of a Link, not a {type(link).__name__}")
        framing = FixedFraming(link.with_sensors(1)) if framing is None else framing
        if not isinstance(framing, Framing):
            raise InputError(f"framing must be a Framing, not a {type(framing).__name__}")
        if not 0 < sample_rate < math.inf:
            raise InputError(f"the sample rate must be a positive number, not {sample_rate}")
        if carrier and not real:
            raise InputError("a carrier is for real samples; give real=True, or leave it out")
        if stream and framing.header_frame is not None:
            raise InputError("a stream's frames have no header; give it a FixedFraming")
        self.sensor_gains, link = link.sensor_gains, link.with_sensors(1)
        if not link.grid.is_pilot.any():
            raise InputError(
                "a waveform's link needs training symbols or pilots, to find the channel by"
            )
        self.link, self.framing, self.name, self.is_stream = link, framing, name, stream
        self.channel: Channel = link.channel
        self.motion: Motion | None = None
        self._power = float(np.mean(link.grid.energy))
        self.preamble = _known_samples("preamble", preamble, real, self._power)
        self.postamble = _known_samples("postamble", postamble, real, self._power)
        spacing = sample_rate / link.tones
        if frequency_offset is None:
            frequency_offset = spacing / 2 if carrier or not real else 0.0
        if max_speed is None:
            max_speed = _WALKING if real and not frequency_offset else 0.0
        self.layout = Layout.of(
            link,
            sample_rate,
            is_real=real,
            carrier=carrier,
            kept_tones=kept_tones,
            preamble=len(self.preamble),
            tolerances=_tolerances(frequency_offset, clock_offset, max_speed, spacing),
        )
        self.align = Aligner(self.layout, link.channel.at_rate(sample_rate))
        self.payload_symbols = lru_cache(256)(framing.payload_symbols)
        self.padded_frame = lru_cache(256)(self._padded_frame)
        self.header_symbols = (
            0 if framing.header_frame is None else self._rows(framing.header_frame)
        )
        self.max_payload = MAX_BITS // 8 if stream else framing.max_payload
        self.rates = framing.rates or (self._only_rate(),)
        self.longest = self.header(framing.max_payload, min(self.rates))
        if (
            self.symbols(self.longest) + self.layout.training
        ) * self.layout.tones > MAX_PACKET_TONES:
            raise InputError(
                f"a packet of {framing.max_payload:,} bytes takes {self.symbols(self.longest):,} "
                f"OFDM symbols, which is over the limit of {MAX_PACKET_TONES:,} tones; "
                "lower max_payload"
            )

    @property
    def sample_rate(self) -> float:
        """Of the samples that `transmit` gives, in Hz."""
        return self.layout.sample_rate

    @property
    def band(self) -> tuple[float, float] | None:
        """What the receiver of real samples keeps, in Hz; None for complex samples.

        It is wider than the signal. A noise model for the waveform is fitted in this band.
        """
        centre, rate = self.layout.centre_frequency, self.layout.rate
        return (centre - rate / 2, centre + rate / 2) if self.layout.is_real else None

    def transmit(
        self, payload: bytes, rate: float | None = None, *, seed: int = 0
    ) -> Inexact[np.ndarray, " samples"]:
        """Send one packet, or on a stream as many frames as the payload fills.

        Args:
            payload: at most `max_payload` bytes. Zeros fill up a frame of fixed length.
            rate: one of the `rates`, in Mb/s; by default the first.
            seed: picks the scrambler's start, where a format has several.

        Returns:
            The samples at `sample_rate`, of shape [samples]. Real ones stay within ±1.

        Raises:
            InputError: if the payload is empty or too long, or there is no such rate.
        """
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise InputError(f"a payload must be bytes, not {type(payload).__name__}")
        payload, framing, layout = bytes(payload), self.framing, self.layout
        rate, frames = self.header(len(payload), rate).rate, []
        for first in range(0, len(payload), framing.max_payload):
            header = Header(len(part := payload[first : first + framing.max_payload]), rate)
            if framing.header_frame is not None:
                frames.append(frame_samples(framing.header_frame, framing.encode_header(header)))
            frame = framing.padded_frame(header, self._padded_symbols(header))
            symbols = frame_samples(frame, framing.encode(part, header, seed))
            frames.append(symbols[: layout.training + self.payload_symbols(header)])
        body = np.concatenate(
            [frames[0], *(each[layout.training :] for each in frames[1:])]
        ).ravel()
        parts = self.preamble, body, self.postamble
        starts = np.cumsum([0, *map(len, parts[:-1])])
        samples = np.concatenate(
            [on_air(layout, *each) for each in zip(parts, starts, strict=True)]
        )
        if not layout.is_real:
            return samples.astype(np.complex64)
        gain = min(_LEVEL / self._power**0.5, 0.99 / abs(samples).max())
        return (samples * gain).astype(np.float32)

    def through(self, channel: Channel | None = None, motion: Motion | None = None) -> Self:
        """The same waveform, which `evaluate` and `train` simulate over another path.

        Args:
            channel: in place of the link's, such as a room's; None keeps it.
            motion: a sway or a walk along the path; None keeps the present one.

        Returns:
            A waveform that sends the same samples, and has the same receivers.

        Raises:
            InputError: for a motion on complex samples, which have no carrier to show it.
        """
        if motion is not None and not self.layout.is_real:
            raise InputError(f"motion is for real samples, and those of {self.name} are complex")
        other = copy.copy(self)
        vars(other).pop("frame", None)
        other.channel = self.channel if channel is None else channel
        other.motion = motion or self.motion
        return other

    @property
    def sensors(self) -> int:
        """How many sensors simulations receive with. A capture brings its own."""
        return len(self.sensor_gains or (1,))

    def with_sensors(self, sensors: int | Sequence[float]) -> Self:
        """The same waveform, which `evaluate` and `train` simulate at several sensors.

        Args:
            sensors: as for `Link.with_sensors`. No receiver is told their gains.

        Returns:
            A waveform that sends the same samples, and has the same receivers.
        """
        other = self.through()
        other.sensor_gains = self.link.with_sensors(sensors).sensor_gains
        return other

    def header(self, size: int | None = None, rate: float | None = None) -> Header:
        """Check a packet's size and rate.

        Args:
            size: its bytes; by default 1,500, or as many as the waveform allows.
            rate: in Mb/s, to 1%; by default the first of the `rates`.

        Returns:
            Both, as the packet's header has them.

        Raises:
            InputError: if the waveform cannot send such a packet.
        """
        size = min(self.max_payload, _USUAL_SIZE) if size is None else size
        check_size("the number of bytes in a packet", size, self.max_payload)
        matches = [own for own in self.rates if rate is None or np.isclose(own, rate, rtol=0.01)]
        if not matches:
            choices = ", ".join(f"{own:.3g}" for own in self.rates)
            raise InputError(f"{self.name} has no rate of {rate:g} Mb/s; choose from {choices}")
        return Header(size, matches[0])

    def symbols(self, header: Header) -> int:
        """Count a packet's OFDM symbols.

        Args:
            header: the packet's.

        Returns:
            Those of its header and payload, without the training symbols.
        """
        frames = -(-header.size // self.framing.max_payload)
        return self.header_symbols + frames * self.payload_symbols(header)

    @property
    def waveform(self) -> Self:
        """Itself; for a `Link`, whose frames are aligned, this is None."""
        return self

    @cached_property
    def frame(self) -> Link:
        """The link that a receiver for this waveform is built on."""
        return WaveformFrame(self, self.first_frame.link).with_sensors(self.sensors)

    @property
    def first_frame(self) -> AlignedFrame:
        """The header as the receiver meets it, or else the payload."""
        return self.header_frame or self.padded_frame(self.longest)

    @cached_property
    def header_frame(self) -> AlignedFrame | None:
        """The header as the receiver meets it, if there is one."""
        frame = self.framing.header_frame
        return None if frame is None else self.align(frame)

    @cached_property
    def known(self) -> KnownSignal:
        """What a receiver knows of a packet before it has decoded any."""
        header = self.framing.header_frame
        first = self.framing.payload_frame(self.longest) if header is None else header
        is_whole = header is None and not self.is_stream
        return known_signal(self.layout, first, self.preamble, self.postamble, is_whole)

    @property
    def settings(self) -> dict[str, Any]:
        """All that sets the waveform apart, in the words of stored receivers and runs."""
        layout = self.layout
        usual: dict[str, Any] = {
            "packets": "real" if layout.is_real else "complex",
            "ofdm": self.link,
            "kept_tones": layout.tones,
            "sample_rate": layout.sample_rate,
            "frequency_offset": layout.tolerances.frequency,
            "clock_offset": layout.tolerances.clock,
        }
        ends = {"preamble": self.preamble, "postamble": self.postamble}
        usual |= {key: samples for key, samples in ends.items() if len(samples)}
        others = {"carrier": layout.carrier, "stream": self.is_stream}
        path = {
            "motion": self.motion,
            "sensor_gains": self.sensor_gains,
            "path": self.channel is not self.link.channel and self.channel,
        }
        settings = self.framing.describe(usual | {key: x for key, x in others.items() if x})
        return settings | {key: value for key, value in path.items() if value}

    def __repr__(self) -> str:
        return f"Waveform({self.name!r})"

    def _only_rate(self) -> float:
        size = self.framing.max_payload
        seconds = self.payload_symbols(Header(size)) * self.layout.period / self.layout.rate
        return float(f"{8e-6 * size / seconds:.3g}")

    def _padded_symbols(self, header: Header) -> int:
        """The first of a few sizes that holds the payload."""
        symbols, most = _SHORTEST_FRAME, self.payload_symbols(self.longest)
        while symbols < self.payload_symbols(header):
            symbols *= _GROWTH
        return most if 2 * symbols > most else symbols

    def _padded_frame(self, header: Header) -> AlignedFrame:
        frame = self.framing.padded_frame(header, self._padded_symbols(header))
        self._rows(frame)
        return self.align(frame, self.header_symbols)

    def _rows(self, frame: Link) -> int:
        """The OFDM symbols that a framing's `frame` adds to a packet, if it fits the link."""
        found, wanted = (
            (each.tones, each.cyclic_prefix, each.grid.training_symbols)
            for each in (frame, self.link)
        )
        if found != wanted or (self.link.grid.is_null & ~frame.grid.is_null).any():
            raise InputError(
                f"{type(self.framing).__name__} gives a frame whose tones, prefix and training "
                f"symbols number {found}; it needs the link's {wanted}, and the link's null tones"
            )
        return frame.grid.symbols - frame.grid.training_symbols


def _known_samples(what: str, given: ArrayLike, real: bool, power: float) -> np.ndarray:
    """A preamble or postamble, checked, at this mean `power`."""
    samples = np.asarray(given)
    if samples.ndim != 1 or samples.dtype.kind not in "iufc" or not np.isfinite(samples).all():
        raise InputError(f"the {what} must be a flat array of finite samples")
    check_size(f"the number of samples in the {what}", len(samples), MAX_PACKET_TONES, least=0)
    samples = samples.astype(float if real and samples.dtype.kind != "c" else complex)
    if len(samples) and not samples.any():
        raise InputError(f"the {what} is all zeros, so nothing can be found by it; leave it out")
    return samples * (power / np.mean(abs(samples) ** 2)) ** 0.5 if len(samples) else samples


def _tolerances(frequency: float, clock: float, speed: float, spacing: float) -> Tolerances:
    if not 0 <= frequency <= _MOST_TONES_OFF * spacing:
        raise InputError(
            f"frequency_offset is {frequency:g} Hz; it must be from 0 to {_MOST_TONES_OFF} tones, "
            f"{_MOST_TONES_OFF * spacing:g}"
        )
    if not 0 <= clock <= MOST_CLOCK_OFFSET:
        raise InputError(f"clock_offset is {clock:g}; it must be from 0 to {MOST_CLOCK_OFFSET:g}")
    if not 0 <= speed <= 0.02 * SPEED_OF_SOUND:
        raise InputError(f"max_speed is {speed:g} m/s; it must be from 0 to 6.8")
    return Tolerances(frequency, clock, speed / SPEED_OF_SOUND)
