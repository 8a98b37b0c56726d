"""The way of one packet: from its lock, through its header, to its payload."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from jaxtyping import Complex

from jaxrx.noise import GaussianMixture
from jaxrx.packets.decoding import Attempt, Flat, Room, attempts
from jaxrx.packets.formats.link import Header, PacketLink
from jaxrx.packets.source import Source
from jaxrx.packets.sync import Cut, Lock, Synchroniser, median
from jaxrx.receivers import Receiver, make_receiver

# No transmitter is exact. The background is taken as at least 30 dB under the signal, and as up
# to 20 dB under it if the packet's own header shows so much.
LEAST_FLOOR, _MOST_FLOOR = 1e-3, 1e-2
_HEADER_TONES = 2**12  # in the headers that the conventional receiver takes at once
_CROWD = 3  # of so many preambles, one is real even if no header can be read
_SURE = 6.0  # the least LLR of a header that the conventional receiver is believed for


@dataclass(frozen=True)
class Packet:
    """A packet that was found in a capture.

    Attributes:
        start: the index in the capture of the preamble's first sample.
        ok: whether the packet's check holds.
        payload: for ``wifi-a`` the whole PSDU, with its four check bytes. It is the best guess
            unless `ok`, and empty if the header could not be read or its length runs
            into another packet.
        rate: in Mb/s; None if the header could not be read.
        snr_db: the signal's power over all the noise's, impulses included, on the used tones.
        frequency_offset: in Hz; for a real-valued link, the shift of the middle of its band.
        before: the equalised data tones, as the conventional receiver would see them.
        after: the same, once the impulses are cancelled.
    """

    start: int
    ok: bool
    payload: bytes
    rate: float | None
    snr_db: float
    frequency_offset: float
    before: Complex[np.ndarray, "symbols data"] = field(repr=False, compare=False)
    after: Complex[np.ndarray, "symbols data"] = field(repr=False, compare=False)


def is_cancelled(packet: Packet) -> bool:
    """Whether any impulse was taken out of a packet."""
    return not np.array_equal(packet.before, packet.after)


@dataclass
class Reading:
    """A packet as far as it has been read.

    Attributes:
        last: the latest attempt at either frame.
        cuts: the header's windows under None, and the payload's under its header.
        limit: where another packet has certainly begun.
        is_cut_off: whether the header's length runs past that, or past the capture's end.
    """

    lock: Lock
    last: Attempt
    cuts: dict[Header | None, Cut]
    limit: float = math.inf
    floor: float = LEAST_FLOOR
    header: Header | None = None
    payload: bytes = b""
    ok: bool = False
    is_cut_off: bool = False

    @property
    def is_open(self) -> bool:
        """Whether another attempt at the payload could make it pass."""
        return not (self.ok or self.is_cut_off)


class PacketReader:
    """Reads the packets of one `source`, at first conventionally and then with any receiver."""

    def __init__(self, link: PacketLink, source: Source, synchroniser: Synchroniser) -> None:
        self._link, self._layout = link, link._layout
        self._source, self._synchroniser = source, synchroniser
        self.conventional, self._headers, self._header = _first_try(link)

    def begin(self, locks: Sequence[Lock]) -> list[Reading]:
        """Read the headers conventionally, under white noise of the power that each one shows."""
        readings: list[Reading] = []
        size = self._headers.shape[0]
        for first in range(0, len(locks), size):
            batch = locks[first : first + size]
            cut, noise = self._cut(batch, 0, self._link._header_symbols), [x.noise for x in batch]
            found = attempts(self.conventional, self._headers, cut, noise, LEAST_FLOOR)
            cuts: list[dict] = [
                {None: Cut(*(x[None] for x in own))} for own in zip(*cut, strict=True)
            ]
            readings += map(Reading, batch, found, cuts)
        for index in reversed(range(len(readings))):
            later = readings[index + 1 : index + 1 + _CROWD]
            certain = [each for each in later if each.header] + later[_CROWD - 1 :]
            readings[index].limit = certain[0].lock.origin if certain else math.inf
            self._take_header(readings[index], _SURE)
        return readings

    def read_header(self, reading: Reading, receiver: Flat, scale: float) -> None:
        """Read the header again, under the `receiver`'s noise times `scale`."""
        (reading.last,) = attempts(receiver, self._header, reading.cuts[None], scale, reading.floor)
        self._take_header(reading, 0)

    def read_payload(self, reading: Reading, receiver: Flat, scale: float) -> None:
        """Read the payload, unless there is no header, or another packet is in its place."""
        if (header := reading.header) is None or self._is_overrun(reading):
            return
        if header not in reading.cuts:
            reading.lock, reading.cuts[header] = self.cut_payload(reading.lock, header)
        room, cut = _room(self._link, header), reading.cuts[header]
        (reading.last,) = attempts(receiver, room, cut, scale, reading.floor)
        reading.payload = self._link._read_payload(reading.last.bits, header)
        reading.ok = reading.last.holds and not reading.is_cut_off

    def read_again(self, reading: Reading, receiver: Flat, scale: float) -> None:
        """Try the payload under the header that it has, and if that fails, under a new one."""
        header, floor = reading.header, reading.floor
        self.read_payload(reading, receiver, scale)
        if not reading.ok:
            last = reading.last
            self.read_header(reading, receiver, scale)
            if reading.header != header or reading.floor < floor / 2:
                self.read_payload(reading, receiver, scale)
            else:
                reading.last = last

    def cut_payload(self, lock: Lock, header: Header) -> tuple[Lock, Cut]:
        """A payload's windows, and the lock once it follows the clock through them."""
        link, lock = self._link, lock._replace(drift=0.0)
        span = link._header_symbols, link._payload_symbols(header)
        cut, times = self._cut([lock], *span), self._times(*span)
        lock = self._synchroniser.follow_clock(cut, times, link._payload_frame(header).grid, lock)
        if abs(lock.drift) * times[-1] > 0.5:
            return lock, self._cut([lock], *span)
        return lock, cut._replace(delays=cut.delays + lock.drift * times)

    def end(self, reading: Reading) -> float:
        """Where the packet ends; or its header, if that could not be read."""
        header, link = reading.header, self._link
        symbols = link._header_symbols if header is None else link._symbols(header)
        return reading.lock.at(self._layout.end(symbols))

    def noise(self, reading: Reading) -> tuple[Complex[np.ndarray, "symbols tones"], np.ndarray]:
        """The noise under the known OFDM symbols, in the capture's units, and their times."""
        lock, training = reading.lock, self._layout.training
        rows = reading.last.residual[: None if reading.ok else training]
        times = self._times(self._link._header_symbols, len(rows) - training)
        starts = lock.origin + times * (1 + lock.scale + lock.drift)
        return rows * np.float32(lock.power**0.5), starts

    def packet(self, reading: Reading) -> Packet:
        """What the user is told."""
        lock, last, layout = reading.lock, reading.last, self._layout
        shift = -(lock.scale + lock.drift) * sum(layout.band) / 2
        snr = last.gain / last.error if min(last.gain, last.error) > 0 else 1 / lock.noise
        return Packet(
            start=max(round(lock.at(0) * self._source.step), 0),
            ok=reading.ok,
            payload=reading.payload,
            rate=None if reading.header is None else reading.header.rate,
            snr_db=10 * math.log10(snr),
            frequency_offset=shift if layout.is_real else lock.frequency * layout.rate,
            before=last.before,
            after=last.after,
        )

    def _take_header(self, reading: Reading, least_llr: float) -> None:
        last = reading.last
        is_read = last.holds and abs(last.llr).min() >= least_llr
        header = self._link._read_header(last.bits) if is_read else None
        if header != reading.header:
            reading.header, reading.payload = header, b""
        is_beyond = self.end(reading) > self._source.length + self._layout.prefix + 2
        reading.is_cut_off = is_beyond or self._is_overrun(reading)
        background = median(abs(last.residual[None]) ** 2).item() / math.log(2)
        reading.floor = min(max(LEAST_FLOOR, background), _MOST_FLOOR)

    def _is_overrun(self, reading: Reading) -> bool:
        return self.end(reading) > reading.limit + 3 * self._layout.period

    def _times(self, first: int, count: int) -> np.ndarray:
        return self._layout.times(first, count)[-self._layout.training - count :]

    def _cut(self, locks: Sequence[Lock], first: int, count: int) -> Cut:
        return self._synchroniser.cut(self._source, locks, self._times(first, count))


@lru_cache(8)
def _first_try(link: PacketLink) -> tuple[Flat, Room, Room]:
    """The conventional receiver, and room for a batch of headers and for one."""
    frame = link._header_frame
    receiver = make_receiver("dft", frame, GaussianMixture([1], [1]))
    assert isinstance(receiver, Receiver)
    batch = max(_HEADER_TONES // frame.frame_length, 1)
    return Flat.of(receiver), Room.of(frame, batch), Room.of(frame)


@lru_cache(256)
def _room(link: PacketLink, header: Header) -> Room:
    return Room.of(link._payload_frame(header))
