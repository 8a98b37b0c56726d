"""What all packet formats share."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.common.limits import check_size
from jaxrx.link import Channel, Grid, Link
from jaxrx.link.drift import DriftingChannel
from jaxrx.packets.formats.bits import Bits
from jaxrx.packets.formats.frames import PacketFrame, frame_tones
from jaxrx.packets.formats.layout import Layout

_LEAST_ROOM, _GROWTH = 16, 4  # OFDM symbols in the smallest frame, and from one to the next
_USUAL_SIZE = 1500  # bytes in a packet, where a link allows more
_LEVEL = 0.18  # of a real signal, against a full scale of 1: 15 dB leaves room for its peaks


class Header(NamedTuple):
    """What a header says: the bytes that follow, check included, and their rate in Mb/s."""

    length: int
    rate: float


class PacketLink(ABC):
    """A link that sends packets: a preamble, a header, and a payload with a check.

    `load_link` gives one for ``wifi-a``, ``acoustic``, ``powerline``, or a link file with a
    ``[packet]`` table. `receive_packets` finds its packets in a capture.

    Attributes:
        name: of the preset or the file.
        rates: those that it can send, in Mb/s. The first is the default.
        max_payload: the most bytes that `transmit` takes.
        channel: what `evaluate` and `train` send the packets through. A receiver is not told.
    """

    name: str
    rates: tuple[float, ...]
    max_payload: int
    channel: Channel
    _header_symbols: int
    _check_size: int

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._symbols = lru_cache(256)(self._count_symbols)
        self._payload_frame = lru_cache(256)(
            lambda header: self._make_payload_frame(header, self._room(header))
        )

    @property
    def sample_rate(self) -> float:
        """Of the samples that `transmit` gives, in Hz."""
        return self._layout.sample_rate

    @property
    def band(self) -> tuple[float, float] | None:
        """What the receiver of a real-valued link keeps, in Hz; None for a complex link.

        It is wider than the signal. A noise model for the link is fitted in this band.
        """
        layout = self._layout
        centre = layout.centre * layout.sample_rate / layout.size
        return (centre - layout.rate / 2, centre + layout.rate / 2) if layout.is_real else None

    def transmit(self, payload: bytes, rate: float | None = None, *, seed: int = 0) -> np.ndarray:
        """The samples of one packet, which carries the `payload` and then its check.

        Real samples stay within ±1. `seed` picks the scrambler's start, where a format has several.
        """
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise InputError(f"a payload must be bytes, not {type(payload).__name__}")
        payload = bytes(payload)
        header = self._header_for(len(payload), rate)
        frames = (self._header_frame, self._payload_frame(header))
        messages = self._header_bits(header), self._payload_bits(payload, header, seed)
        tones = [
            frame_tones(frame, np.pad(bits, (0, frame.bits_per_frame - len(bits))))
            for frame, bits in zip(frames, messages, strict=True)
        ]
        samples = self._layout.waveform(np.vstack(tones)[: self._symbols(header)])
        if not self._layout.is_real:
            return samples.astype(np.complex64)
        gain = _LEVEL / self._layout.plan.energy.mean() ** 0.5
        return (samples * min(gain, 0.99 / abs(samples).max())).astype(np.float32)

    def __repr__(self) -> str:
        return f"PacketLink({self.name!r})"

    def _choose(self, size: int | None, rate: float | None) -> tuple[int, float]:
        """The bytes in a packet and its rate, checked, and with the usual ones for None."""
        size = min(self.max_payload, _USUAL_SIZE) if size is None else size
        return size, self._header_for(size, rate).rate

    def _header_for(self, size: int, rate: float | None) -> Header:
        """The header of `size` bytes of payload."""
        check_size("the number of bytes in a packet", size, self.max_payload)
        matches = [own for own in self.rates if rate is None or np.isclose(own, rate, rtol=0.01)]
        if not matches:
            choices = ", ".join(f"{own:.3g}" for own in self.rates)
            raise InputError(f"{self.name} has no rate of {rate:g} Mb/s; choose from {choices}")
        return Header(size + self._check_size, matches[0])

    def _count_symbols(self, header: Header) -> int:
        """The OFDM symbols after the preamble."""
        return self._header_symbols + self._payload_symbols(header)

    @property
    def _longest(self) -> Header:
        return self._header_for(self.max_payload, min(self.rates))

    def _room(self, header: Header) -> int:
        """The data symbols of the smallest frame that holds the payload."""
        room, most = _LEAST_ROOM, self._payload_symbols(self._longest)
        while room < self._payload_symbols(header):
            room *= _GROWTH
        return most if 2 * room > most else room

    def _grid(
        self, symbols: int, first: int, shift: int, signs: tuple[int, ...]
    ) -> tuple[Grid, DriftingChannel]:
        """For the training symbols and then `symbols` others, from number `first`."""
        layout = self._layout
        training = tuple(map(tuple, layout.preamble[-layout.training :].tolist()))
        times = layout.times(first, symbols)[-layout.training - symbols :]
        channel = DriftingChannel.over(layout.bins, times, layout.prefix, layout.clock_offset)
        return Grid(layout.plan, symbols, training, shift, signs), channel

    def _content(self, payload: bytes) -> bytes:
        """What `transmit` was given, from a received packet's payload."""
        return payload

    @cached_property
    def _any_frame(self) -> "AnyFrame":
        return AnyFrame(self)

    @property
    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """All that sets the link apart, in the words of stored receivers and runs."""

    @property
    @abstractmethod
    def _header_frame(self) -> PacketFrame: ...

    @abstractmethod
    def _header_bits(self, header: Header) -> Bits: ...

    @abstractmethod
    def _read_header(self, bits: Bits) -> Header | None:
        """The header that the decoded bits spell, if it is one that can be sent."""

    @abstractmethod
    def _payload_symbols(self, header: Header) -> int: ...

    @abstractmethod
    def _make_payload_frame(self, header: Header, room: int) -> PacketFrame: ...

    @abstractmethod
    def _payload_bits(self, payload: bytes, header: Header, seed: int) -> Bits: ...

    @abstractmethod
    def _read_payload(self, bits: Bits, header: Header) -> bytes: ...


class AnyFrame(PacketFrame):
    """The link of a receiver for these `packets`: a header, which each frame replaces in turn."""

    packets: PacketLink = eqx.field(static=True)

    def __init__(self, packets: PacketLink) -> None:
        frame: Any = packets._header_frame
        parts = frame.channel, frame.code, frame.interleaver, frame.decoder
        super().__init__(frame.grid, frame.constellation, *parts)
        self.packets = packets


def frame_of(link: Link | PacketLink) -> Link:
    """What a receiver for this link is built on."""
    return link._any_frame if isinstance(link, PacketLink) else link
