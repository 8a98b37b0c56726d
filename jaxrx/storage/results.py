"""results.csv, and the folder in which a run keeps it with its settings and checkpoint."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import TypeAdapter, ValidationError

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming, replacing
from jaxrx.common.text import printable, read_text
from jaxrx.storage.documents import Document, read_json
from jaxrx.storage.settings.stored import WithSettings

_TABLE, _SETTINGS, _CHECKPOINT, _LOCK = "results.csv", "settings.json", "checkpoint.json", ".lock"
_FORMULA = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts so


@dataclass(frozen=True)
class Point:
    """One receiver at one SNR: a row of results.csv. `ser_low` and the like are 95% limits.

    `information` is what the LLRs carry, in bits per bit: 1 less their cross-entropy. It is
    negative for a receiver that is sure and wrong, and NaN for counts that were stored without it.
    `snr_db` lies on the `axis`: "snr", "background", "geometric" or "ebn0".
    """

    receiver: str
    snr_db: float
    frames: int
    frame_errors: int
    bits: int
    bit_errors: int
    symbols: int
    symbol_errors: int
    fer: float
    ber: float
    ser: float
    fer_low: float
    fer_high: float
    ber_low: float
    ber_high: float
    ser_low: float
    ser_high: float
    nmse_db: float
    non_finite_frames: int
    bound: bool
    finished: bool
    information: float = math.nan
    axis: str = "snr"

    def format_rate(self, metric: str) -> str:
        """A rate for people to read. With no errors, it is the upper limit."""
        rate = getattr(self, metric)
        return f"{rate:.2e}" if rate else f"<{getattr(self, f'{metric}_high'):.1e}"

    def format_limits(self, metric: str) -> str:
        """A rate's 95% limits, for people to read."""
        return " to ".join(f"{getattr(self, f'{metric}_{end}'):.2e}" for end in ("low", "high"))


_POINT = TypeAdapter(Point)


class _TableTag(Document):
    FORMAT = "jaxrx.results"
    # A row has version 3 if its axis is not the total SNR; or else 2 if its label has an
    # apostrophe put before it; or else 1.
    VERSION = 3


class _Settings(WithSettings):
    FORMAT = "jaxrx.settings"


class _RunCheckpoint(Document):
    FORMAT = "jaxrx.checkpoint"

    tallies: list[dict[str, Any]]


def write_points(path: PathLike, points: Iterable[Point]) -> None:
    """Write a CSV file. Its tag is in the last two columns, where no CSV reader trips on it."""
    rows = []
    for point in points:
        version = 3 if point.axis != "snr" else 1 + _is_formula(printable(point.receiver))
        rows.append([*astuple(point), _TableTag.FORMAT, version])
    _write_table(_table_in(path), [field.name for field in fields(Point)], rows)


def write_rows(path: PathLike, rows: Sequence[Mapping[str, Any]], format_name: str) -> None:
    """Write a table of a sweep, tagged as version 1 of its format."""
    _write_table(path, rows[0], ([*row.values(), format_name, 1] for row in rows))


def check_sweep_folder(table: Path, parameters: Sequence[str]) -> None:
    """Refuse to replace the `table` of a sweep over other parameters, or a file that is none."""
    if table.is_file():
        headings = read_text(table).partition("\n")[0].split(",")
        if headings[: len(parameters) + 1] != [*parameters, "receiver"]:
            raise InputError(
                f"{table} is not that of a sweep over {', '.join(parameters)}; "
                "choose another folder"
            )


def _write_table(path: PathLike, headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow([*headings, "format", "version"])
        table.writerows(map(_cell, row) for row in rows)


def _is_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA)


def _table_in(path: PathLike) -> Path:
    return Path(path, _TABLE) if Path(path).is_dir() else Path(path)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" * _is_formula(printable(value)) + printable(value)
    return int(value) if isinstance(value, bool) else value


def read_points(path: PathLike) -> tuple[Point, ...]:
    """The rows of a CSV file, or of the one in a run's folder."""
    path = _table_in(path)
    rows = csv.DictReader(io.StringIO(read_text(path)))
    with naming(path):
        try:
            if "receiver" not in (rows.fieldnames or ()):
                raise InputError(
                    "this is not a results.csv: its first line has no column 'receiver'"
                )
            return tuple(_point(row, rows.line_num) for row in rows)
        except csv.Error as error:
            raise InputError(f"line {rows.reader.line_num} is not valid CSV: {error}") from None


def _point(row: dict[str, Any], line: int) -> Point:
    version = row.get("version") or "1"
    tag = _TableTag.parse(
        {
            "format": row.get("format") or _TableTag.FORMAT,
            "version": int(version) if version.isdecimal() and len(version) < 10 else version,
        }
    )
    label = row["receiver"] or ""
    if (tag.version or 1) >= 2 and _is_formula(label[1:]):
        row["receiver"] = label.removeprefix("'")
    try:
        return _POINT.validate_python({key: value for key, value in row.items() if key})
    except ValidationError as error:
        raise InputError(f"line {line} has no valid {error.errors()[0]['loc'][0]}") from None


class RunFolder:
    """A folder that belongs to one run's `settings`, and to one process at a time."""

    def __init__(self, path: PathLike, settings: Mapping[str, Any]) -> None:
        self.path, self._settings = Path(path), settings
        self.checkpoint = self.path / _CHECKPOINT

    @contextmanager
    def claimed(self) -> Iterator[list[dict[str, Any]]]:
        """Lock the folder and yield the tallies saved in it. The lock dies with its process."""
        lock = FileLock(self.path / _LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"another run is writing to {self.path}; wait for it, or choose another folder"
            ) from None
        except OSError as error:
            cause = "it is a file" if self.path.is_file() else error.strerror
            raise InputError(f"cannot write to {self.path}: {cause}; name a folder") from error
        try:
            for name in (_TABLE, _SETTINGS, _CHECKPOINT):
                for left_by_a_kill in self.path.glob(f".{Path(name).stem}.*.partial.*"):
                    left_by_a_kill.unlink()
            yield self._saved_tallies()
        finally:
            lock.release()

    def save(self, tallies: list[dict[str, Any]], points: Iterable[Point]) -> None:
        """Write the files in an order that leaves a resumable folder after a kill at any time."""
        if not (self.path / _SETTINGS).exists():
            _Settings.write(self.path / _SETTINGS, {"settings": self._settings})
        _RunCheckpoint.write(self.checkpoint, {"tallies": tallies})
        write_points(self.path / _TABLE, points)

    def stored_settings(self) -> dict[str, Any]:
        """The settings in the folder, under today's keys; empty if it has none."""
        if not (self.path / _SETTINGS).is_file():
            return {}
        stored = self._read(_Settings, _SETTINGS)
        with naming(self.path / _SETTINGS):
            return stored.current_settings()

    def settings_of_version_1(self) -> dict[str, Any]:
        """The settings as they stand in the folder; empty unless they are of that version."""
        if not (self.path / _SETTINGS).is_file():
            return {}
        stored = self._read(_Settings, _SETTINGS)
        return stored.settings if stored.version == 1 else {}

    def _saved_tallies(self) -> list[dict[str, Any]]:
        present = {name for name in (_TABLE, _SETTINGS, _CHECKPOINT) if (self.path / name).exists()}
        if _SETTINGS in present:
            stored = self._read(_Settings, _SETTINGS)
            with naming(self.path / _SETTINGS):
                objection = stored.objection(self._settings)
            if objection:
                raise InputError(f"{self.path} {objection}, or choose another folder")
        if present <= {_SETTINGS}:
            return []
        if missing := {_SETTINGS, _CHECKPOINT} - present:
            raise InputError(
                f"{self.path} has {' and '.join(sorted(present))} but no {min(missing)}, so its "
                "run cannot be resumed; choose another folder, or delete those files"
            )
        return self._read(_RunCheckpoint, _CHECKPOINT).tallies

    def _read(self, kind: type[Document], name: str) -> Any:
        content = read_json(self.path / name)
        with naming(self.path / name):
            return kind.parse(content)
