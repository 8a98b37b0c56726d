"""A file that arrives in pieces."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import IO


class PartialFile:
    """The pieces of a file that have arrived. It takes no memory for the others.

    Attributes:
        length: of the whole file in bytes, or None if that is not known.
        size: the bytes that have arrived.
        piece_sizes: the sizes of the pieces that came, but for those that end the file.
        count: the number of pieces that the file was cut into, if they say so.
        tail: the bytes at the end that are a check, and are not written.
        is_whole: whether it is complete and has passed its check.
        warning: why that check may be wrong, if it may.

    >>> file = PartialFile(6)
    >>> file.add(1, b"bc"), file.add(2, b"cd"), file.add(1, b"bcd"), file.holes
    (True, True, False, [range(0, 1), range(4, 6)])
    """

    def __init__(self, length: int | None = None, count: int | None = None, tail: int = 0) -> None:
        self.length, self.count, self.tail, self.size = length, count, tail, 0
        self.piece_sizes: set[int] = set()
        self.is_whole, self.warning = False, ""
        self._offsets: list[int] = []
        self._pieces: list[bytes] = []  # in order, without overlaps

    @property
    def holes(self) -> list[range]:
        """The ranges of bytes that are missing, as far as the length is known."""
        starts = [0, *(offset + len(piece) for offset, piece in self.pieces())]
        stops = [*self._offsets, self.length or 0]
        return [range(*ends) for ends in zip(starts, stops, strict=True) if ends[0] < ends[1]]

    def pieces(self) -> Iterator[tuple[int, bytes]]:
        """Each piece with its offset, in order."""
        return zip(self._offsets, self._pieces, strict=True)

    def add(self, offset: int, piece: bytes) -> bool:
        """Put a piece in its place, over what was there. Returns whether that changed anything."""
        if offset + len(piece) != self.length:
            self.piece_sizes.add(len(piece))
        if not piece or self.overlap(offset, piece) == len(piece):
            return False
        near, stop, kept = self._near(offset, len(piece)), offset + len(piece), [(offset, piece)]
        for start, old in zip(self._offsets[near], self._pieces[near], strict=True):
            kept += [(start, old[: max(offset - start, 0)]), (stop, old[stop - start :])]
            self.size -= len(old)
        kept = sorted(each for each in kept if each[1])
        self._offsets[near], self._pieces[near] = zip(*kept, strict=True)
        self.size += sum(len(part) for _, part in kept)
        return True

    def overlap(self, offset: int, piece: bytes) -> int | None:
        """How many bytes of a piece are there already; None if they differ from it."""
        near, shared = self._near(offset, len(piece)), 0
        for start, old in zip(self._offsets[near], self._pieces[near], strict=True):
            first = max(start, offset)
            part = old[first - start : offset + len(piece) - start]
            if not piece.startswith(part, first - offset):
                return None
            shared += len(part)
        return shared

    def content(self) -> bytes:
        """The pieces end to end, which is the file if it has no holes."""
        return b"".join(self._pieces)

    def write(self, file: IO[bytes]) -> None:
        """Write each piece in its place, with zeros for those missing before it."""
        for offset, piece in self.pieces():
            if kept := piece[: max(self.length - self.tail - offset, 0) if self.length else None]:
                file.seek(offset)
                file.write(kept)

    def _near(self, offset: int, size: int) -> slice:
        """The pieces that may overlap these bytes."""
        first = max(bisect_right(self._offsets, offset) - 1, 0)
        return slice(first, bisect_right(self._offsets, offset + size - 1))
