"""packets.jsonl and packets.pcap: the packets of a capture, written as they are found."""

import json
import math
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from jaxrx.common.errors import InputError

ListFormat = Literal["jsonl", "pcap"]

_TAG = {"format": "jaxrx.packet", "version": 1}
_SUFFIXES: dict[str, ListFormat] = {
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".pcap": "pcap",
}

_NANOSECOND_PCAP, _RADIOTAP, _LONGEST_RECORD = 0xA1B23C4D, 127, 65_535
_FLAGS, _RATE, _CHANNEL, _SIGNAL, _NOISE = (1 << bit for bit in (1, 2, 3, 12, 13))
_HAS_FCS, _BAD_FCS = 0x10, 0x40
_OFDM, _2_GHZ, _5_GHZ, _HALF_RATE = 0x40, 0x80, 0x100, 0x4000
_EPOCH = datetime.fromtimestamp(0, UTC)


class PacketRecord(NamedTuple):
    """A packet as it is listed. The fields from `recording` on are left out if they are None.

    Attributes:
        start, time: from the recording's start, in samples and in seconds.
        recording: its file, if several are received.
        offset: where the link's centre lies in the recording, in Hz, if that was given.
        frequency: the link's centre on the air, in Hz.
        unsupported: the standard that the packet is of, if it is one that cannot be decoded.
        speed, dropped_samples: as in `Packet`.
        date: when the recording began.
    """

    start: int
    ok: bool
    payload: bytes
    rate: float | None
    snr_db: float
    frequency_offset: float
    time: float
    channel: str
    recording: str | None = None
    offset: float | None = None
    frequency: float | None = None
    unsupported: str | None = None
    speed: float | None = None
    dropped_samples: int | None = None
    date: datetime | None = None


def list_format(path: Path, asked: ListFormat | None, is_wifi: bool) -> ListFormat:
    """The format that was `asked` for, or else the one that the name gives; JSON lines for ``-``.

    Raises:
        InputError: if there is none, or it cannot hold these packets.
    """
    chosen = asked or ("jsonl" if str(path) == "-" else _SUFFIXES.get(path.suffix.lower()))
    if chosen == "pcap" and not is_wifi:
        raise InputError(f"cannot write {path}: pcap is for the packets of 802.11; use .jsonl")
    if chosen is None:
        raise InputError(
            f"cannot tell a format for packets from the name {path}; "
            f"end it in .jsonl{' or .pcap' if is_wifi else ''}, or give --out-format"
        )
    return chosen


class PacketListWriter:
    """Writes each packet whole and flushes it, so that the list is valid whenever it ends.

    Args:
        file: open for writing bytes.
        format: a pcap holds 802.11 frames behind radiotap headers, and no packet without a frame.
        is_half_rate: whether the channel is 10 MHz wide, as in 802.11p.
    """

    def __init__(self, file: IO[bytes], format: ListFormat, is_half_rate: bool = False) -> None:
        self._file, self._format, self._is_half_rate = file, format, is_half_rate
        if format == "pcap":
            header = _NANOSECOND_PCAP, 2, 4, 0, 0, _LONGEST_RECORD, _RADIOTAP
            self._put(struct.pack("<IHHiIII", *header))

    def write(self, record: PacketRecord) -> None:
        """Add a packet to the list."""
        if self._format == "jsonl":
            self._put(_line(record))
        elif record.rate is not None and record.payload and not record.unsupported:
            frame = _radiotap(record, self._is_half_rate) + record.payload
            self._put(struct.pack("<IIII", *_timestamp(record), len(frame), len(frame)) + frame)

    def _put(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()


def _line(record: PacketRecord) -> bytes:
    fields: dict[str, Any] = record._asdict() | {"payload": record.payload.hex()}
    for name, digits in (("snr_db", 2), ("frequency_offset", 3), ("time", 9)):
        fields[name] = round(fields[name], digits) if math.isfinite(fields[name]) else None
    if record.date is not None:
        fields["date"] = (record.date + timedelta(seconds=record.time)).isoformat()
    for name in PacketRecord._field_defaults:
        if fields[name] is None:
            del fields[name]
    return json.dumps(fields | _TAG).encode() + b"\n"


def _timestamp(record: PacketRecord) -> tuple[int, int]:
    """Seconds and nanoseconds since 1970, or since the recording began if it has no such date."""
    since = ((record.date or _EPOCH) - _EPOCH) // timedelta(microseconds=1) * 1000
    elapsed = max(round(record.time * 1e9), 0)
    return divmod(elapsed + since * (0 <= since < 2**32 * 10**9 - elapsed), 10**9)


def _radiotap(record: PacketRecord, is_half_rate: bool) -> bytes:
    present = _FLAGS | _RATE
    fields = bytes([_HAS_FCS | _BAD_FCS * (not record.ok), round(2 * (record.rate or 0))])
    if 0 < (megahertz := round((record.frequency or 0) / 1e6)) < 2**16:
        flags = _OFDM | (_2_GHZ if megahertz < 3000 else _5_GHZ) | _HALF_RATE * is_half_rate
        present, fields = present | _CHANNEL, fields + struct.pack("<HH", megahertz, flags)
    if math.isfinite(record.snr_db):  # as two levels in dB over a reference, which is arbitrary
        snr = min(max(round(record.snr_db), -255), 255)
        present, fields = present | _SIGNAL | _NOISE, fields + bytes([max(snr, 0), max(-snr, 0)])
    return struct.pack("<xxHI", 8 + len(fields), present) + fields
