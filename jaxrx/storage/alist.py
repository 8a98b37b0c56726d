"""Parity-check matrices in MacKay's alist format.

The file holds the numbers of columns and rows, the largest degree of each, every column's degree,
every row's, then the rows of each column and the columns of each row, counted from 1.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from jaxrx.codes import LDPCCode
from jaxrx.codes.arguments import check_matrix_shape
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike
from jaxrx.common.text import read_text

_COMMENT = re.compile("[#%].*")
_NUMBERS = np.dtype([("line", np.int32), ("value", np.int32)])
_DIGITS = 9  # fit 32 bits, and exceed every limit


def load_alist(path: PathLike) -> LDPCCode:
    """The code whose parity-check matrix is in an alist file, zero-padded or not.

    Args:
        path: The file.

    Returns:
        The code, as `LDPCCode.from_matrix` makes it.

    Raises:
        InputError: If the file is damaged. The message names the line.
    """
    text = read_text(path)
    try:
        return _code(_parse(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _code(matrix: sparse.csr_array) -> LDPCCode:
    """Some tools write the rows first, which is certain if the matrix otherwise has no codeword."""
    checks, length = matrix.shape
    if checks > length:
        transposed = LDPCCode.from_matrix(matrix.T)
        if transposed.dimension == checks - length:
            return transposed
        warnings.warn(
            f"reading an alist file as {checks} checks on {length} bits, as it declares; if it "
            "lists the checks first, swap the two numbers, degree lists and index lists",
            stacklevel=3,
        )
    return LDPCCode.from_matrix(matrix)


def _parse(text: str) -> sparse.csr_array:
    numbers = _numbers(text)
    header = _take(numbers, 4, "the two sizes and the two largest degrees")
    length, checks, tallest, widest = header["value"].tolist()
    try:
        check_matrix_shape(checks, length)
    except InputError as error:
        raise InputError(f"line {header['line'][0]}: {error}") from None
    columns = _degrees(numbers, "column", length, min(tallest, checks))
    rows = _degrees(numbers, "row", checks, min(widest, length))
    check_matrix_shape(checks, length, int(rows["value"].max()))
    ones, by_rows = int(columns["value"].sum()), int(rows["value"].sum())
    if ones != by_rows:
        raise InputError(
            f"line {rows['line'][0]}: the row degrees add up to {by_rows}, but the column degrees "
            f"from line {columns['line'][0]} add up to {ones}"
        )
    entries = np.fromiter((number for number in numbers if number[1]), _NUMBERS)
    if len(entries) not in (ones, 2 * ones):  # the rows' lists may be left out
        raise _miscount(entries, columns, rows)
    matrix = _lists(entries[:ones], columns["value"], "column", checks).T.tocsr()
    if len(entries) > ones:
        differences = (_lists(entries[ones:], rows["value"], "row", length) != matrix).sum(axis=1)
        lines = entries["line"][ones:].take(rows["value"].cumsum() - rows["value"], mode="clip")
    else:
        differences, lines = np.diff(matrix.indptr) - rows["value"], rows["line"]
    for row in np.flatnonzero(differences):
        raise InputError(f"line {lines[row]}: row {row + 1} disagrees with the columns' lists")
    return matrix


def _numbers(text: str) -> Iterator[tuple[int, int]]:
    """Each number, with the line that it is on."""
    for line, content in enumerate(_COMMENT.sub("", text).split("\n"), start=1):
        for word in content.split():
            if not (word.isascii() and word.isdigit() and len(word) <= _DIGITS):
                raise InputError(
                    f"line {line}: found {word[:20]!r}, but an alist file holds only unsigned "
                    f"integers of up to {_DIGITS} digits, and comments that start with #"
                )
            yield line, int(word)


def _take(numbers: Iterator[tuple[int, int]], count: int, what: str) -> np.ndarray:
    taken = np.fromiter(islice(numbers, count), _NUMBERS)
    if len(taken) < count:
        where = f"line {taken['line'][-1]}: " if len(taken) else ""
        raise InputError(f"{where}the file ends with {len(taken)} of {count} numbers for {what}")
    return taken


def _degrees(numbers: Iterator[tuple[int, int]], kind: str, count: int, most: int) -> np.ndarray:
    degrees = _take(numbers, count, f"the {kind} degrees")
    for index in np.flatnonzero(degrees["value"] > most):
        line, degree = degrees[index]
        raise InputError(
            f"line {line}: {kind} {index + 1} has degree {degree}, but the header allows {most}"
        )
    return degrees


def _lists(entries: np.ndarray, degrees: np.ndarray, kind: str, size: int) -> sparse.csr_array:
    """The matrix with a row for each list of indices from 1 to `size`."""
    owners = np.repeat(np.arange(len(degrees)), degrees)
    indices = entries["value"] - 1
    repeated = np.ones(len(entries), bool)
    repeated[np.unique(owners * size + indices, return_index=True)[1]] = False
    for wrong, fault in ((indices >= size, f"but the last is {size}"), (repeated, "a second time")):
        for at in np.flatnonzero(wrong):
            line, index = entries[at]
            raise InputError(f"line {line}: {kind} {owners[at] + 1} lists index {index} {fault}")
    return sparse.csr_array((np.ones(len(entries)), (owners, indices)), (len(degrees), size))


def _miscount(entries: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> InputError:
    """The error for too many or too few indices, placed by taking each line as one list."""
    lists = (
        (f"{kind} {index + 1}", degrees["value"][index])
        for kind, degrees in (("column", columns), ("row", rows))
        for index in np.flatnonzero(degrees["value"])
    )
    line = rows["line"][-1]
    for line, count in Counter(entries["line"].tolist()).items():
        name, degree = next(lists, (None, 0))
        if name is None:
            return InputError(f"line {line}: there are numbers after the last row's list")
        if count != degree:
            return InputError(
                f"line {line}: {name} has degree {degree} but lists {count} "
                "(indices count from 1, and zeros are padding)"
            )
    return InputError(f"line {line}: the file ends before the list of {next(lists)[0]}")
