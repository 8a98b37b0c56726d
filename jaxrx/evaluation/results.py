"""The outcome of an evaluation: a point for each receiver and SNR."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from jaxrx.common.errors import unknown_choice
from jaxrx.common.files import PathLike
from jaxrx.evaluation.metrics import RATES, Curve, SnrNeeded, check_metric, check_rate
from jaxrx.storage.results import Point, read_points, write_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Results:
    """The rows of results.csv. Iterate for all, or index with ``results[label, snr_db]``.

    Attributes:
        points: One for each receiver and SNR, with the columns of results.csv as attributes.
        metric: What methods report by default: "ser", "ber", "fer", "nmse_db" or "information".
        complete: False if a time limit cut the run short.
    """

    points: tuple[Point, ...]
    metric: str = "ser"
    complete: bool = True

    @classmethod
    def load(cls, path: PathLike, metric: str = "ser") -> Self:
        """Read stored results.

        Args:
            path: A results.csv, or the folder of a run.
            metric: What methods report by default.

        Returns:
            The results.

        Raises:
            InputError: If the file is missing, damaged or from a newer jaxrx.
        """
        points = read_points(path)
        return cls(points, metric, all(point.finished for point in points))

    def save(self, path: PathLike) -> None:
        """Write a CSV file at `path`, or results.csv if that is a folder."""
        write_points(path, self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __getitem__(self, key: tuple[str, float]) -> Point:
        label, snr_db = key
        points = self._points_of(label)
        for point in points:
            if math.isclose(point.snr_db, snr_db, abs_tol=1e-6):
                return point
        raise unknown_choice(f"SNR of {label}", snr_db, [f"{p.snr_db:g}" for p in points])

    @property
    def labels(self) -> list[str]:
        """The receivers, in the order they were given."""
        return list(dict.fromkeys(point.receiver for point in self.points))

    @property
    def axis(self) -> str:
        """What the SNRs hold the signal against: "snr", "background", "geometric" or "ebn0"."""
        return self.points[0].axis if self.points else "snr"

    def curve(self, label: str, metric: str | None = None) -> Curve:
        """One receiver's curve.

        Args:
            label: The receiver.
            metric: What to follow over the SNR.

        Returns:
            The arrays `snr_db`, `value`, `low` and `high`, each of shape ``(points,)``. Only error
            rates have 95% limits; the others' equal their value.
        """
        metric = check_metric(metric or self.metric)
        limits = [f"{metric}_low", f"{metric}_high"] if metric in RATES else [metric] * 2
        points = self._points_of(label)
        columns = ("snr_db", metric, *limits)
        return Curve(*(np.array([getattr(point, name) for point in points]) for name in columns))

    def snr_at(self, label: str, rate: float, metric: str | None = None) -> float:
        """The SNR of `snr_needed`, without its limits.

        Args:
            label: The receiver.
            rate: The target, between 0 and 1.
            metric: "ser", "ber" or "fer".

        Returns:
            The SNR in dB, or NaN if the points do not span the rate.
        """
        return self.snr_needed(label, rate, metric).snr_db

    def snr_needed(self, label: str, rate: float, metric: str | None = None) -> SnrNeeded:
        """The SNR from which a curve stays below an error rate, with its limits.

        The logarithm of the rate is interpolated. If the next point has no errors there is nothing
        to interpolate to, and that point's SNR is given. The limits are where the curve's own 95%
        limits cross the rate; they do not cover the bend of the curve between two points.

        Args:
            label: The receiver.
            rate: The target, between 0 and 1.
            metric: "ser", "ber" or "fer".

        Returns:
            `snr_db`, `low` and `high`, in dB on the results' axis. Where the points do not span
            the rate, the SNR is NaN and a limit may be infinite.
        """
        curve = self.curve(label, check_metric(metric or self.metric, RATES))
        # A point without errors has a loose limit, which does not undo one at a lower SNR.
        upper = np.where(curve.value > 0, curve.high, np.minimum.accumulate(curve.high))
        low, high = (_crossing(curve.snr_db, each, check_rate(rate)) for each in (curve.low, upper))
        middle = _crossing(curve.snr_db, curve.value, rate)
        is_spanned = math.isfinite(middle[0] - middle[1])
        return SnrNeeded(middle[1] if is_spanned else math.nan, low[0], high[1])

    def draw(
        self, axes: "Axes", metric: str | None = None, labels: Iterable[str] | None = None
    ) -> None:
        """Draw curves onto matplotlib axes, beside any that are there.

        Args:
            axes: Where to draw.
            metric: What to draw.
            labels: The receivers to draw; by default all.
        """
        from jaxrx.evaluation.plot import draw_curves  # matplotlib is slow to import

        chosen = {label: self.curve(label, metric) for label in labels or self.labels}
        bounds = {point.receiver for point in self.points if point.bound}
        draw_curves(axes, chosen, bounds, metric or self.metric, self.axis)

    def plot(
        self, *paths: PathLike, metric: str | None = None, title: str | None = None
    ) -> "Figure":
        """Draw all curves in a new figure.

        Args:
            *paths: Where to save it, as PNG, PDF or SVG by the suffix.
            metric: What to draw.
            title: A line above the plot.

        Returns:
            The matplotlib figure.
        """
        from jaxrx.common.plotting import new_figure, save_figure

        figure, (axes,) = new_figure()
        self.draw(axes, metric)
        axes.set_title(title or "", fontsize=10, parse_math=False)
        for path in paths:
            save_figure(figure, path)
        return figure

    def _points_of(self, label: str) -> list[Point]:
        if label not in self.labels:
            raise unknown_choice("receiver", label, self.labels)
        return sorted((p for p in self.points if p.receiver == label), key=lambda p: p.snr_db)


def _crossing(snr_db: np.ndarray, values: np.ndarray, rate: float) -> tuple[float, float]:
    """The least and the greatest SNR at which the values may fall below `rate` for good."""
    above = np.flatnonzero(values > rate)
    if len(above) == 0:
        return -math.inf, float(snr_db[0])
    if above[-1] == len(values) - 1:
        return float(snr_db[-1]), math.inf
    pair = [above[-1] + 1, above[-1]]
    if values[pair[0]] == 0:
        return float(snr_db[pair[1]]), float(snr_db[pair[0]])
    crossing = float(np.interp(math.log(rate), np.log(values[pair]), snr_db[pair]))
    return crossing, crossing
