"""Finding the block of samples in a table, between whatever text surrounds it."""

import re
from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from jaxrx.captures.formats.rate import is_timing
from jaxrx.captures.formats.tables.dialect import SEPARATORS, SPACES, Dialect, is_clock
from jaxrx.captures.formats.tables.lines import Lines
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS, MAX_CHANNELS, MAX_TABLE_CELLS, check_size

SIDE_ROWS = 64  # settings may stand beside this many of the first rows
_STRAY_ROWS = 16  # so many lines of a header may resemble samples
_PAGE_LINES = 2048
_FEW_ROWS = 8  # fewer, among more lines of text, are not a table
_NO_BLOCK = "it is text with no block of numbers: a row for each sample, a column for each channel"
_NUMBER_START = re.compile(r"[-+.,]?\d")
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]?|#{3,}|(?i:n/?a|null|none)|[-?]")
_GARBLED = re.compile(r"[-+]?\d+[.,]\d*[^\s\d]{1,2}\d*")  # such as 0.1x4
_SPOILT = re.compile(r"S.*|[_?]*\?[_?]*|[_?n]*[SV][_?nSV]*")  # in the marks of `_mark`
_UNUSUAL = re.compile(r"[^0-9eE+\-.,;|\s]")


class _RowKind(IntEnum):
    BLANK = 0
    TEXT = 1
    GAPS = 2  # numbers, with some cells empty
    FULL = 3


@dataclass(frozen=True)
class Block:
    """A table's samples, rows by columns. `positions` counts cells and `rows` counts lines."""

    values: np.ndarray
    is_empty: np.ndarray
    positions: tuple[int, ...]
    rows: np.ndarray
    notes: tuple[str, ...]


def find_block(lines: Lines, dialect: Dialect) -> Block:
    """The one run of lines that have numbers where most of the table's lines have them."""
    positions = _usual_positions(lines.sample(), dialect)
    check_size("the number of columns", len(positions), MAX_CHANNELS)
    check_size("the number of cells", len(positions) * len(lines), MAX_TABLE_CELLS)
    values, is_empty, kinds = _parse(lines, dialect, positions)
    rows = _longest_run(kinds, lines, dialect, positions)
    rows = rows[_leading_labels(values[rows[:256]], len(rows)) :]
    if len(rows) < min(_FEW_ROWS, int((kinds == _RowKind.TEXT).sum()) - 1):
        raise InputError(_NO_BLOCK)
    if len(positions) > max(len(rows), MAX_ARRAY_CHANNELS):
        raise InputError(
            f"it is not clear which way time runs in its {len(rows):,} rows of {len(positions):,} "
            "numbers; save each channel as one column"
        )
    if len(rows) > 1 and _is_unfinished(lines, dialect, rows, positions):
        rows = rows[:-1]
    notes = [_layout(rows, len(positions), dialect)]
    if (
        re.search(r"\d\d", above := lines[_above(rows[0], lines)])
        or _RowKind.FULL in kinds[: rows[0]]
    ):
        notes.append(f"The last line taken as a header is {above.strip()[:60]!r}.")
    if (kinds[rows[-1] + 1 :] != _RowKind.BLANK).any():
        notes.append(f"What follows line {rows[-1] + 1:,} is unfinished or not samples.")
    return Block(values[rows], is_empty[rows], positions, rows, tuple(notes))


def _layout(rows: np.ndarray, count: int, dialect: Dialect) -> str:
    between = SEPARATORS[dialect.separator]
    columns = "one column" if count == 1 else f"{count} columns separated by {between}"
    commas = ", with decimal commas" if dialect.decimal == "," else ""
    return f"Read lines {rows[0] + 1:,} to {rows[-1] + 1:,} as {columns}{commas}."


def _usual_positions(sample: list[str], dialect: Dialect) -> tuple[int, ...]:
    """Which cells are numbers. A line counts for less the more of it is words."""
    votes: dict[tuple[int, ...], float] = defaultdict(float)
    for cells in map(dialect.split, sample):
        if found := tuple(n for n, cell in enumerate(cells) if dialect.number(cell) is not None):
            votes[found] += (len(found) / sum(map(bool, cells))) ** 3
    if not votes:
        raise InputError(_NO_BLOCK)
    # A channel that is shorter than the others, or full of holes, still counts.
    usual = max(votes, key=lambda found: (votes[found], len(found)))
    wider = [
        found
        for found in votes
        if found[: len(usual)] == usual and votes[found] > max(votes[usual] / 4, 3)
    ]
    return max(wider, key=len, default=usual)


def _parse(
    lines: Lines, dialect: Dialect, positions: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For every line: its values, which of its cells are empty, and what kind of row it is."""
    values = np.zeros((len(lines), len(positions)))
    is_empty = np.zeros(values.shape, bool)
    kinds = np.full(len(lines), _RowKind.FULL, np.int8)
    is_longer, after = np.zeros(len(lines), bool), positions[-1] + 1
    for first in range(0, len(lines), _PAGE_LINES):
        page = lines.text(first, first + _PAGE_LINES)
        if (plain := _parse_plain(page, dialect, positions)) is not None:
            values[first : first + len(plain)] = plain
            continue
        for number, line in enumerate(page.split("\n"), first):
            cells = dialect.split(line)
            *wanted, beyond = (cells[n] if n < len(cells) else "" for n in (*positions, after))
            row: list[Any] = [dialect.number(cell) if cell else 0 for cell in wanted]
            if None in row or not any(wanted):
                kinds[number] = _RowKind.TEXT if cells else _RowKind.BLANK
                continue
            if values.dtype.kind != "c" and complex in map(type, row):
                values = values.astype(complex)
            values[number], is_longer[number] = row, dialect.number(beyond) is not None
            if not all(wanted):
                kinds[number], is_empty[number] = _RowKind.GAPS, [not cell for cell in wanted]
    # Far from the top, a row that gains a number is two rows run together or a number split in two.
    full = np.flatnonzero(kinds == _RowKind.FULL)[SIDE_ROWS:]
    kinds[full[1:][is_longer[full[1:]] & ~is_longer[full[:-1]]]] = _RowKind.TEXT
    return values, is_empty, kinds


def _parse_plain(page: str, dialect: Dialect, positions: tuple[int, ...]) -> np.ndarray | None:
    """A page of nothing but full rows of plain numbers, at NumPy's speed; None for any other."""
    separator = None if dialect.separator == SPACES else dialect.separator
    if _UNUSUAL.search(page) or not re.search("[0-9]", page):
        return None
    if dialect.decimal == ",":
        if "." in page or separator == ",":
            return None
        page = page.replace(",", ".")
    indent = dialect.separator * positions[0]
    if (indent and not separator) or f"\n{page}".count(f"\n{indent}") != page.count("\n") + 1:
        return None
    rows = [row[len(indent) :].rstrip(f"{dialect.separator} ") for row in page.split("\n")]
    try:
        values = np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(rows), len(positions)) else None


def _longest_run(
    kinds: np.ndarray, lines: Lines, dialect: Dialect, positions: tuple[int, ...]
) -> np.ndarray:
    """The line numbers of the samples. Numbers beyond a line of text are refused, not dropped."""
    full, text = np.flatnonzero(kinds == _RowKind.FULL), np.flatnonzero(kinds == _RowKind.TEXT)
    if not len(full):
        raise InputError(_NO_BLOCK)
    runs = text.searchsorted(full)
    run = int(np.bincount(runs).argmax())
    before, after = np.count_nonzero(runs < run), np.count_nonzero(runs > run)
    if after:
        raise _interrupted(int(text[run]), lines)
    first = int(full[before])
    head = [dialect.split(lines[n]) for n in full[before:][:_STRAY_ROWS]]

    def marks(number: int) -> str:
        cells = dialect.split(lines[number])
        return "".join(_mark(cells, n, head, dialect) for n in positions)

    last, strays = _above(first, lines), full[:before][-_STRAY_ROWS:]
    is_cut_off = any(marks(n)[0] == "S" and first - n <= _FEW_ROWS // 2 for n in strays)
    if is_cut_off or before > _STRAY_ROWS or (before and marks(text[run - 1])[0] in "SVn?"):
        raise _interrupted(int(text[run - 1]), lines)
    is_labelled = "S" in marks(last) and not marks(_above(last, lines)).strip("w")
    is_spoilt = is_labelled or _SPOILT.fullmatch(marks(last))
    if is_spoilt and not any(map(is_timing, dialect.split(lines[last]))):
        raise _interrupted(last, lines)
    stop = text[run] if run < len(text) else len(kinds)
    return first + np.flatnonzero(kinds[first:stop] != _RowKind.BLANK)


def _above(number: int, lines: Lines) -> int:
    """The line above another, past one that is blank."""
    return number - (1 if lines[number - 1].strip() else 2)


def _mark(cells: list[str], at: int, head: list[list[str]], dialect: Dialect) -> str:
    """What a cell is: a Sample, printed like those in its column of the `head` rows and about as
    large; another Value; some other number (n); no value (?); a word; empty (_); or absent (.)."""
    if at >= len(cells) or not (cell := cells[at]):
        return "_" if at < len(cells) else "."
    column = [cell, *(row[at] for row in head)]
    shape, *shapes = (re.sub(r"[-+]?\d+", "0", each) for each in column)
    size, *sizes = (abs(dialect.number(each) or 0) for each in column)
    is_near = abs(size - sizes[0]) <= 4 * np.ptp(sizes) and bool(cells[0]) == bool(head[0][0])
    if is_near and (shape in shapes or cell == "0") and (not at or dialect.is_value(cell)):
        return "S"
    if is_clock(cell) or not _NUMBER_START.match(cell):
        return "?" if _NO_VALUE.fullmatch(cell) else "w"
    return "V" if dialect.is_value(cell) else "?" if _GARBLED.fullmatch(cell) else "n"


def _interrupted(number: int, lines: Lines) -> InputError:
    return InputError(
        f"line {number + 1:,} ({lines[number].strip()[:60]!r}) is not like the rows of numbers "
        "next to it; repair or delete it, or save each block of samples in its own file"
    )


def _leading_labels(head: np.ndarray, count: int) -> int:
    """How many of the first rows are a header made of numbers."""
    first, rest = head[0].real, head[1:].real
    if len(rest) < 8 or (rest[8:] == rest[8:].round()).all():
        return 0
    if len(first) > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all():
        is_whole = (rest == rest.round()).any(axis=0)
        return int(not is_whole[1:].any())  # columns named by number, as pandas leaves them
    if len(first) == 1 and count - first[0] in range(1, 9) and first[0] > abs(rest[8:]).max() * 10:
        return int(count - first[0])  # the record's length, then a few settings
    return 0


def _is_unfinished(
    lines: Lines, dialect: Dialect, rows: np.ndarray, positions: tuple[int, ...]
) -> bool:
    """Whether the text stops inside its last row: ``1.25`` may be the start of ``1.25e-06``."""
    if lines.is_terminated or rows[-1] != len(lines) - 1:
        return False
    *others, last = map(dialect.split, lines.between(rows[-256:][0], len(lines)))
    if len(last) <= positions[-1]:
        return True
    *others_cells, cell = (
        row[positions[-1]] for row in [*others, last] if len(row) > positions[-1]
    )
    if all("e" in other.lower() for other in others_cells) and "e" not in cell.lower():
        return True
    *tails, tail = (len(each.lstrip("+-0123456789")) for each in [*others_cells, cell])
    return bool(tails) and tail < 2 * min(tails) - max(tails)
