"""Checks of what users pass to a code or a decoder."""

import operator
from fractions import Fraction
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Integer
from scipy import sparse

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CODE_LENGTH, MAX_CODE_TABLE, check_size


def whole_number(what: str, value: Any) -> int:
    """`value` as a Python integer."""
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{what} is {value!r}; it must be an integer") from None


def whole_numbers(what: str, values: Any, axes: int = 1) -> Integer[np.ndarray, "..."]:
    """`values` as an array of integers with so many `axes`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length") from None
    is_whole = array.dtype.kind in "iuf" and (abs(array) < 2**53).all() and not (array % 1).any()
    if array.ndim != axes or not is_whole:
        raise InputError(
            f"{what} must be a {'list' if axes == 1 else 'table'} of integers, but has shape "
            f"{array.shape} and type {array.dtype}"
        )
    return array.astype(np.int64)


def code_rate(rate: Any) -> Fraction:
    """A rate given as a number, or as text such as "2/3"."""
    try:
        share = Fraction(str(rate))
    except (ValueError, ZeroDivisionError):
        share = Fraction(0)
    if not 0 < share < 1:
        raise InputError(f'the code rate is {rate!r}; give one between 0 and 1, as 0.5 or "2/3"')
    return share


def positions(what: str, given: Any, size: int) -> Integer[np.ndarray, " count"]:
    """Indices into `size` bits. A single number means the last so many."""
    if np.isscalar(given):
        count = whole_number(f"the number of {what}", given)
        check_size(f"the number of {what}", count, size, least=0)
        return np.arange(size - count, size)
    indices = whole_numbers(f"the list of {what}", given)
    if len(strays := indices[(indices < 0) | (indices >= size)]):
        raise InputError(f"the {what} include {strays[0]}, but they count from 0 to {size - 1}")
    return indices


def check_last_axis(what: str, values: Array, size: int) -> None:
    """Refuse `values` that do not have `size` entries along the last axis."""
    if values.shape[-1:] != (size,):
        raise InputError(
            f"this code takes {size} {what} along the last axis, but they have shape {values.shape}"
        )


def real_llr(llr: ArrayLike, length: int) -> Float[Array, "*batch length"]:
    """The LLRs of codewords of `length` bits, as an array."""
    llr = jnp.asarray(llr)
    check_last_axis("LLRs", llr, length)
    if jnp.iscomplexobj(llr):
        raise InputError("LLRs are real, but these are complex; demap the symbols first")
    return llr


def check_matrix_shape(checks: int, length: int, widest: int = 1) -> None:
    """Refuse a matrix of this shape, with `widest` ones in its fullest row, if it is too large."""
    check_size("the code length", length, MAX_CODE_LENGTH, least=2)
    check_size("the number of checks", checks, MAX_CODE_LENGTH)
    check_size("the number of checks times their largest degree", checks * widest, MAX_CODE_TABLE)


def parity_check_matrix(matrix: Any) -> sparse.csr_array:
    """A copy of a dense or sparse matrix of zeros and ones, with sorted rows and no stored zero."""
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError("the rows of the parity-check matrix differ in length") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(
            "a parity-check matrix is a two-dimensional array of zeros and ones, but this one has "
            f"shape {matrix.shape} and type {matrix.dtype}"
        )
    check_matrix_shape(*matrix.shape)
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(strays := matrix.data[matrix.data != 1]):
        raise InputError(
            f"the parity-check matrix holds {strays[0]:g}; it may hold only zeros and ones "
            "(a base matrix of shifts goes to `from_base_matrix`)"
        )
    if not matrix.nnz:
        raise InputError("the parity-check matrix is all zeros; it needs at least one check")
    checks, length = matrix.shape
    check_matrix_shape(checks, length, widest=int(np.diff(matrix.indptr).max()))
    return matrix.astype(np.uint8)
