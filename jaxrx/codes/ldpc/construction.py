"""Irregular repeat-accumulate codes, quasi-cyclic and grown edge by edge for long cycles.

The matrix is [A | S], as in DVB-S2. S is a staircase, so a parity bit is a running sum. A is
made of Z×Z circulants, each chosen by progressive edge growth (Hu, Eleftheriou and Arnold, 2005).
Check z of block row r is row z·R + r of R block rows, which makes the staircase quasi-cyclic too.

Users' recordings depend on these matrices, so they must never change. Every draw comes from
RandomState's frozen stream, and no choice rests on a float or on the order of a sort.
"""

from math import comb, isqrt

import numpy as np
from jaxtyping import Bool, Integer
from scipy import sparse

LEAST_CHECKS = 4

_BLOCK_ROWS = 40  # at least, unless the code is too short
_BLOCK_COLUMNS = 20  # of A, likewise
_SEARCH_DEPTH = 12  # a cycle through more checks than this is as good as none


def repeat_accumulate(length: int, dimension: int, seed: int) -> sparse.csr_array:
    """The parity-check matrix of a code whose first `dimension` bits are the message.

    Where Z does not divide the sizes, the last block column is cut short and a few checks are
    split in two. Neither makes a cycle shorter.
    """
    checks = length - dimension
    size = _circulant_size(checks, dimension)
    graph = _Growth(checks // size, size, np.random.RandomState(seed))
    degrees = _degrees(checks, dimension, -(-dimension // size))
    blocks = [graph.add_block_column(degree) for degree in degrees]
    columns = np.repeat(np.arange(dimension), np.repeat(degrees, size)[:dimension])
    rows = np.concatenate([block.ravel() for block in blocks])[: len(columns)]
    first, following = (row * checks // graph.checks for row in (rows, rows + 1))
    rows = first + columns // size % (following - first)
    message = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (checks, dimension))
    staircase = sparse.eye_array(checks) + sparse.eye_array(checks, k=-1)
    return sparse.hstack([message, staircase], format="csr")


def _circulant_size(checks: int, dimension: int) -> int:
    """The Z, near the largest allowed, that comes closest to dividing both sizes."""
    largest = max(min(checks // _BLOCK_ROWS, dimension // _BLOCK_COLUMNS), 1)
    sizes = range(largest, largest * 3 // 4, -1)
    return min(sizes, key=lambda size: checks % size + -dimension % size)


def _degrees(checks: int, dimension: int, columns: int) -> list[int]:
    """The degree of each block column: 3 for most, and a heavier one for the rest.

    The mean is 5, or up to 9 at low rates so that a check has two message bits. It is less where
    that would join more than a third of all pairs of checks, which forces cycles of length 4.
    """
    heavy = min(max(isqrt(checks) // 2, 4), 12)
    edges = min(max(2 * checks, 5 * dimension), 9 * dimension)
    wanted = (edges - 3 * dimension) // (heavy - 3)
    room = (comb(checks, 2) // 3 - 3 * dimension) // (comb(heavy, 2) - 3)
    count = max(min(wanted, room, dimension), 0) * columns // dimension
    return [3] * (columns - count) + [heavy] * count


class _Growth:
    """A quasi-cyclic graph that starts as the staircase, closed into a ring.

    It is kept as the pairs of checks that share a bit: `steps[r]` holds the distances, in rows,
    from any check of block row r to those neighbours.
    """

    def __init__(self, rows: int, size: int, random: np.random.RandomState) -> None:
        self.rows, self.checks, self.random = rows, rows * size, random
        self.steps = [[-1, 1] for _ in range(rows)]
        self.degrees = np.zeros(rows, int)

    def add_block_column(self, degree: int) -> Integer[np.ndarray, "size degree"]:
        """Add Z bits, each joined to `degree` checks, and return those checks."""
        joined: list[int] = []
        for _ in range(degree):
            choices = np.flatnonzero(self._farthest(joined))
            check = int(choices[self.random.randint(len(choices), dtype=np.int32)])
            for other in joined:
                self.steps[other % self.rows].append(check - other)
                self.steps[check % self.rows].append(other - check)
            self.degrees[check % self.rows] += 1
            joined.append(check)
        return (np.arange(0, self.checks, self.rows)[:, None] + joined) % self.checks

    def _farthest(self, joined: list[int]) -> Bool[np.ndarray, " checks"]:
        """Of the checks in the emptiest block rows not yet used, those farthest from `joined`."""
        degrees = self.degrees.copy()
        degrees[np.array(joined, int) % self.rows] = degrees.max() + 1
        candidates = np.tile(degrees == degrees.min(), self.checks // self.rows)
        width = max(map(len, self.steps))
        steps = np.array([row + [0] * (width - len(row)) for row in self.steps]) % self.checks
        unseen = np.ones(self.checks, bool)
        frontier = np.array(joined, int)
        for _ in range(_SEARCH_DEPTH):
            two_laps = np.zeros(2 * self.checks, bool)  # cheaper than a remainder per edge
            two_laps[frontier[:, None] + steps[frontier % self.rows]] = True
            reached = two_laps[: self.checks] | two_laps[self.checks :]
            frontier = np.flatnonzero(reached & unseen)
            unseen &= ~reached
            if not (candidates & unseen).any():
                break
            candidates &= unseen
        return candidates
