"""How a table separates its cells and spells its numbers."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, zip_longest

from jaxrx.captures.formats.units import seconds_in
from jaxrx.common.errors import InputError

SPACES = " "
# The earlier one wins a tie.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1, "k": 1e3}
_UNIT = f"[{''.join(_PREFIXES)}]?[VAs]"
# Spaces do not part a number from its unit or its imaginary part, nor a name from its unit.
_GAP = re.compile(rf"(?<![\s+-])\s+(?!\s|[+-]\s|{_UNIT}(?:\s|$)|[(\[][^\d+-])")
_CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[ T]+)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)"
    r"(?: ?[AP]M)?(?:Z|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_NOT_FINITE = re.compile(
    r"\(?[+-]?(?:nan|inf|infinity|∞|1\.#\w+)(?:[+-]\S*[ij])?\)?", re.IGNORECASE
)
_LONGEST_NUMBER = 100


@dataclass(frozen=True)
class Dialect:
    """A separator and a decimal mark."""

    separator: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """The cells of a line, without quotes, outer spaces and trailing separators."""
        if self.separator == SPACES:
            cells = _GAP.split(line.strip())
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | complex | None:
        """A cell's value, or None if it is not a number. A time of day gives its seconds.

        >>> [Dialect(";", ",").number(cell) for cell in ("-1.234,5", "1+2,5i", "3 mV", "1.5")]
        [-1234.5, (1+2.5j), 0.003, None]
        """
        if not cell or len(cell) > _LONGEST_NUMBER:
            return None
        real, complex_ = _patterns(self.decimal)
        if real.fullmatch(cell := cell.replace("−", "-")):
            return self._real(cell)
        if match := complex_.fullmatch(cell):
            sign = -1 if match["sign"] == "-" else 1
            return complex(self._real(match["re"] or "0"), sign * self._real(match["im"] or "1"))
        if match := _CLOCK.fullmatch(cell):
            return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        if (match := re.fullmatch(rf"(\S+?) ?({_UNIT})", cell)) and real.fullmatch(match[1]):
            return self._real(match[1]) * _PREFIXES[match[2][:-1]]
        return math.nan if _NOT_FINITE.fullmatch(cell) else None

    def is_value(self, cell: str) -> bool:
        """Whether a cell is a number, other than one that may name a channel."""
        return self.number(cell) is not None and not re.fullmatch(r"\d\d?", cell)

    def _real(self, cell: str) -> float:
        return float(cell.translate(_translation(self.decimal)))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day."""
    return bool(_CLOCK.fullmatch(cell))


def is_seconds(cell: str) -> bool:
    """Whether a number in a cell brings its own unit of time."""
    return is_clock(cell) or bool(seconds_in(re.sub(r".*[\d ]", "", cell)))


@cache
def _patterns(decimal: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}'’\xa0\u202f][0-9]{{3}})+"
    fraction = r"\.[0-9]*" if decimal == "." else ",[0-9]+"
    size = rf"(?:(?:[0-9]+|{grouped})(?:{fraction})?|{mark}[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    imaginary = rf"(?P<sign>[+-]?) ?(?P<im>{size}|(?<=[0-9][+-]))\*?[ijIJ]"
    return (
        re.compile(rf"[+-]?{size}"),
        re.compile(rf"\(?(?:(?P<re>[+-]?{size}) ?(?=[+-])(?:\+ ?(?=-))?)?{imaginary}\)?"),
    )


@cache
def _translation(decimal: str) -> dict[int, int | None]:
    return str.maketrans(f"{decimal}dD", ".ee", ".,'’\xa0\u202f".replace(decimal, ""))


def find_dialect(lines: Sequence[str]) -> Dialect:
    """The dialect in which the most digits of these lines belong to numbers."""
    if (settled := _comma_or_columns(lines)) is not None:
        return settled
    scores, plain = {}, [line for line in lines if re.match(r'[\s"]*[-+.\d]', line)]
    judged = plain if 2 * len(plain) > len(lines) else lines  # "Channel 1" is no vote for spaces
    for separator in SEPARATORS:
        cells = [cell for line in judged for cell in Dialect(separator).split(line)]
        for dialect in (Dialect(separator, "."), Dialect(separator, ",")):
            numbers = "".join(cell for cell in cells if dialect.number(cell) is not None)
            scores[dialect] = sum(map(str.isdigit, numbers))
    best = max(scores, key=scores.__getitem__)
    rows = [
        [cell if best.number(cell) is not None else "" for cell in best.split(line)]
        for line in lines
    ]
    if scores[best] == scores[commas := Dialect(best.separator, ",")]:
        for column in zip_longest(*rows, fillvalue=""):
            _check_thousands(best, column)
        if any("," in cell for row in rows for cell in row):
            return commas
    if best.separator == ",":
        _check_unquoted_commas([row for row in rows if all(row)])
    return best


def _comma_or_columns(lines: Sequence[str]) -> Dialect | None:
    """Decide on rows like ``12,5``, which may be one number or two; None for any other table."""
    lines = [line.strip() for line in lines if line.strip()]
    rows = [line for line in lines if re.fullmatch(r"[-+\d.,eE\s;|\"]+", line)]
    pairs = [match for row in rows if (match := re.fullmatch(r"([+-]?\d{1,18}),(\d+)", row))]
    if not pairs or len(rows) < min(len(lines) / 2, 8):
        return None
    if not all(re.fullmatch(r"[+-]?\d+(,\d+)?", row) for row in rows):
        return None
    columns, decimals = Dialect(","), Dialect(";", ",")
    header = lines[: lines.index(rows[0])]
    names = len(columns.split(header[-1])) if header else 0
    wholes = [int(pair[1]) for pair in pairs]
    if any(re.fullmatch(r"0\d+", pair[2]) or pair[1] == "-0" for pair in pairs):
        return decimals
    if names == 2 or (len(wholes) > 2 and all(a < b for a, b in pairwise(wholes))):
        return columns
    if not any(wholes) or (names == 1 and all(len(pair[2]) == 1 for pair in pairs)):
        return decimals
    raise InputError(
        f"{pairs[0][0]!r} could be two columns or one number with a decimal comma; add a first "
        "line that names both columns, such as 'I,Q', or save it with decimal points"
    )


def _check_thousands(dialect: Dialect, numbers: Sequence[str]) -> None:
    """Refuse ``1,234`` among whole numbers, where either reading fits every cell."""
    marks = ",." if dialect.separator == ";" else ","
    marked = [cell for cell in numbers if any(mark in cell for mark in marks)]
    whole = [cell for cell in numbers if re.fullmatch(r"[+-]?[0-9]{1,3}", cell)]
    if marked and len(whole) > 1 and not any(map(is_clock, marked)):
        raise InputError(
            f"the mark in {marked[0]!r} could be a decimal mark or separate thousands; save the "
            "numbers without thousands separators, or with other than three decimals"
        )


def _check_unquoted_commas(rows: Sequence[list[str]]) -> None:
    """Refuse ``0,001,0,25``, where commas are both separators and decimal marks."""
    if any(mark in cell for row in rows for cell in row for mark in ".,"):
        return
    for row in rows:
        if "-0" in row[:-1] or any(re.fullmatch(r"0\d+([eE].*)?", cell) for cell in row[1:]):
            raise InputError(
                f"{','.join(row)!r} seems to use commas both between columns and as decimal "
                "marks; save it with decimal points, or with tabs or semicolons between columns"
            )
