"""Ranges of a long sequence of samples or bytes."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike


class Spans:
    """Ranges, each a start and a stop. They may overlap, but starts and stops must both ascend.

    >>> gaps = Spans([(2, 4), (6, 7)])
    >>> gaps.size, gaps.mask(1, 5).tolist(), list(gaps.complement(9).locate(1, 5))
    (3, [False, True, True, False], [(1, 2), (4, 6), (7, 8)])
    """

    def __init__(self, pairs: ArrayLike) -> None:
        self.pairs = np.array(pairs, np.int64).reshape(-1, 2)
        self._starts, self._stops = self.pairs.T.copy()
        self._joined = np.concatenate([[0], np.cumsum(self._stops - self._starts)])
        self.size = int(self._joined[-1])

    def __len__(self) -> int:
        return len(self.pairs)

    def complement(self, length: int) -> Self:
        """The ranges before, between and after these, in a sequence of this length."""
        return type(self)(np.concatenate([[0], self.pairs.ravel(), [length]]))

    def locate(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Where ``start:stop`` of the ranges, joined end to end, lies in the sequence."""
        part = int(self._joined.searchsorted(start, "right")) - 1
        while start < stop:
            end = min(stop, int(self._joined[part + 1]))
            shift = int(self._starts[part] - self._joined[part])
            yield start + shift, end + shift
            start, part = end, part + 1

    def mask(self, start: int, stop: int) -> np.ndarray:
        """Which of the positions ``start:stop`` of the sequence lie in a range."""
        inside = np.zeros(stop - start, bool)
        near = slice(self._stops.searchsorted(start), self._starts.searchsorted(stop))
        for first, last in (self.pairs[near] - start).clip(0):
            inside[first:last] = True
        return inside
