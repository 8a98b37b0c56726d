"""packets.jsonl and packets.pcap: the packets of a capture, written as they are found."""

import json
import math
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxrx.common.errors import InputError
from jaxrx.common.files import replacing

_TAG = {"format": "jaxrx.packet", "version": 1}
_LINES, _PCAP = (".jsonl", ".ndjson", ".json"), ".pcap"

_NANOSECOND_PCAP, _RADIOTAP, _LONGEST_RECORD = 0xA1B23C4D, 127, 65_535
_HAS_FLAGS_AND_RATE = 0b110
_HAS_FCS, _BAD_FCS = 0x10, 0x40


class Record(NamedTuple):
    """A packet, with its `start` in samples and its `time` in seconds from the file's start."""

    start: int
    ok: bool
    payload: bytes
    rate: float | None
    snr_db: float
    frequency_offset: float
    time: float
    channel: str


def check_list_name(path: Path, is_wifi: bool) -> None:
    """Refuse a name that gives no format for these packets."""
    suffix = path.suffix.lower()
    if suffix == _PCAP and not is_wifi:
        raise InputError(f"cannot write {path}: pcap is for the packets of wifi-a; use .jsonl")
    if suffix not in (*_LINES, _PCAP):
        raise InputError(
            f"cannot tell a format for packets from the name {path}; "
            f"end it in .jsonl{' or .pcap' if is_wifi else ''}"
        )


def save_packet_list(path: Path, records: Iterable[Record]) -> None:
    """Write the records in the format that the suffix of `path` names."""
    chunks = _pcap(records) if path.suffix.lower() == _PCAP else map(_line, records)
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(chunks)


def _line(record: Record) -> bytes:
    fields: dict[str, Any] = record._asdict() | {"payload": record.payload.hex()}
    for name, digits in (("snr_db", 2), ("frequency_offset", 3), ("time", 9)):
        fields[name] = round(fields[name], digits) if math.isfinite(fields[name]) else None
    return json.dumps(fields | _TAG).encode() + b"\n"


def _pcap(records: Iterable[Record]) -> Iterator[bytes]:
    """802.11 frames behind radiotap headers. A packet whose header was not read has no frame."""
    yield struct.pack("<IHHiIII", _NANOSECOND_PCAP, 2, 4, 0, 0, _LONGEST_RECORD, _RADIOTAP)
    for record in records:
        if record.rate is not None:
            flags, rate = _HAS_FCS | (0 if record.ok else _BAD_FCS), round(2 * record.rate)
            frame = struct.pack("<xxHIBB", 10, _HAS_FLAGS_AND_RATE, flags, rate) + record.payload
            time = divmod(round(record.time * 1e9), 10**9)
            yield struct.pack("<IIII", *time, len(frame), len(frame)) + frame
