"""Error-rate curves as a paper prints them."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxrx.axes import AXES
from jaxrx.common.errors import InputError
from jaxrx.common.plotting import line_style
from jaxrx.common.text import printable
from jaxrx.evaluation.metrics import RATES, Curve

_TITLES = {
    "ser": "symbol error rate",
    "ber": "bit error rate",
    "fer": "frame error rate",
    "nmse_db": "NMSE of the noise estimate (dB)",
    "information": "information in the LLRs (bits per bit)",
}
_BOUND_DASHES = ("--", "-.", ":")
_UPPER_LIMIT: dict[str, Any] = {"marker": "v", "markersize": 5, "fillstyle": "none", "ls": "none"}
_CURVE, _BOUND, _LIMIT = "curve", "bound", "limit"  # tags, by which a later call finds the lines


def draw_curves(
    axes: Axes, curves: Mapping[str, Curve], bounds: Container[str], metric: str, axis: str
) -> None:
    """Add curves to the axes, in styles that those already there do not have."""
    title = axis_title(axis)
    if axes.get_xlabel() != title and axes.get_xlabel() in map(axis_title, AXES):
        raise InputError(
            f"these axes already show {axes.get_xlabel()}, and the results have {title}; "
            "draw them on other axes"
        )
    for label, curve in curves.items():
        draw_curve(axes, label, curve, metric, _next_style(axes, label in bounds))
    label_axes(axes, title, metric)
    _add_legend(axes)


def axis_title(axis: str) -> str:
    """The name of an axis on a plot, with its unit."""
    return f"{AXES.get(axis, axis)} (dB)"


def draw_curve(axes: Axes, label: str, curve: Curve, metric: str, style: dict[str, Any]) -> None:
    """Add one curve in a style of the caller's."""
    if metric in RATES:
        _draw_rates(axes, label, curve, style)
    else:
        axes.plot(curve.snr_db, curve.value, label=label, **style)


def label_axes(axes: Axes, across: str, metric: str) -> None:
    """Name the axes, and give an error rate its decades."""
    axes.set(xlabel=across, ylabel=_TITLES[metric])
    if metric in RATES:
        _fit_decades(axes)


def _next_style(axes: Axes, is_bound: bool) -> dict[str, Any]:
    if not is_bound:
        return {**line_style(len(_tagged(axes, _CURVE))), "gid": _CURVE}
    dashes = _BOUND_DASHES[len(_tagged(axes, _BOUND)) % len(_BOUND_DASHES)]
    return {"color": "black", "linestyle": dashes, "linewidth": 1.1, "marker": ".", "gid": _BOUND}


def _draw_rates(axes: Axes, label: str, curve: Curve, style: dict[str, Any]) -> None:
    """Points with errors as a line with bars; points without, as marks at their upper limits."""
    seen, colour = curve.value > 0, style["color"]
    axes.plot(curve.snr_db, np.where(seen, curve.value, np.nan), label=label, **style)
    axes.vlines(curve.snr_db[seen], curve.low[seen], curve.high[seen], colour, linewidth=0.9)
    if not seen.all():
        axes.plot(curve.snr_db[~seen], curve.high[~seen], color=colour, gid=_LIMIT, **_UPPER_LIMIT)


def _fit_decades(axes: Axes) -> None:
    """Show the whole decades that hold the points; a long lower bar may run off the axes."""
    values = np.concatenate([[np.nan], *(np.asarray(line.get_ydata()) for line in axes.lines)])
    axes.set_yscale("log")
    if len(shown := values[values > 0]):
        top = min(10 ** np.ceil(np.log10(shown.max() * 1.1)), max(1, shown.max() * 1.2))
        axes.set_ylim(10 ** np.floor(np.log10(shown.min() / 1.2)), top)


def _add_legend(axes: Axes) -> None:
    """List our curves whatever their labels, which come from file names, and then other lines."""
    ours = [line for line in axes.lines if line.get_gid() in (_CURVE, _BOUND)]
    handles = [*ours, *(line for line in axes.get_legend_handles_labels()[0] if line not in ours)]
    handles += limit_keys(axes)
    labels = [printable(str(handle.get_label())) for handle in handles]
    legend = axes.legend(handles, labels, fontsize=8, framealpha=0.9, ncols=1 + len(labels) // 10)
    for text in legend.get_texts()[: len(ours)]:
        text.set_parse_math(False)


def limit_keys(axes: Axes) -> list[Line2D]:
    """A legend's entry for the points without errors, if there are any."""
    key = Line2D([], [], color="0.3", label="no errors: 95% upper limit", **_UPPER_LIMIT)
    return [key] if _tagged(axes, _LIMIT) else []


def _tagged(axes: Axes, tag: str) -> list[Line2D]:
    return [line for line in axes.lines if line.get_gid() == tag]
