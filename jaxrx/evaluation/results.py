"""The outcome of an evaluation: a point for each receiver and SNR."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.files import PathLike
from jaxrx.evaluation.metrics import RATES, Curve, check_metric
from jaxrx.storage.results import Point, read_points, write_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Results:
    """The rows of results.csv. Iterate for all, or index with ``results[label, snr_db]``.

    A method's `metric` is "ser", "ber", "fer", "nmse_db" or "information"; by default, this
    object's. `complete` is false if a time limit cut the sweep short.
    """

    points: tuple[Point, ...]
    metric: str = "ser"
    complete: bool = True

    @classmethod
    def load(cls, path: PathLike, metric: str = "ser") -> Self:
        """Read a results.csv, or the one in a run's folder."""
        points = read_points(path)
        return cls(points, metric, all(point.finished for point in points))

    def save(self, path: PathLike) -> None:
        """Write a CSV file, or results.csv in a folder that exists."""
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

    def curve(self, label: str, metric: str | None = None) -> Curve:
        """One receiver's curve. Only error rates have limits; the others' equal their value."""
        metric = check_metric(metric or self.metric)
        limits = [f"{metric}_low", f"{metric}_high"] if metric in RATES else [metric] * 2
        points = self._points_of(label)
        columns = ("snr_db", metric, *limits)
        return Curve(*(np.array([getattr(point, name) for point in points]) for name in columns))

    def snr_at(self, label: str, rate: float, metric: str | None = None) -> float:
        """The SNR from which a curve stays below `rate`, or NaN if its points do not span that.

        The logarithm of the rate is interpolated. If the next point has no errors there is nothing
        to interpolate to, and the answer is that point's SNR.
        """
        if not 0 < rate < 1:
            raise InputError(f"an error rate lies between 0 and 1; got {rate}")
        curve = self.curve(label, check_metric(metric or self.metric, RATES))
        above = np.flatnonzero(curve.value > rate)
        if len(above) == 0 or above[-1] == len(curve.value) - 1:
            return math.nan
        pair = [above[-1] + 1, above[-1]]
        if curve.value[pair[0]] == 0:
            return float(curve.snr_db[pair[0]])
        return float(np.interp(math.log(rate), np.log(curve.value[pair]), curve.snr_db[pair]))

    def draw(
        self, axes: "Axes", metric: str | None = None, labels: Iterable[str] | None = None
    ) -> None:
        """Draw the curves with these `labels`, by default all, onto matplotlib axes."""
        from jaxrx.evaluation.plot import draw_curves  # matplotlib is slow to import

        chosen = {label: self.curve(label, metric) for label in labels or self.labels}
        bounds = {point.receiver for point in self.points if point.bound}
        draw_curves(axes, chosen, bounds, metric or self.metric)

    def plot(
        self, *paths: PathLike, metric: str | None = None, title: str | None = None
    ) -> "Figure":
        """A figure of all curves, saved to each path, as PNG, PDF or SVG by its suffix."""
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
