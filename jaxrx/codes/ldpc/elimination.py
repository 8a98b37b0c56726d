"""Solving sparse parity checks over GF(2), after Richardson and Urbanke (2001).

Most checks can be ordered so that each gives one new bit from bits already known. The few that
are left over, the gap, form a small dense system. Vectors over GF(2) are Python integers here.
"""

from heapq import heapify, heappop, heappush
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8
from scipy import sparse

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CODE_GAP


class Elimination(NamedTuple):
    """How to complete a codeword.

    Check `solving_checks[i]` gives bit `solved_bits[i]` from the unsolved bits and those solved
    before it. With the `gap_bits` at zero that leaves a syndrome on the `gap_checks`, and
    `gap_inverse` times the syndrome is the value of the gap bits that clears it.
    """

    solving_checks: np.ndarray
    solved_bits: np.ndarray
    gap_checks: np.ndarray
    gap_bits: np.ndarray
    gap_inverse: UInt8[np.ndarray, "gap gap"]


def eliminate(matrix: sparse.csr_array) -> Elimination:
    """Choose the parity bits of `matrix`: its last columns, as far as they are independent."""
    bits_of = _neighbours(matrix)
    checks, bits = _triangulate(matrix, bits_of)
    left_over = np.setdiff1d(np.flatnonzero(np.diff(matrix.indptr)), checks)
    if len(left_over) > MAX_CODE_GAP:
        raise InputError(
            f"encoding this code takes a dense system of {len(left_over):,} checks, and the limit "
            f"is {MAX_CODE_GAP:,}; use a shorter code, or one whose last columns are triangular"
        )
    effects = [0] * matrix.shape[1]  # the left-over checks that flipping each bit would upset
    for position, check in enumerate(left_over):
        for bit in bits_of[check]:
            effects[bit] |= 1 << position
    for check, solved in zip(reversed(checks), reversed(bits), strict=True):
        if effect := effects[solved]:
            for bit in bits_of[check]:
                effects[bit] ^= effect
    positions, gap_bits, inverse = _invert(effects, len(left_over))
    return Elimination(
        np.array(checks, int),
        np.array(bits, int),
        left_over[positions],
        np.array(gap_bits, int),
        inverse,
    )


def _neighbours(matrix: sparse.csr_array) -> list[list[int]]:
    columns = matrix.indices.tolist()
    return [columns[start:stop] for start, stop in pairwise(matrix.indptr.tolist())]


def _triangulate(matrix: sparse.csr_array, bits_of: list[list[int]]) -> tuple[list[int], list[int]]:
    """Checks and the bits they solve, taking always the check with the fewest unknown bits."""
    given = max(matrix.shape[1] - matrix.shape[0], 0)
    known = [bit < given for bit in range(matrix.shape[1])]
    checks_of = _neighbours(matrix.T.tocsr())
    unknowns = np.diff(matrix[:, given:].indptr).tolist()
    queue = [(count, check) for check, count in enumerate(unknowns) if count]
    heapify(queue)
    checks, bits = [], []
    while queue:
        count, check = heappop(queue)
        if count != unknowns[check]:
            continue
        fresh = [bit for bit in bits_of[check] if not known[bit]]
        checks.append(check)
        bits.append(fresh[-1])
        for bit in fresh:
            known[bit] = True
            for other in checks_of[bit]:
                unknowns[other] -= 1
                if unknowns[other] and other != check:
                    heappush(queue, (unknowns[other], other))
    return checks, bits


def _invert(columns: list[int], height: int) -> tuple[list[int], list[int], np.ndarray]:
    """The rows, the columns and the inverse of a largest invertible submatrix, from the right.

    A column's low `height` bits record which of the chosen columns it is the sum of.
    """
    basis: dict[int, int] = {}  # by leading row
    chosen: list[int] = []
    for index in reversed(range(len(columns))):
        if len(chosen) == height:
            break
        column = (columns[index] << height) | (1 << len(chosen))
        while (row := column.bit_length() - 1 - height) in basis:
            column ^= basis[row]
        if row >= 0:
            basis[row] = column
            chosen.append(index)
    rows = sorted(basis)
    mask = sum(1 << row for row in rows) << height
    inverse = np.zeros((len(rows), len(rows)), np.uint8)
    for position, row in enumerate(rows):
        while rest := (basis[row] & mask) ^ (1 << (row + height)):
            basis[row] ^= basis[rest.bit_length() - 1 - height]
        packed = np.frombuffer(basis[row].to_bytes(height // 4 + 1, "little"), np.uint8)
        inverse[:, position] = np.unpackbits(packed, count=len(rows), bitorder="little")
    return rows, chosen, inverse
