"""The look that all figures share. Nothing here touches pyplot or matplotlib's settings."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from jaxrx.common.errors import unknown_choice
from jaxrx.common.files import PathLike, replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart, and four more.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
COLOURS = (*_OKABE_ITO, "#5D3A9B", "#7F7F7F", "#8C510A", "#999933")
_MARKERS = "osD^P<X>hp*"  # no "v": it marks an upper limit
_DOTS_PER_INCH = 200


def new_figure(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = (4.8, 3.6), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `panel` is the size of each in inches.

    The `options` go to `Figure.subplots`, for example ``sharey=True``.
    """
    figure = Figure(figsize=(columns * panel[0], rows * panel[1]), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.grid(which="major", color="0.85", linewidth=0.6)
        axes.grid(which="minor", color="0.94", linewidth=0.4)
        axes.set_axisbelow(True)
        axes.tick_params(which="both", direction="in", labelsize=9)
    return figure, panels


def line_style(index: int) -> dict[str, Any]:
    """Arguments of `Axes.plot` for the curve with this index, distinct also in black and white."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
        "linewidth": 1.3,
    }


def check_image_name(path: PathLike) -> None:
    """Refuse a name whose suffix is not that of an image format."""
    formats = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes() if name != "pgf"]
    if (suffix := Path(path).suffix.lower()) not in formats:
        raise unknown_choice("image suffix", suffix, formats)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the figure in the format that the suffix of `path` names."""
    check_image_name(path)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=_DOTS_PER_INCH)
