"""What the text above and beside a table's samples says: names, units and settings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from jaxrx.captures.formats.channels import named_parts
from jaxrx.captures.formats.rate import Setting, is_timing
from jaxrx.captures.formats.tables.block import SIDE_ROWS, Block
from jaxrx.captures.formats.tables.dialect import SEPARATORS, SPACES, Dialect
from jaxrx.captures.formats.tables.lines import Lines
from jaxrx.captures.formats.units import hertz_in, names_time, seconds_in, split_unit

_HEADER_LINES = 512
_LABEL_ROWS = 3
_LONGEST_LABEL = 120
_OTHER_UNITS = re.compile(r"[munµμk]?(v|volts?|a|amps?|amperes?|pa)|db\w*|sequence|counts?", re.I)
_QUANTITY = re.compile(r"([+-]?[\d.,]+(?:[eE][+-]?\d+)?)\s*(\D*)")


@dataclass(frozen=True)
class TableHeader:
    """A name and a unit for each column, either of which may be empty, and the settings."""

    names: list[str]
    units: list[str]
    settings: list[Setting]


def read_header(lines: Lines, dialect: Dialect, block: Block) -> TableHeader:
    """Read the lines above a block, and the cells beside its first rows."""
    first = int(block.rows[0])
    above = [line for line in lines.between(first - _HEADER_LINES, first) if dialect.split(line)]
    names, units = _labels(above[-_LABEL_ROWS:], dialect, block.positions)
    beside = [
        ["" if n in block.positions else cell for n, cell in enumerate(dialect.split(line))]
        for line in lines.between(first, first + SIDE_ROWS)
    ]
    rows = [_setting_cells(line, dialect) for line in above]
    for row in rows:  # LabVIEW states an interval above each channel, even an empty one
        if row[0] == "Delta_X" and len(row) > block.positions[-1]:
            row[:] = [cell for n in block.positions if n and row[n] for cell in (row[0], row[n])]
    return TableHeader(names, units, list(_settings(_pairs(rows + beside), dialect)))


def _labels(
    lines: list[str], dialect: Dialect, positions: tuple[int, ...]
) -> tuple[list[str], list[str]]:
    """The nearest row of names above the samples, and the units in or near it."""
    blank = [""] * len(positions)
    rows = []
    for line in reversed(lines):
        cells = _label_cells(line, dialect, positions)
        if is_timing(cells[0]):
            break  # a setting, so there are no labels above it
        if any(cells) and not any(map(dialect.is_value, cells)):
            rows.append(cells)
    units = next(filter(_are_units, rows), blank)
    others = [cells for cells in rows if cells is not units and cells[-1]]
    telling = (cells for cells in others if named_parts(cells) or names_time(cells[0]))
    names = next(telling, others[0] if others else units)
    if units is blank and rows and names is not rows[0] and names is not blank:
        units = [f"({cell})" if re.search(r"\w", cell) else "" for cell in rows[0]]  # unknown ones
    return names, [
        split_unit(name)[1] or _unit(unit) or split_unit(unit)[1]
        for name, unit in zip(names, units, strict=True)
    ]


def _are_units(cells: list[str]) -> bool:
    return any(map(_unit, cells)) and all(map(_unit, filter(None, cells[1:])))


def _label_cells(line: str, dialect: Dialect, positions: tuple[int, ...]) -> list[str]:
    """A line's cells above the columns. A script's header may have separators of its own."""
    line = line.lstrip("#%!/")
    cells = dialect.split(line)
    width = positions[-1] + 1
    if len(cells) != width and (len(cells) == 1 or dialect.separator == SPACES):
        others = [re.split(r"\s{2,}", line.strip())] + [Dialect(s).split(line) for s in SEPARATORS]
        cells = next((other for other in others if len(other) == width), [])
    return [
        " ".join(cells[n][:_LONGEST_LABEL].split()) if n < len(cells) else "" for n in positions
    ]


def _unit(cell: str) -> str:
    """The unit that is all of a cell, or nothing."""
    name, unit = split_unit(cell)
    if not name:
        return unit
    cell = cell.removeprefix("in ")
    return cell if seconds_in(cell) or hertz_in(cell) or _OTHER_UNITS.fullmatch(cell) else ""


def _setting_cells(line: str, dialect: Dialect) -> list[str]:
    """A line's cells, with ``key: value`` and ``key = value`` parted too."""
    line = line[: 64 * _LONGEST_LABEL]
    cells = dialect.split(line)
    if len(cells) == 1 or dialect.separator == SPACES:
        cells = re.split(r"[\t;]|(?<!\d),|,(?!\d)", line.replace('"', ""))
    parts = [part for cell in cells for part in re.split(r"[:=]", cell.strip(" :="), maxsplit=1)]
    if len(parts) == 1 and (match := re.fullmatch(r"(\D+)\s([+-]?\d.*)", parts[0])):
        parts = [match[1], match[2]]
    return [part.strip()[:_LONGEST_LABEL] for part in parts]


def _pairs(rows: list[list[str]]) -> Iterator[tuple[str, str, str]]:
    """Each label with its value and the cell after: to its right, or else beneath it."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for n, key in enumerate(row[:SIDE_ROWS]):
            if key and not _QUANTITY.fullmatch(key):
                value, after = [*row[n + 1 : n + 3], "", ""][:2]
                yield key, value, after
                if not _QUANTITY.fullmatch(value) and n < len(below):
                    yield key, below[n], ""


def _settings(pairs: Iterator[tuple[str, str, str]], dialect: Dialect) -> Iterator[Setting]:
    """The pairs, each with a word or else with a number and its unit."""
    for key, value, after in pairs:
        if not (match := _QUANTITY.fullmatch(value)):
            yield Setting(key, value)
            continue
        if value.isdigit() and re.fullmatch(r"\d{3}\D*", after):  # parted at a thousands separator
            continue
        # The samples show which mark is the decimal one, unless they are whole numbers.
        other = Dialect(dialect.separator, "," if dialect.decimal == "." else ".")
        number = dialect.number(match[1]) or other.number(match[1])
        if isinstance(number, float):
            is_unit = seconds_in(after) or hertz_in(after)
            yield Setting(key, number, match[2] or (after if is_unit else ""))
