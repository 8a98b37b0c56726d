"""Talking to the user: results on stdout; progress, warnings and errors on stderr.

Everything passes `printable` on its way, since it may quote a file.
"""

import math
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from jaxrx.common.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress

    from jaxrx.captures import Capture


def say(text: str = "") -> None:
    """Print a line of the result."""
    _print(text, sys.stdout)


def warn(text: str) -> None:
    """Tell of something that may make the result wrong."""
    _print(f"warning: {text}", sys.stderr)


def error(text: str) -> None:
    """Tell why a command stops."""
    _print(f"error: {text}", sys.stderr)


def discard(stream: TextIO) -> None:
    """Send the rest of a stream nowhere, after its reader has gone."""
    os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), stream.fileno())
    os.close(nowhere)


def _print(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # as after `| head`: the work goes on, and its files are written
        discard(stream)


def describe(path: Path, capture: "Capture") -> None:
    """Print how a file was understood."""
    kind = "complex" if capture.is_complex else "real"
    rate = f" at {hertz(capture.sample_rate)}" if capture.sample_rate else ""
    say(f"{path}: {len(capture):,} {kind} samples{rate} ({capture.format})")
    for note in capture.notes:
        say(f"  {note}".replace("\n", " "))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table, at its full width however narrow the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = [Column(printable(heading), justify="right") for heading in headings]
    layout = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
    for row in rows:
        layout.add_row(*map(printable, row))
    Console(width=1000, markup=False, emoji=False).print(layout)


def progress() -> "Progress":
    """Progress bars that appear only on a terminal, and vanish when they are done."""
    from rich.console import Console
    from rich.progress import Progress, ProgressColumn, Task
    from rich.text import Text

    class PlainDescription(ProgressColumn):
        def render(self, task: Task) -> Text:
            return Text(printable(task.description))

    terminal = Console(stderr=True)
    return Progress(
        PlainDescription(),
        *Progress.get_default_columns()[1:],
        console=terminal,
        transient=True,
        redirect_stdout=False,
        disable=not terminal.is_terminal,
    )


def hertz(frequency: float) -> str:
    """A frequency in the unit that suits it.

    >>> hertz(48_000), hertz(-2.5e6)
    ('48 kHz', '-2.5 MHz')
    """
    for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(frequency) >= size:
            return f"{frequency / size:.6g} {unit}"
    return f"{frequency:.6g} Hz"


def count(number: int, noun: str) -> str:
    """A number with its noun.

    >>> count(1, "frame"), count(1200, "frame")
    ('1 frame', '1,200 frames')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def decibels(power_ratio: float) -> str:
    """A ratio of powers in dB."""
    return f"{10 * math.log10(power_ratio):.1f} dB"
