"""A capture's power by time and frequency, where impulses stand upright and interference lies."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from jaxrx.captures.capture import Capture
from jaxrx.captures.summary import Summary

if TYPE_CHECKING:
    from jaxrx.noise import NoiseModel

_BINS, _COLUMNS = 256, 600
_SEGMENTS = 16  # read for a column, at most


def draw_spectrogram(
    axes: Axes, capture: Capture, summary: Summary, noise: "NoiseModel | None" = None
) -> None:
    """In dB over a quiet stretch. The colour bar marks the levels of the `noise`'s interference."""
    size = min(_BINS, max(int(len(capture) ** 0.5), 2), len(capture))
    columns = min(_COLUMNS, len(capture) // size)
    count = min(_SEGMENTS, len(capture) // (columns * size))
    window = np.hanning(size + 2)[1:-1]
    power = np.zeros((size, columns))
    for column, start in enumerate(np.linspace(0, len(capture) - count * size, columns)):
        piece = (capture[int(start) : int(start) + count * size] - summary.mean) / summary.rms
        power[:, column] = (abs(np.fft.fft(piece.reshape(count, size) * window)) ** 2).mean(axis=0)
    power = np.fft.fftshift(power, axes=0) / (window**2).sum() + 1e-20
    typical = np.median(power, axis=0)
    quiet = np.quantile(typical[typical >= min(typical.max(), 1e-12)], 0.25)
    rate, centre = capture.sample_rate or 1, 0 if capture.band is None else sum(capture.band) / 2
    level = 10 * np.log10(power / quiet)
    extent = 0, len(capture) / rate, centre - rate / 2, centre + rate / 2
    limits = {"vmin": -3, "vmax": max(level.max(), 20)}
    image = axes.imshow(level, aspect="auto", origin="lower", extent=extent, **limits)
    bar = axes.figure.colorbar(image, ax=axes, label="dB over a quiet stretch")
    if noise is not None and noise.interference is not None:
        variances = (1 + np.asarray(noise.interference.levels)) * float(noise.background)
        for mark in 10 * np.log10(variances / summary.rms**2 / quiet):
            bar.ax.axhline(mark, color="white", linewidth=1.5)
        bar.set_label("dB over a quiet stretch; white: model's levels", fontsize=8)
    if not capture.is_complex:
        axes.set_ylim(bottom=centre)
    axes.grid(False, which="both")
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(EngFormatter("s" if capture.sample_rate else ""))
    if capture.sample_rate:
        axes.yaxis.set_major_formatter(EngFormatter("Hz"))
    axes.set_xlabel("time" if capture.sample_rate else "sample")
    axes.set_ylabel("frequency" if capture.sample_rate else "frequency (cycles per sample)")
