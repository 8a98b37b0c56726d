"""A file as packets: cut and sent, and joined again from those that arrive.

What is cut up is the file and then its hash. Of its SHA-256, 4 bytes name the file in each packet,
and the next 16 follow its end, so the proof costs a long file next to nothing.
"""

import hashlib
import zlib
from collections.abc import Iterator
from typing import NamedTuple, Self

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_FILE_BYTES
from jaxrx.common.pieces import PartialFile
from jaxrx.compat import files_version_1 as version_1

HEADER_BYTES, HASH_BYTES = 13, 16

_MARK = b"\x4f"  # version 2. To an 802.11 radio it is a reserved protocol version, which it ignores
_NAME_BYTES, _SIZE_BITS = 4, 28


class FileHeader(NamedTuple):
    """What each packet of a file starts with.

    Attributes:
        name: the first 4 bytes of the file's SHA-256.
        length: of the file without its hash, in bytes.
        offset: of this packet's bytes in the file.
    """

    name: bytes
    length: int
    offset: int

    def packed(self) -> bytes:
        """The header's bytes. The last is a check, which tells them from other packets' data."""
        fields = _MARK + self.name + (self.length << _SIZE_BITS | self.offset).to_bytes(7)
        return fields + bytes([zlib.crc32(fields) & 0xFF])

    @classmethod
    def of(cls, content: bytes) -> Self | None:
        """The header at the start of a packet's content; None if it is not a packet of a file."""
        header = cls(content[1:5], *divmod(int.from_bytes(content[5:12]), 2**_SIZE_BITS))
        fits = header.offset + len(content) - HEADER_BYTES <= header.length + HASH_BYTES
        return header if fits and content.startswith(header.packed()) else None


def cut_file(data: bytes, packet_size: int) -> Iterator[bytes]:
    """The payloads that carry a file. Those too short for this version's header get version 1's.

    Args:
        data: the file.
        packet_size: bytes in each payload but the last, header included.
    """
    if (room := packet_size - HEADER_BYTES) < 1:
        yield from version_1.numbered(data, packet_size)
        return
    digest = _digest(data)
    name, sent = digest[:_NAME_BYTES], data + digest[_NAME_BYTES:]
    for offset in range(0, len(sent), room):
        yield FileHeader(name, len(data), offset).packed() + sent[offset : offset + room]


def count_packets(length: int, packet_size: int) -> int:
    """The packets of `packet_size` bytes that a file of `length` bytes takes.

    Raises:
        InputError: if the file is too long, or the packets too short.
    """
    if length > MAX_FILE_BYTES:
        raise InputError(f"the file is over the limit of {MAX_FILE_BYTES:,} bytes; split it")
    if (room := packet_size - HEADER_BYTES) < 1:
        return version_1.count_packets(length, packet_size)
    return -(-(length + HASH_BYTES) // room)


class Joiner:
    """Joins packets into files, in any order, with repeats, and from sendings of any packet size.

    Attributes:
        others: the number of packets that belong to no file.
        oversized: the number of packets that claim a file over the limit of `transmit`.
    """

    def __init__(self) -> None:
        self._open: dict[tuple[bytes, int], PartialFile] = {}
        self._done: set[tuple[bytes, int]] = set()
        self._version_1 = version_1.NumberedJoiner()
        self.others = self.oversized = 0

    def add(self, content: bytes) -> list[PartialFile]:
        """Take the content of a packet whose check holds; return the files that it completes."""
        if header := FileHeader.of(content):
            if header.length <= MAX_FILE_BYTES:
                return self._add(header, content[HEADER_BYTES:])
        elif number := version_1.PacketNumber.of(content):
            if number.least_length(content) <= MAX_FILE_BYTES:
                return self._version_1.add(number, content)
        else:
            self.others += 1
            return []
        self.oversized += 1
        return []

    def finish(self) -> list[PartialFile]:
        """The files that `add` has not returned, most of which are not whole."""
        return [*self._open.values(), *self._version_1.finish()]

    def _add(self, header: FileHeader, piece: bytes) -> list[PartialFile]:
        if (key := (header.name, header.length)) in self._done:
            return []
        file = self._open.setdefault(key, PartialFile(header.length + HASH_BYTES, tail=HASH_BYTES))
        if not (file.add(header.offset, piece) and file.size == file.length):
            return []
        sent = memoryview(file.content())
        file.is_whole = _digest(sent[:-HASH_BYTES]) == header.name + sent[-HASH_BYTES:]
        if not file.is_whole:
            return []
        self._done.add(key)
        return [self._open.pop(key)]


def _digest(data: bytes | memoryview) -> bytes:
    return hashlib.sha256(data).digest()[: _NAME_BYTES + HASH_BYTES]
