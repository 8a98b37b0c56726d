"""Random access to bytes. Nothing is mapped, so memory does not grow with what has been read."""

import os
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.common.spans import Spans
from jaxrx.common.text import file_size

_READ_BYTES = 2**24


@dataclass(frozen=True)
class ByteSource:
    """`size` bytes that any thread can read at any offset."""

    size: int
    _read: Callable[[int, int], bytes]

    @classmethod
    def open(cls, path: Path) -> Self:
        file_size(path)  # refuses a folder or a pipe
        return cls.of(path.open("rb"))

    @classmethod
    def of(cls, file: IO[bytes]) -> Self:
        """An open file, which is closed when the source is dropped."""
        weakref.finalize(lock := threading.Lock(), file.close)

        def read(start: int, stop: int) -> bytes:
            with lock:
                file.seek(start)
                return file.read(stop - start)

        return cls(file.seek(0, os.SEEK_END), read)

    def parts(self, *parts: tuple[int, int]) -> Self:
        """Some parts, each an offset and a size, read as one."""
        spans = Spans([(offset, offset + size) for offset, size in parts])
        return type(self)(
            spans.size, lambda *at: b"".join(self.read(a, b - a) for a, b in spans.locate(*at))
        )

    def read(self, offset: int, size: int) -> bytes:
        """Exactly `size` bytes."""
        data = self._read(offset, offset + size) if offset + size <= self.size else b""
        if len(data) < size:
            raise InputError(f"it is cut short: it ends before byte {offset + size:,}")
        return data

    def column(self, start: int, stop: int, row_size: int, index: int, size: int) -> np.ndarray:
        """Of the rows ``start:stop``, the bytes of the item at `index`, all items of one `size`."""
        if row_size == size:
            return np.frombuffer(self.read(start * size, (stop - start) * size), np.uint8)
        items, step = np.empty((stop - start, size), np.uint8), max(_READ_BYTES // row_size, 1)
        for row in range(start, stop, step):
            data = self.read(row * row_size, min(step, stop - row) * row_size)
            rows = np.frombuffer(data, np.uint8).reshape(-1, row_size // size, size)
            items[row - start :][:step] = rows[:, index]
        return items
