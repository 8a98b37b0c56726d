"""Random access to bytes. Nothing is mapped, so memory does not grow with what has been read."""

import os
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Self

import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.common.text import file_size

_READ_BYTES = 2**24


class Source(ABC):
    """`size` bytes that can be read at any offset."""

    size: int

    def read(self, offset: int, size: int) -> bytes:
        """Exactly `size` bytes."""
        data = self._read(offset, size) if offset + size <= self.size else b""
        if len(data) < size:
            raise InputError(f"it is cut short: it ends before byte {offset + size:,}")
        return data

    @abstractmethod
    def _read(self, offset: int, size: int) -> bytes: ...

    def column(self, start: int, stop: int, row_size: int, columns: slice) -> np.ndarray:
        """Of the rows ``start:stop``, each `row_size` bytes long, the bytes in `columns`."""
        step = max(_READ_BYTES // row_size, 1)
        pieces = []
        for row in range(start, stop, step):
            data = self.read(row * row_size, min(step, stop - row) * row_size)
            rows = np.frombuffer(data, np.uint8).reshape(-1, row_size)
            pieces.append(np.ascontiguousarray(rows[:, columns]))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class FileSource(Source):
    """An open file that any thread may read. It closes when it is dropped."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.lock = threading.Lock()
        self.size = os.fstat(file.fileno()).st_size
        weakref.finalize(self, file.close)

    @classmethod
    def open(cls, path: Path) -> Self:
        file_size(path)  # refuses a folder or a pipe
        return cls(path.open("rb"))

    def _read(self, offset: int, size: int) -> bytes:
        with self.lock:
            self.file.seek(offset)
            return self.file.read(size)


class Stretches(Source):
    """Parts of another source, each an offset and a size, read as one."""

    def __init__(self, whole: Source, parts: Sequence[tuple[int, int]]) -> None:
        self._whole = whole
        self._offsets, sizes = np.array(parts, np.int64).reshape(-1, 2).T
        self._starts = np.concatenate([[0], sizes.cumsum()])
        self.size = int(self._starts[-1])

    def _read(self, offset: int, size: int) -> bytes:
        pieces, stop = [], offset + size
        part = int(self._starts.searchsorted(offset, "right")) - 1
        while offset < stop:
            end = min(stop, int(self._starts[part + 1]))
            position = int(self._offsets[part] + offset - self._starts[part])
            pieces.append(self._whole.read(position, end - offset))
            offset, part = end, part + 1
        return b"".join(pieces)
