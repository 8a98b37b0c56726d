"""The figure of a sweep. A receiver keeps its colour and marker, and a setting its dashes."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from jaxrx.common.plotting import line_style, new_figure
from jaxrx.common.text import printable
from jaxrx.evaluation.metrics import RATES, Curve
from jaxrx.evaluation.plot import axis_title, draw_curve, label_axes, limit_keys
from jaxrx.evaluation.results import Results

Setting = tuple[Any, ...]
Runs = Mapping[Setting, Results]

_WIDE = 30  # positive values that span this ratio get a logarithmic axis
_MOST_TICKS = 9


def draw_sweep(
    names: Sequence[str], runs: Runs, target: float | None, metric: str | None
) -> Figure:
    """The panels that suit the sweep, with one legend beside them."""
    first = next(iter(runs.values()))
    metric, across = metric or first.metric, axis_title(first.axis)
    snrs = {point.snr_db for results in runs.values() for point in results}
    target = target if metric in RATES and len(snrs) > 1 else None
    figure, panels = new_figure(1, 1 if target is None else 2, panel=(4.2, 3.6))
    figure.set_figwidth(figure.get_figwidth() + 1.5)
    labels = list(dict.fromkeys(label for results in runs.values() for label in results.labels))
    if len(snrs) == 1:
        dashed, groups = names[1:], _groups(runs)
        for label, style, places, some in _series(runs, labels):
            columns = np.concatenate([each.curve(label, metric) for each in some], axis=1)
            draw_curve(panels[0], label, Curve(places, *columns[1:]), metric, style)
        label_axes(panels[0], "", metric)
        _parameter_axis(panels[0], names[0], runs)
        panels[0].set_title(f"{across.removesuffix(' (dB)')} = {snrs.pop():g} dB", fontsize=10)
    else:
        dashed, groups = names, list(runs)
        for index, results in enumerate(runs.values()):
            for label in results.labels:
                style = line_style(labels.index(label)) | {"linestyle": _dashes(index)}
                draw_curve(panels[0], label, results.curve(label, metric), metric, style)
        label_axes(panels[0], across, metric)
    if target is not None:
        panels[0].axhline(target, color="0.4", linewidth=0.7)
        _draw_needed(panels[1], names, runs, labels, target, metric)
        panels[1].set_ylabel(f"{across} for {metric.upper()} {target:g}")
    keys = [Line2D([], [], label=label, **line_style(index)) for index, label in enumerate(labels)]
    _legend(figure, [*keys, *_dash_keys(dashed, groups), *limit_keys(panels[0])])
    return figure


def _draw_needed(
    axes: Axes, names: Sequence[str], runs: Runs, labels: list[str], target: float, metric: str
) -> None:
    for label, style, places, some in _series(runs, labels):
        snr, low, high = np.transpose([each.snr_needed(label, target, metric) for each in some])
        axes.plot(places, snr, **style)
        low, high = (np.where(np.isfinite(end + snr), end, snr) for end in (low, high))
        axes.vlines(places, low, high, style["color"], linewidth=0.9)
    _parameter_axis(axes, names[0], runs)
    if keys := _dash_keys(names[1:], _groups(runs)):
        axes.legend(handles=keys, fontsize=8)


def _series(
    runs: Runs, labels: list[str]
) -> Iterator[tuple[str, dict[str, Any], np.ndarray, list[Results]]]:
    """A line over the first parameter, for each receiver and each setting of the others."""
    places = _places(runs)
    for index, group in enumerate(_groups(runs)):
        for colour, label in enumerate(labels):
            found = [key for key in runs if key[1:] == group and label in runs[key].labels]
            found.sort(key=lambda key: places[key[0]])
            if found:
                style = line_style(colour) | {"linestyle": _dashes(index)}
                across = np.array([places[key[0]] for key in found])
                yield label, style, across, [runs[key] for key in found]


def _groups(runs: Runs) -> list[Setting]:
    return list(dict.fromkeys(setting[1:] for setting in runs))


def _places(runs: Runs) -> dict[Any, float]:
    """Where each value of the first parameter lies: a number at itself, and words in a row."""
    values = list(dict.fromkeys(setting[0] for setting in runs))
    is_numeric = all(isinstance(value, Real) for value in values)
    return {value: float(value if is_numeric else index) for index, value in enumerate(values)}


def _parameter_axis(axes: Axes, name: str, runs: Runs) -> None:
    places = _places(runs)
    axes.set_xlabel(_short(name), parse_math=False)
    if 0 < _WIDE * min(places.values()) <= max(places.values()):
        axes.set_xscale("log")
    elif len(places) <= _MOST_TICKS or any(isinstance(value, str) for value in places):
        axes.set_xticks(list(places.values()), map(_text, places), parse_math=False)
        axes.xaxis.set_minor_locator(NullLocator())


def _dashes(index: int) -> Any:
    usual = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (9, 2)))
    return usual[index] if index < len(usual) else (0, (4, 1.2, *(1, 1.2) * (index - 3)))


def _dash_keys(names: Sequence[str], settings: list[Setting]) -> list[Line2D]:
    texts = [
        ", ".join(f"{_short(name)} = {_text(x)}" for name, x in zip(names, setting, strict=True))
        for setting in settings
    ]
    return [
        Line2D([], [], color="0.25", linewidth=1.3, linestyle=_dashes(index), label=text)
        for index, text in enumerate(texts)
        if text
    ]


def _legend(figure: Figure, keys: list[Line2D]) -> None:
    texts = [printable(str(key.get_label())) for key in keys]
    options: dict[str, Any] = {"fontsize": 8, "frameon": False, "handlelength": 3.2}
    legend = figure.legend(
        keys, texts, loc="outside right center", ncols=1 + len(keys) // 20, **options
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _short(name: str) -> str:
    return name.partition(".")[2].replace("_", " ").replace("alpha", "α")


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
