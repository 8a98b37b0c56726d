"""The outcome of training, and its picture."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Integer

from jaxrx.common.files import PathLike
from jaxrx.common.plotting import COLOURS, line_style, new_figure, save_figure
from jaxrx.inference.schedule import Schedule
from jaxrx.receivers import TurboReceiver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKERS = 30  # on a curve of the schedule


@dataclass(frozen=True, eq=False)
class Training:
    """The best `receiver`, from step `best_step`, and the curves that led to it from `start`.

    `training_loss` has a value for each step, NaN if it was skipped. `validation_loss` and
    `error_rates` have one for each of the `validation_steps`, the first being the start's. Both
    losses are relative to the start's. The error rate is BER on a coded link, and SER otherwise.
    """

    receiver: TurboReceiver
    start: TurboReceiver
    snr_db: tuple[float, ...]
    best_step: int
    training_loss: Float[np.ndarray, " steps"]
    validation_steps: Integer[np.ndarray, " validations"]
    validation_loss: Float[np.ndarray, " validations"]
    error_rates: Float[np.ndarray, "validations snrs"]

    @property
    def best(self) -> int:
        """The index of the validation at `best_step`."""
        return self.validation_steps.tolist().index(self.best_step)

    @property
    def skipped(self) -> int:
        """The number of steps left out because their loss or gradient was not finite."""
        return int(np.isnan(self.training_loss).sum())

    def plot(self, *paths: PathLike) -> "Figure":
        """The learning curve and the schedule, saved to each of the `paths`."""
        figure, (curve, *settings) = new_figure(2, 2, panel=(4.2, 2.9))
        self._draw_curve(curve)
        for axes, name in zip(settings, ("damping", "data_weight", "variance_scale"), strict=True):
            _draw_setting(axes, name, self.start.schedule, self.receiver)
        settings[0].plot([], [], ":", color="0.3", label="before training")
        settings[0].legend(fontsize=8)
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


def _draw_setting(axes: "Axes", name: str, start: Schedule, receiver: TurboReceiver) -> None:
    is_fading = receiver.link.power_delay_profile is not None
    for index, side in enumerate(("impulses", "channel") if is_fading else ("impulses",)):
        before, after = (
            np.ravel(getattr(getattr(schedule, side), name))
            for schedule in (start, receiver.schedule)
        )
        if len(after):
            style = line_style(index)
            if len(after) > _MOST_MARKERS:
                style["marker"] = ""
            steps = np.arange(len(after)) + 1
            axes.plot(steps, before, ":", color=COLOURS[index])
            axes.plot(steps, after, **style, label=side)
    axes.set(xlabel="iteration of the estimator", ylabel=name.replace("_", " "))
    axes.locator_params(axis="x", integer=True)
    axes.set_ylim(-0.03, 1.05 * max(axes.get_ylim()[1], 1) if name == "variance_scale" else 1.03)
