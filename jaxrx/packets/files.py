"""A file as numbered packets: cut and sent, and joined again from those that arrive."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.packets.formats.link import PacketLink

NUMBERING = 12  # bytes at the start of each packet

# It stands for version 1. To an 802.11 radio it is a reserved protocol version, which is ignored.
_MARK = b"\x4b"
_MOST_PACKETS = 2**24 - 1
_LEAST_GAP = 400  # samples between packets: in 802.11a, more than the shortest space it allows
_GAPS_AT_ENDS = 8


class Number(NamedTuple):
    """Which packet of how many this is, from 1, of the file with this CRC-32."""

    checksum: int
    total: int
    place: int

    def packed(self) -> bytes:
        """The first bytes of the packet."""
        fields = _MARK + b"".join(map(int.to_bytes, self, (4, 3, 3)))
        return fields + bytes([zlib.crc32(fields) & 0xFF])

    @classmethod
    def of(cls, content: bytes) -> "Number | None":
        """The number at the start of a packet; None if it is not one of a file."""
        number = cls(*map(int.from_bytes, (content[1:5], content[5:8], content[8:11])))
        is_ours = content[:NUMBERING] == number.packed() and 1 <= number.place <= number.total
        return number if is_ours else None


def count_packets(length: int, packet_size: int) -> int:
    """The packets of `packet_size` bytes that a file of this `length` takes."""
    if packet_size <= NUMBERING:
        raise InputError(
            f"a packet of {packet_size} bytes has no room for a file beside its {NUMBERING} bytes "
            "of numbering; use longer packets"
        )
    if (total := max(-(-length // (packet_size - NUMBERING)), 1)) > _MOST_PACKETS:
        raise InputError(
            f"{length:,} bytes take {total:,} packets, and the limit is {_MOST_PACKETS:,}; "
            "split the file, or use longer packets"
        )
    return total


def numbered(data: bytes, packet_size: int) -> Iterator[bytes]:
    """The payloads that carry a file. An empty one takes a packet too."""
    checksum, total = zlib.crc32(data), count_packets(len(data), packet_size)
    size = packet_size - NUMBERING
    for index in range(total):
        yield Number(checksum, total, index + 1).packed() + data[index * size : (index + 1) * size]


def file_samples(
    link: PacketLink, data: bytes, packet_size: int, rate: float | None
) -> Iterator[np.ndarray]:
    """The signal that carries a file, in blocks: its packets, and silence around each."""
    gap = np.zeros(max(link._layout.cyclic_prefix, _LEAST_GAP), np.float32)
    yield np.tile(gap, _GAPS_AT_ENDS - 1)
    for seed, payload in enumerate(numbered(data, packet_size)):
        yield gap
        yield link.transmit(payload, rate, seed=seed)
    yield np.tile(gap, _GAPS_AT_ENDS)


@dataclass
class JoinedFile:
    """What has arrived of a file. `pieces` has each packet's offset and size in the `spool`."""

    checksum: int
    total: int
    spool: IO[bytes]
    pieces: dict[int, tuple[int, int]] = field(default_factory=dict)

    @property
    def missing(self) -> list[range]:
        """The runs of packets that have not arrived."""
        places = sorted(self.pieces)
        ends = zip([0, *places], [*places, self.total + 1], strict=True)
        return [range(before + 1, after) for before, after in ends if after > before + 1]

    @property
    def is_whole(self) -> bool:
        """Whether all packets are there, and together have the file's checksum."""
        checksum = 0
        for _, piece in self._in_order():
            checksum = zlib.crc32(piece, checksum)
        return not self.missing and checksum == self.checksum

    def write(self, file: IO[bytes]) -> None:
        """Write each piece in its place, with zeros for those missing before it."""
        sizes = (size for place, (_, size) in self.pieces.items() if place < self.total)
        stride = max(sizes, default=0)  # the last packet alone does not tell it
        for place, piece in self._in_order():
            file.seek((place - 1) * stride)
            file.write(piece)

    def _in_order(self) -> Iterator[tuple[int, bytes]]:
        for place, (offset, size) in sorted(self.pieces.items()):
            self.spool.seek(offset)
            yield place, self.spool.read(size)


class Joiner:
    """Sorts packets into files, keeping their bytes in a `spool` on disk.

    Attributes:
        others: the number of packets that belong to no file.
    """

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._files: dict[tuple[int, int], JoinedFile] = {}
        self.others = 0

    def add(self, content: bytes) -> None:
        """Take a packet whose check holds. A repeat is passed over."""
        if (number := Number.of(content)) is None:
            self.others += 1
            return
        checksum, total, place = number
        file = self._files.setdefault((checksum, total), JoinedFile(checksum, total, self._spool))
        if place not in file.pieces:
            file.pieces[place] = self._spool.seek(0, 2), self._spool.write(content[NUMBERING:])

    @property
    def files(self) -> list[JoinedFile]:
        """In the order of their first packets."""
        return list(self._files.values())
