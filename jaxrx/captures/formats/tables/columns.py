"""From a table's columns to channels with a sample rate."""

from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Self

import numpy as np

from jaxrx.captures.capture import Capture, noted
from jaxrx.captures.formats.axis import UnevenError, even_step, is_axis, is_index
from jaxrx.captures.formats.opening import Options
from jaxrx.captures.formats.rate import timed
from jaxrx.captures.formats.tables.block import Block, find_block
from jaxrx.captures.formats.tables.dialect import find_dialect, is_clock, is_seconds
from jaxrx.captures.formats.tables.header import TableHeader, read_header
from jaxrx.captures.formats.tables.lines import Lines
from jaxrx.captures.formats.tables.spellings import respell
from jaxrx.captures.formats.units import names_time, seconds_in
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS, MAX_TABLE_CELLS, check_size
from jaxrx.common.text import read_text

_OVERRANGE = 9.9e37  # what an instrument that speaks SCPI writes for a value it could not measure
_HALF_DAY = 43_200


@dataclass(frozen=True)
class _Column:
    samples: Capture
    rows: np.ndarray
    unit: str
    is_time: bool

    def head(self, count: int) -> Self:
        return replace(self, samples=self.samples.span(0, count), rows=self.rows[:count])


def read_table(path: Path, options: Options) -> list[Capture]:
    """The columns of a table, other than those of time."""
    text, notes = respell(read_text(path))
    lines, turned = _upright(Lines(text))
    dialect = find_dialect(lines.sample())
    block = find_block(lines, dialect)
    header = read_header(lines, dialect, block)
    cells = dialect.split(lines[block.rows[0]])
    columns = [_column(block, header, n, cells[at]) for n, at in enumerate(block.positions)]
    axes, signals = _sort(columns)
    _check_signals(signals, cells[block.positions[-1] + 1 :])
    length = max(len(each.rows) for each in axes or signals)  # a row without a time is a remark
    notes += turned or block.notes
    channels = [
        noted(each.samples.span(0, length), *notes, channel=each.samples.channel or str(n))
        for n, each in enumerate(signals, 1)
    ]
    if not axes:
        return timed(channels, header.settings, options)
    axis = max(axes, key=lambda each: (each.is_time, not is_index(each.samples)))
    times, unit, rows = axis.samples, axis.unit, axis.rows
    return timed(channels, header.settings, options, times, unit, lambda n: f"line {rows[n] + 1:,}")


def _upright(lines: Lines) -> tuple[Lines, list[str]]:
    """A table whose samples run along a few very long lines, turned so that they run down."""
    if len(lines) > MAX_ARRAY_CHANNELS:
        return lines, []
    texts = lines.between(0, len(lines))
    longest = max(texts, key=len)
    if len(longest) <= 2 * MAX_ARRAY_CHANNELS:
        return lines, []
    dialect = find_dialect([longest[:4096]])
    if len(dialect.split(longest[: 2**14])) <= MAX_ARRAY_CHANNELS:
        return lines, []
    cells = len(texts) * longest.count(dialect.separator)
    check_size("the number of cells", cells, MAX_TABLE_CELLS)
    rows = [row for row in map(dialect.split, texts) if len(row) > MAX_ARRAY_CHANNELS]
    text = "".join("\t".join(row) + "\t\n" for row in zip_longest(*rows, fillvalue=""))
    return Lines(text), ["The samples run along the lines, not down the columns."]


def _column(block: Block, header: TableHeader, index: int, first_cell: str) -> _Column:
    """A column down to its last filled cell. A hole above that is refused if it is read."""
    length = len(block.rows) - int(block.is_empty[::-1, index].argmin())
    values, rows = block.values[:length, index], block.rows[:length]
    if values.dtype.kind == "c" and first_cell.rstrip(")")[-1] not in "ijIJ":
        values = values if values.imag.any() else values.real
    if is_clock(first_cell) and values.dtype.kind == "f" and np.isfinite(values).all():
        values = (np.unwrap(values, period=_HALF_DAY) - values[0]).round(9)
    is_bad = block.is_empty[:length, index] | ~(abs(values) < _OVERRANGE)
    name, unit = header.names[index], "s" if is_seconds(first_cell) else header.units[index]

    def read(start: int, stop: int) -> np.ndarray:
        if is_bad[start:stop].any():
            at = start + int(is_bad[start:stop].argmax())
            fault = "no value" if block.is_empty[at, index] else f"{values[at]:g}"
            raise InputError(
                f"line {rows[at] + 1:,} has {fault} in column {block.positions[index] + 1}; "
                "missing, NaN, infinite and overrange samples cannot be used, so repair them or "
                "choose a span without them"
            )
        return values[start:stop]

    kind = "cf64" if values.dtype.kind == "c" else "f64"
    samples = Capture(read, length, values.dtype, kind, "text", channel=name)
    # Further right, an ending such as that of "V_min" is not enough to make a column time.
    is_time = names_time(name) or is_clock(first_cell)
    is_time |= bool(seconds_in(unit)) and (index == 0 or is_axis(samples.span(0, 64)))
    return _Column(samples, rows, unit, is_time and not samples.is_complex)


def _sort(columns: list[_Column]) -> tuple[list[_Column], list[_Column]]:
    """The columns of time or index, and the others."""
    axes: list[_Column] = []
    signals: list[_Column] = []
    for column in columns:
        is_last_hope = column is columns[-1] and not signals
        if not is_last_hope and (column.is_time or _counts(column, is_first=not (axes or signals))):
            axes.append(column)
        else:
            signals.append(column)
    return axes, signals


def _counts(column: _Column, is_first: bool) -> bool:
    """Whether an unlabelled column is an axis: the first may be uneven, but no other."""
    try:
        return is_axis(column.samples) and (is_first or even_step(column.samples) > 0)
    except UnevenError:
        return False
    except InputError:  # a hole: judge by the rows above it
        half = len(column.rows) // 2
        return is_first and half > 8 and _counts(column.head(half), is_first)


def _check_signals(signals: list[_Column], unread: list[str]) -> None:
    if len(signals) == 1 and (signals[0].is_time or (unread and _counts(signals[0], False))):
        example = f" ({unread[0][:40]!r} is not a number)" if unread else ""
        raise InputError(f"it has a column of times but no column of samples{example}")
