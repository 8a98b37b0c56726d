"""The outcome of training, and its picture."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Integer

from jaxrx.common.files import PathLike
from jaxrx.common.plotting import COLOURS, line_style, new_figure, save_figure
from jaxrx.link import Link
from jaxrx.receivers import TurboReceiver
from jaxrx.training.choices import SCHEDULE
from jaxrx.training.losses import iterates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKERS = 30  # on a curve of the schedule
_BEFORE: dict[str, Any] = {"linestyle": "", "marker": "+", "markersize": 4, "color": "0.6"}
_AFTER: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 3, "color": COLOURS[0]}


@dataclass(frozen=True, eq=False)
class Training:
    """What `train` returns: the best receiver, and the curves that led to it.

    Attributes:
        receiver: The best, set for the power of the noise that it was trained in.
        start: The receiver as it was given.
        snr_db: The values on the `axis`, in dB.
        best_step: The step that `receiver` is from; 0 if none improved on the start.
        training_loss: For each step, relative to the start's; NaN if the step was skipped.
        validation_steps: The steps after which it was validated, from 0.
        validation_loss: For each validation, relative to the start's.
        error_rates: Held out, ``[validations, snrs]``: BER on a coded link, and SER otherwise.
        link: The link that was simulated, with any constellation and pilots that were learned.
        axis: What `snr_db` measures.
    """

    receiver: Any
    start: Any
    snr_db: tuple[float, ...]
    best_step: int
    training_loss: Float[np.ndarray, " steps"]
    validation_steps: Integer[np.ndarray, " validations"]
    validation_loss: Float[np.ndarray, " validations"]
    error_rates: Float[np.ndarray, "validations snrs"]
    link: Any = None
    axis: str = "snr"

    @property
    def best(self) -> int:
        """The index of the validation at `best_step`."""
        return self.validation_steps.tolist().index(self.best_step)

    @property
    def skipped(self) -> int:
        """The number of steps left out because their loss or gradient was not finite."""
        return int(np.isnan(self.training_loss).sum())

    def plot(self, *paths: PathLike) -> "Figure":
        """Draw the learning curve, any schedule, and any learned constellation and pilots.

        Args:
            *paths: PNG, PDF or SVG files to save it to.

        Returns:
            The figure.
        """
        before, after = self.start.link, self.receiver.link
        panels: list[Callable[[Axes], None]] = [self._draw_curve]
        if iterates(self.receiver):
            panels += [partial(_draw_setting, name, self.start, self.receiver) for name in SCHEDULE]
        if not eqx.tree_equal(before.constellation, after.constellation):
            panels.append(partial(_draw_points, before, after))
        if not eqx.tree_equal(before.grid, after.grid):
            panels.append(partial(_draw_pilots, before, after))
        columns = min(len(panels), 2 if len(panels) < 5 else 3)
        figure, grid = new_figure(-(-len(panels) // columns), columns, panel=(4.2, 2.9))
        for draw, axes in zip_longest(panels, grid):
            (draw or figure.delaxes)(axes)
        for path in paths:
            save_figure(figure, path)
        return figure

    def _draw_curve(self, axes: "Axes") -> None:
        steps = np.arange(len(self.training_loss))
        axes.plot(steps, self.training_loss, color="0.75", linewidth=0.6, label="training batch")
        axes.plot(self.validation_steps, self.validation_loss, **line_style(2), label="held out")
        kept = self.best_step, self.validation_loss[self.best]
        axes.plot(*kept, "*", color="black", markersize=10, label="kept")
        axes.set(xlabel="step", ylabel="loss, relative to the start")
        axes.set_ylim(0, 1.25 * min(self.validation_loss.max(), 2))
        axes.legend(fontsize=8)


def _draw_points(before: Link, after: Link, axes: "Axes") -> None:
    for link, style in ((before, _BEFORE), (after, _AFTER)):
        points = np.asarray(link.constellation.points)
        axes.plot(points.real, points.imag, **style)
    axes.set(xlabel="in-phase", ylabel="quadrature", title="constellation, before (+) and after")
    axes.set_aspect("equal", adjustable="datalim")


def _draw_pilots(before: Link, after: Link, axes: "Axes") -> None:
    is_pilot = after.grid.is_pilot
    for link, style in ((before, _BEFORE), (after, _AFTER)):
        decibels = 20 * np.log10(abs(np.asarray(link.grid.known_symbols)[is_pilot]))
        axes.plot(np.nonzero(is_pilot)[-1], decibels, **style)
    axes.set(xlabel="bin", ylabel="power over a data tone's, dB", title="pilots")


def _draw_setting(name: str, start: TurboReceiver, receiver: TurboReceiver, axes: "Axes") -> None:
    is_fading = receiver.link.power_delay_profile is not None
    for index, side in enumerate(("impulses", "channel") if is_fading else ("impulses",)):
        before, after = (
            np.ravel(getattr(getattr(schedule, side), name))
            for schedule in (start.schedule, receiver.schedule)
        )
        if len(after):
            style = line_style(index)
            if len(after) > _MOST_MARKERS:
                style["marker"] = ""
            steps = np.arange(len(after)) + 1
            axes.plot(steps, before, ":", color=COLOURS[index])
            axes.plot(steps, after, **style, label=side)
    axes.set(xlabel="iteration of the estimator", ylabel=name.replace("_", " "))
    if name == SCHEDULE[0]:
        axes.plot([], [], ":", color="0.3", label="before training")
        axes.legend(fontsize=8)
    axes.locator_params(axis="x", integer=True)
    axes.set_ylim(-0.03, 1.05 * max(axes.get_ylim()[1], 1) if name == "variance_scale" else 1.03)
