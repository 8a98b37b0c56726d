"""The way of one packet: from its synchronisation, through any header, to its payload."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Complex
from numpy.typing import ArrayLike

from jaxrx.catalogue import make_receiver
from jaxrx.noise import GaussianMixture
from jaxrx.packets.baseband import Baseband
from jaxrx.packets.bulk import read_in_bulk
from jaxrx.packets.decoding import (
    LEAST_BACKGROUND,
    Flattened,
    FrameBatch,
    FrameResult,
    receive_frames,
)
from jaxrx.packets.packet import Packet, measured
from jaxrx.packets.synchronisation import Synchroniser
from jaxrx.packets.time_scale import TimeScaleTracker
from jaxrx.packets.windows import PacketWindows, Synchronisation, cut, median, used_tones
from jaxrx.receivers import Receiver
from jaxrx.waveforms import Header, Waveform
from jaxrx.waveforms.framing import Points

_MOST_FLOOR = 1e-2  # a header that shows so much raises the least background to 20 dB under it
_HEADER_TONES = 2**12  # in the headers that the conventional receiver takes at once
_CROWD = 3  # of so many preambles, one is real even if no header can be read
_SURE = 6.0  # the least LLR of a header that the conventional receiver is believed for


@dataclass
class FoundPacket:
    """A packet as far as it has been read.

    Attributes:
        synchronised: as the known symbols give it.
        place: the same, with the timing of the latest frame that was cut.
        result: the latest, of either frame.
        windows: the header's under None, and the payload's under its header.
        limit: where another packet has certainly begun.
        floor: the least background that a receiver is to assume, at each sensor.
        is_cut_off: whether the header's length runs past the `limit`, or past the capture's end.
        telltale: the equalised tones that show whether it is of an `unsupported` standard.
    """

    synchronised: Synchronisation
    place: Synchronisation
    header: Header | None = None
    result: FrameResult | None = None
    windows: dict[Header | None, PacketWindows] = field(default_factory=dict)
    limit: float = math.inf
    floor: Any = LEAST_BACKGROUND
    payload: bytes = b""
    ok: bool = False
    is_cut_off: bool = False
    telltale: Points | None = None
    unsupported: str | None = None

    @property
    def is_open(self) -> bool:
        """Whether another attempt at the payload could make it pass."""
        return not (self.ok or self.is_cut_off or self.unsupported)


class PacketReader:
    """Reads the packets of one `baseband`, with the `conventional` receiver or with any other."""

    def __init__(self, waveform: Waveform, baseband: Baseband, synchroniser: Synchroniser) -> None:
        self._waveform, self._layout, self._baseband = waveform, waveform.layout, baseband
        self._follow = TimeScaleTracker(baseband, synchroniser)
        self.conventional = _conventional(waveform)
        header = waveform.header_frame
        self._ahead = [] if header is None else [(header, waveform.header_symbols)]

    def begin(self, places: Sequence[Synchronisation], in_bulk: bool = False) -> list[FoundPacket]:
        """Read the headers conventionally, under white noise of the power that each one shows.

        If they may be read `in_bulk`, the easy packets are read whole, and are then `ok`.
        """
        found = [FoundPacket(place, place) for place in places]
        if not self._ahead:
            for packet in found:
                packet.header = self._waveform.longest
                packet.is_cut_off = self._is_beyond_the_end(packet)
            return found
        passed = read_in_bulk(self._waveform, self._baseband, places) if in_bulk else {}
        for index, (header, payload, result) in passed.items():
            found[index] = FoundPacket(
                places[index], places[index], header, result, payload=payload, ok=True
            )
        left, batch = [x for x in found if not x.ok], _header_batches(self._waveform)[0]
        for first in range(0, len(left), batch.shape[0]):
            some = left[first : first + batch.shape[0]]
            windows = self._cut_headers(some)
            best, noise = zip(*((x.place.best, x.place.noise) for x in some), strict=True)
            results = receive_frames(
                self.conventional, batch, windows, best, noise, LEAST_BACKGROUND
            )
            for packet, result, *own in zip(some, results, *windows, strict=True):
                packet.result, packet.windows[None] = (
                    result,
                    PacketWindows(own[0][None], own[1][None]),
                )
        if left and self._waveform.framing.telltale_symbols:
            for packet, points in zip(left, self._telltales([x.place for x in left]), strict=True):
                packet.telltale = points
        for index in (n for n in reversed(range(len(found))) if n not in passed):
            later = found[index + 1 : index + 1 + _CROWD]
            certain = [each for each in later if each.header] + later[_CROWD - 1 :]
            found[index].limit = certain[0].place.origin if certain else math.inf
            self._take_header(found[index], _SURE)
        return found

    def read_header(self, packet: FoundPacket, receiver: Flattened, scale: ArrayLike) -> None:
        """Read the header again, if there is one, under the `receiver`'s noise times `scale`."""
        if self._ahead:
            self._receive(packet, None, _header_batches(self._waveform)[1], receiver, scale)
            self._take_header(packet, 0)

    def read_payload(self, packet: FoundPacket, receiver: Flattened, scale: ArrayLike) -> None:
        """Read the payload, unless its header is unknown, or another packet is in its place."""
        if (header := packet.header) is None or packet.unsupported or self._is_overrun(packet):
            return
        if header not in packet.windows:
            packet.place, packet.windows[header] = self.cut_payload(packet.synchronised, header)
        batch, order = _payload_batch(self._waveform, header)
        result = self._receive(packet, header, batch, receiver, scale)
        framing = self._waveform.framing
        packet.payload, is_right = framing.decode(result.bits[order], header, result.is_codeword)
        packet.ok = bool(is_right) and not packet.is_cut_off

    def read_again(self, packet: FoundPacket, receiver: Flattened, scale: ArrayLike) -> None:
        """Try the payload under the header that it has, and if that fails, under a new one."""
        header, floor = packet.header, packet.floor
        self.read_payload(packet, receiver, scale)
        if not packet.ok:
            result = packet.result
            self.read_header(packet, receiver, scale)
            if packet.header != header or np.any(packet.floor < floor / 2):
                self.read_payload(packet, receiver, scale)
            else:
                packet.result = result

    def cut_payload(
        self, place: Synchronisation, header: Header
    ) -> tuple[Synchronisation, PacketWindows]:
        """The timing through a packet with this `header`, and its payload's windows."""
        waveform = self._waveform
        payload = waveform.padded_frame(header), waveform.payload_symbols(header)
        return self._follow(place, [*self._ahead, payload])

    def end(self, packet: FoundPacket) -> float:
        """Where the packet ends; or its header, if that could not be read."""
        return packet.place.at(self._length(packet))

    def noise(
        self, packet: FoundPacket
    ) -> tuple[Complex[np.ndarray, "sensors symbols tones"], np.ndarray]:
        """The noise under the known OFDM symbols, in the capture's units, and their times."""
        assert packet.result is not None
        place, training = packet.place, self._layout.training
        rows = packet.result.residuals[:, : None if packet.ok else training]
        times = self._layout.times(self._waveform.header_symbols, rows.shape[1] - training)
        starts = place.origins[:, None] + times + place.timing.delay(times)
        return place.in_capture_units(rows), starts

    def report(self, packet: FoundPacket) -> Packet:
        """What the user is told."""
        assert packet.result is not None
        figures = measured(self._baseband, packet.place, (0, self._length(packet)), packet.result)
        rate = None if packet.header is None or packet.unsupported else packet.header.rate
        figures |= {"rate": rate, "unsupported": packet.unsupported}
        return Packet(ok=packet.ok, payload=packet.payload, **figures)

    def _length(self, packet: FoundPacket) -> float:
        header, waveform = packet.header, self._waveform
        return self._layout.end(waveform.symbols(header) if header else waveform.header_symbols)

    def _cut_headers(self, found: list[FoundPacket]) -> PacketWindows:
        if not self._layout.tolerances.motion:
            times = self._layout.times(0, self._waveform.header_symbols)
            return cut(self._baseband, [packet.place for packet in found], times)
        each = [self._follow(packet.place, self._ahead)[1] for packet in found]
        return PacketWindows(*map(np.concatenate, zip(*each, strict=True)))

    def _telltales(self, places: Sequence[Synchronisation]) -> Points:
        """For each packet, by the training symbols' channel and the phase of the pilots."""
        waveform, layout, training = self._waveform, self._layout, self._layout.training
        more, header = waveform.framing.telltale_symbols, self._ahead[0][0]
        windows = cut(self._baseband, places, layout.times(0, waveform.header_symbols + more))
        tones = used_tones(windows, layout, False)[range(len(places)), [x.best for x in places]]
        later = waveform.padded_frame(Header(1, waveform.rates[0])).known[training:][:more]
        products = tones * np.vstack([header.known, later]).conj()
        response = products[:, :training].mean(axis=1, keepdims=True)
        turns = (products[:, training:] * response.conj()).sum(axis=(1, 2), keepdims=True)
        points = tones[:, training:] * (response * np.exp(1j * np.angle(turns))).conj()
        return (points / (abs(response) ** 2 + 1e-9))[..., header.is_data[-1]]

    def _receive(
        self,
        packet: FoundPacket,
        header: Header | None,
        batch: FrameBatch,
        receiver: Flattened,
        scale: Any,
    ) -> FrameResult:
        windows, sensor = packet.windows[header], packet.place.best
        (packet.result,) = receive_frames(receiver, batch, windows, sensor, scale, packet.floor)
        return packet.result

    def _take_header(self, packet: FoundPacket, least_llr: float) -> None:
        result, header = packet.result, None
        assert result is not None
        if result.is_codeword and abs(result.llr).min() >= least_llr:
            header = self._waveform.framing.decode_header(result.bits[self._ahead[0][0].order])
        if header != packet.header:
            packet.header, packet.payload = header, b""
        if packet.telltale is not None:
            packet.unsupported = self._waveform.framing.recognise(header, packet.telltale)
        packet.is_cut_off = self._is_overrun(packet) or self._is_beyond_the_end(packet)
        backgrounds = median(abs(result.residuals[None]) ** 2).ravel() / math.log(2)
        packet.floor = backgrounds.clip(LEAST_BACKGROUND, _MOST_FLOOR)

    def _is_beyond_the_end(self, packet: FoundPacket) -> bool:
        return not self._baseband.reaches(self.end(packet) - self._layout.prefix - 3)

    def _is_overrun(self, packet: FoundPacket) -> bool:
        return self.end(packet) > packet.limit + 3 * self._layout.period


@lru_cache(8)
def _conventional(waveform: Waveform) -> Flattened:
    receiver = make_receiver("dft", waveform.first_frame.link, GaussianMixture([1], [1]))
    assert isinstance(receiver, Receiver)
    return Flattened.of(receiver)


@lru_cache(8)
def _header_batches(waveform: Waveform) -> tuple[FrameBatch, FrameBatch]:
    """For many headers at once, and for one."""
    assert waveform.header_frame is not None
    frame = waveform.header_frame.link
    return FrameBatch.of(frame, max(_HEADER_TONES // frame.frame_length, 1)), FrameBatch.of(frame)


@lru_cache(256)
def _payload_batch(waveform: Waveform, header: Header) -> tuple[FrameBatch, np.ndarray | slice]:
    frame = waveform.padded_frame(header)
    return FrameBatch.of(frame.link), frame.order
