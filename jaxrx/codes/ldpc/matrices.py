"""Parity-check matrices from the forms in which codes are published."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Integer
from scipy import sparse

from jaxrx.codes.arguments import check_matrix_shape, whole_number, whole_numbers
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CODE_LENGTH, check_size


def lift(base_matrix: Any, lifting: int) -> sparse.csr_array:
    """Each shift s as a block whose row r has its one in column (r + s) mod `lifting`."""
    shifts = whole_numbers("the base matrix", base_matrix, axes=2)
    check_size("the lifting size", lifting, MAX_CODE_LENGTH)
    if shifts.min(initial=0) < -1:
        raise InputError(
            f"the base matrix holds {shifts.min()}; an entry is a shift from 0 up, "
            "or -1 for an empty block"
        )
    shape = shifts.shape[0] * lifting, shifts.shape[1] * lifting
    check_matrix_shape(*shape, widest=int((shifts >= 0).sum(axis=1).max(initial=1)))
    block_rows, block_columns = np.nonzero(shifts >= 0)
    within = np.arange(lifting)[:, None]
    rows = block_rows * lifting + within
    columns = block_columns * lifting + (within + shifts[block_rows, block_columns]) % lifting
    return sparse.csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), shape)


def shifts_of(matrix: sparse.csr_array, lifting: int) -> Integer[np.ndarray, "rows columns"]:
    """The inverse of `lift`."""
    rows, columns = matrix[::lifting].nonzero()
    shifts = np.full((matrix.shape[0] // lifting, matrix.shape[1] // lifting), -1)
    shifts[rows, columns // lifting] = columns % lifting
    return shifts


def from_lists(checks: Iterable[Any], length: int | None) -> sparse.csr_array:
    """The matrix with a row for each list of bits."""
    if not np.iterable(checks):
        raise InputError(f"the checks are {checks!r}; give a list of each check's bits")
    lists = [whole_numbers(f"check {row}", bits) for row, bits in enumerate(checks)]
    columns = np.concatenate([np.zeros(0, int), *lists])
    rows = np.repeat(np.arange(len(lists)), [len(bits) for bits in lists])
    if length is None:
        length = int(columns.max(initial=0)) + 1
    check_matrix_shape(len(lists), whole_number("the code length", length))
    for at in np.flatnonzero((columns < 0) | (columns >= length)):
        raise InputError(
            f"check {rows[at]} holds bit {columns[at]}, but bits count from 0 to {length - 1}"
        )
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(lists), length))
    for row, bit in zip(*(matrix > 1).nonzero(), strict=True):
        raise InputError(f"check {row} lists bit {bit} twice; leave out any padding")
    return matrix
