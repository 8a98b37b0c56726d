"""What a running sweep shows: a line for each finished point and, on a terminal, a bar."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from jaxrx.storage.results import Point


class Display:
    """Progress on stderr. If it is not `shown`, nothing is printed."""

    def __init__(self, shown: bool, metric: str) -> None:
        self._metric = metric
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
            disable=not (shown and self._console.is_terminal),
        )
        self._bar = self._bars.add_task("compiling", total=1)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep the bar on the screen."""
        with self._bars:
            yield

    def say(self, text: str) -> None:
        """Print a line above the bar."""
        self._console.print(text, soft_wrap=True, emoji=False)

    def advance(self, snr_db: float, frames: int, share_done: float) -> None:
        """Move the bar of the whole sweep."""
        text = f"{snr_db:g} dB, {frames:,} frames"
        self._bars.update(self._bar, description=text, completed=share_done)

    def report(self, point: Point) -> None:
        """Print a finished point."""
        self.say(
            f"{point.receiver} at {point.snr_db:g} dB: {self._metric.upper()} "
            f"{point.format_rate(self._metric)}, {point.frame_errors:,} of {point.frames:,} "
            "frames wrong"
        )
