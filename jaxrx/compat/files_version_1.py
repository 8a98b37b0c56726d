"""Version 1 of a file in packets: each is numbered, and carries the file's CRC-32.

A CRC does not tell files apart: all that end in their own CRC-32 have the same one, and so have
logs whose records do, and any mixture of such logs. So packets are kept in the sendings that they
came in, and sendings are joined only if nothing speaks against their being of one file.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple, Self

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_FILE_BYTES
from jaxrx.common.pieces import PartialFile

NUMBER_BYTES = 12

_MARK = b"\x4b"
_MOST_PACKETS = 2**24 - 1
_RESIDUE = 0x2144DF1C  # the CRC-32 of anything that ends in its own
_UNSURE = (
    "it came in the packets of an older jaxrx, whose CRC-32 cannot tell this file from a mixture "
    "with others like it; check it, or send it again with this version"
)


class PacketNumber(NamedTuple):
    """Which packet of how many this is, from 1, of the file with this CRC-32."""

    checksum: int
    total: int
    place: int

    def packed(self) -> bytes:
        """The first bytes of the packet."""
        fields = _MARK + b"".join(map(int.to_bytes, self, (4, 3, 3)))
        return fields + bytes([zlib.crc32(fields) & 0xFF])

    @classmethod
    def of(cls, content: bytes) -> Self | None:
        """The number at the start of a packet's content; None if it is not a packet of a file."""
        number = cls(*map(int.from_bytes, (content[1:5], content[5:8], content[8:11])))
        is_ours = content.startswith(number.packed()) and 1 <= number.place <= number.total
        return number if is_ours else None

    def least_length(self, content: bytes) -> int:
        """The bytes that the file has at least, given this packet of it."""
        return (self.total - 1) * (len(content) - NUMBER_BYTES)


def count_packets(length: int, packet_size: int) -> int:
    """The packets of `packet_size` bytes that a file of `length` bytes takes."""
    if packet_size <= NUMBER_BYTES:
        raise InputError(
            f"a packet of {packet_size} bytes has no room for a file beside its {NUMBER_BYTES} "
            "bytes of numbering; use longer packets"
        )
    if (total := max(-(-length // (packet_size - NUMBER_BYTES)), 1)) > _MOST_PACKETS:
        raise InputError(
            f"{length:,} bytes take {total:,} packets, and the limit is {_MOST_PACKETS:,}; "
            "split the file, or use longer packets"
        )
    return total


def numbered(data: bytes, packet_size: int) -> Iterator[bytes]:
    """The payloads of `packet_size` bytes that carry a file."""
    checksum, total = zlib.crc32(data), count_packets(len(data), packet_size)
    size = packet_size - NUMBER_BYTES
    for index in range(total):
        number = PacketNumber(checksum, total, index + 1)
        yield number.packed() + data[index * size : (index + 1) * size]


@dataclass
class _Sending:
    """Packets that came in ascending order, with one size for all but the last."""

    total: int
    pieces: dict[int, bytes] = field(default_factory=dict)

    @property
    def stride(self) -> int | None:
        """The bytes of the file in a packet, which the last one alone does not tell."""
        place, piece = next(iter(self.pieces.items()))
        return len(piece) if place < self.total or place == 1 else None

    def goes_on_with(self, number: PacketNumber, piece: bytes) -> bool:
        stride = self.stride or 0
        fits = len(piece) == stride or (number.place == self.total and len(piece) < stride)
        return fits and number.total == self.total and number.place > next(reversed(self.pieces))

    def laid_out(self, stride: int) -> PartialFile:
        last = self.pieces.get(self.total)
        length = None if last is None else (self.total - 1) * stride + len(last)
        file = PartialFile(length, self.total)
        for place, piece in self.pieces.items():
            file.add((place - 1) * stride, piece)
        return file


class NumberedJoiner:
    """Joins packets of version 1. A whole sending is returned at once, and others at the end."""

    def __init__(self) -> None:
        self._sendings: dict[int, list[_Sending]] = {}  # by checksum
        self._whole: dict[int, list[PartialFile]] = {}

    def add(self, number: PacketNumber, content: bytes) -> list[PartialFile]:
        """Take a packet, and return the file if it completes a new one."""
        sendings, piece = self._sendings.setdefault(number.checksum, []), content[NUMBER_BYTES:]
        if sendings and next(reversed(sendings[-1].pieces.items())) == (number.place, piece):
            return []
        if not (sendings and sendings[-1].goes_on_with(number, piece)):
            sendings.append(_Sending(number.total))
        (sending := sendings[-1]).pieces[number.place] = piece
        if len(sending.pieces) < number.total:
            return []
        file, whole = sending.laid_out(sending.stride or 0), self._whole.get(number.checksum, [])
        if not _passes(file, number.checksum):
            return []
        sendings.pop()
        if any(file.content() == other.content() for other in whole):
            return []
        self._whole[number.checksum] = [*whole, file]
        file.is_whole, file.warning = True, _UNSURE * _can_be_mixed([file])
        return [file]

    def finish(self) -> Iterator[PartialFile]:
        """What the sendings that were not whole give together."""
        for checksum, sendings in self._sendings.items():
            whole = self._whole.get(checksum, [])
            files, unplaced = _laid_out(sendings, whole)
            files = [file for file in files if not any(_agree(file, other) for other in whole)]
            is_one = not whole and all(_agree(*pair) for pair in combinations(files, 2))
            if is_one and files[1:] and not _can_be_mixed(files):
                files = [_joined(files)]
                files[0].is_whole = _passes(files[0], checksum)
            yield from files
            if not (whole or any(file.is_whole for file in files)):
                yield from (PartialFile(count=total) for total in unplaced)


def _laid_out(
    sendings: list[_Sending], whole: list[PartialFile]
) -> tuple[list[PartialFile], set[int]]:
    """The sendings as files; and the totals of last packets whose place nothing tells."""
    known = {(each.total, each.stride) for each in sendings if each.stride is not None}
    known |= {(file.count or 0, size) for file in whole for size in file.piece_sizes}
    files = [each.laid_out(each.stride) for each in sendings if each.stride is not None]
    placed, unplaced = list(files), set()
    for last in (each for each in sendings if each.stride is None):
        size = len(last.pieces[last.total])
        strides = [stride for total, stride in known if total == last.total and size <= stride]
        options = [last.laid_out(n) for n in strides if (last.total - 1) * n <= MAX_FILE_BYTES]
        if options[1:]:
            options = [file for file in options if all(_agree(file, other) for other in placed)]
        if len(options) == 1:
            files += options
        else:
            unplaced.add(last.total)
    return files, unplaced


def _agree(file: PartialFile, other: PartialFile) -> bool:
    """Whether both could be of one file."""
    lengths = {file.length, other.length} - {None}
    return len(lengths) < 2 and all(other.overlap(*piece) is not None for piece in file.pieces())


def _joined(files: list[PartialFile]) -> PartialFile:
    length = next((file.length for file in files if file.length is not None), None)
    joined = PartialFile(length, files[0].count)
    for file in files:
        for piece in file.pieces():
            joined.add(*piece)
    return joined


def _passes(file: PartialFile, checksum: int) -> bool:
    return file.size == file.length and zlib.crc32(file.content()) == checksum


def _can_be_mixed(files: Iterable[PartialFile]) -> bool:
    """Whether the packets hold records with checks of their own, so that a swap would pass."""
    pieces = {piece for file in files for _, piece in file.pieces()}
    checks = {(len(piece), zlib.crc32(piece)) for piece in pieces}
    is_record = len(pieces) > 1 and any(check == _RESIDUE for _, check in checks)
    return is_record or len(checks) < len(pieces)
