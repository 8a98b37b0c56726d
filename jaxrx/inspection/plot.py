"""Pictures of a capture: its trace, spectrum, tail and spectrogram. All read it in blocks."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import ArrayLike

from jaxrx.captures.capture import BLOCK, Capture, as_capture
from jaxrx.captures.summary import Summary, summarise
from jaxrx.common.plotting import COLOURS, new_figure
from jaxrx.common.text import printable
from jaxrx.inspection.spectrogram import draw_spectrogram

if TYPE_CHECKING:
    from jaxrx.noise import NoiseModel

_COLUMNS = 1000  # of a trace
_BINS, _SEGMENTS = 1024, 4096  # of a spectrum
_DRAWN = 2**18  # samples of a model, for its tail
_LEVEL_STEP_DB, _LOWEST_LEVEL_DB = 0.25, -30.0


def plot_capture(capture: Capture | ArrayLike, noise: "NoiseModel | None" = None) -> Figure:
    """A figure of a capture's trace, spectrum, tail and spectrogram.

    Args:
        capture: a capture, or a vector of samples.
        noise: a model whose tail is drawn too. It describes complex baseband, so it goes with the
            result of `to_baseband`.

    Returns:
        The figure.
    """
    capture = as_capture(capture)
    summary = summarise(live := capture.without_silence())
    figure, (trace, spectrum, tail, spectrogram) = new_figure(2, 2, panel=(5.0, 3.2))
    draw_trace(trace, capture, summary)
    draw_spectrum(spectrum, live, summary)
    draw_tail(tail, live, summary, noise)
    draw_spectrogram(spectrogram, capture, summary, noise)
    if capture.path is not None:
        figure.suptitle(printable(capture.path.name), fontsize=10, parse_math=False)
    return figure


def draw_trace(axes: Axes, capture: Capture, summary: Summary) -> None:
    """The range of the samples in each column, so that no impulse falls between two."""
    width = -(-len(capture) // _COLUMNS)
    starts = np.arange(0, len(capture), width)
    low, high = np.full(len(starts), np.inf), np.full(len(starts), -np.inf)
    for index, block in enumerate(capture.blocks(BLOCK)):
        values = abs(block - summary.mean) if capture.is_complex else block
        columns = (index * BLOCK + np.arange(len(block))) // width
        edges = np.flatnonzero(np.diff(columns, prepend=-1))
        np.minimum.at(low, columns[edges], np.minimum.reduceat(values, edges))
        np.maximum.at(high, columns[edges], np.maximum.reduceat(values, edges))
    time = np.repeat(starts / (capture.sample_rate or 1), 2)
    axes.plot(time, np.stack([low, high], axis=1).ravel(), color=COLOURS[0], linewidth=0.5)
    axes.margins(x=0)
    axes.xaxis.set_major_formatter(EngFormatter("s" if capture.sample_rate else ""))
    axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel("time" if capture.sample_rate else "sample")
    axes.set_ylabel("magnitude" if capture.is_complex else "value")


def draw_spectrum(axes: Axes, capture: Capture, summary: Summary) -> None:
    """Welch's estimate, from segments spread over the capture."""
    size = min(_BINS, max(len(capture) // 8, 2))
    count = min(_SEGMENTS, 2 * len(capture) // size - 1)
    window = np.hanning(size + 2)[1:-1]
    power = np.zeros(size)
    for start in np.linspace(0, len(capture) - size, count).astype(int):
        segment = (capture[start : start + size] - summary.mean) / summary.rms
        power += abs(np.fft.fft(segment * window)) ** 2
    frequency = np.fft.fftshift(np.fft.fftfreq(size)) * (capture.sample_rate or 1)
    level = 10 * np.log10(np.fft.fftshift(power) / (count * (window**2).sum()) + 1e-20)
    shown = capture.is_complex | (frequency >= 0)
    centre = 0 if capture.band is None else sum(capture.band) / 2
    axes.plot(centre + frequency[shown], level[shown], color=COLOURS[0], linewidth=0.8)
    axes.set_ylim(min(level.min() - 1, -5), max(level.max() + 1, 5))
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=5)
    if capture.sample_rate:
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    axes.set_xlabel("frequency" if capture.sample_rate else "frequency (cycles per sample)")
    axes.set_ylabel("spectral density over its mean (dB)")


def draw_tail(
    axes: Axes, capture: Capture, summary: Summary, noise: "NoiseModel | None" = None
) -> None:
    """How often the amplitude exceeds each level, beside Gaussian noise of the same power."""
    from scipy.special import erfc

    top = 20 * np.log10(summary.peak / summary.rms) + 3
    level = np.arange(_LOWEST_LEVEL_DB, top, _LEVEL_STEP_DB)
    power = 10 ** (level / 10)
    share = _share_above(capture, summary, power)
    axes.plot(level[share > 0], share[share > 0], color=COLOURS[0], linewidth=2, label="capture")
    if noise is not None:
        model = _model_share_above(noise, power * summary.rms**2)
        axes.plot(level, model, "--", color=COLOURS[1], label="noise model")
    gaussian = np.exp(-power) if capture.is_complex else erfc(np.sqrt(power / 2))
    axes.plot(level, gaussian, ":", color="black", label="Gaussian")
    axes.set(yscale="log", ylim=(0.5 / len(capture), 1.5), xlim=(level[0], level[-1]))
    axes.set(xlabel="amplitude over rms (dB)", ylabel="share of samples above")
    axes.legend(fontsize=8, loc="lower left")


def _model_share_above(noise: "NoiseModel", power: np.ndarray) -> np.ndarray:
    """Interference has no simple law in time, so a model with it is sampled."""
    if noise.interference is None:
        variances = np.asarray(noise.variances, float)
        return np.exp(-power[:, None] / variances) @ np.asarray(noise.probabilities)
    import jax

    drawn = np.asarray(jax.jit(lambda key: noise.sample(key, _DRAWN))(jax.random.key(0)), complex)
    return 1 - np.searchsorted(np.sort(abs(drawn) ** 2), power) / _DRAWN


def _share_above(capture: Capture, summary: Summary, power: np.ndarray) -> np.ndarray:
    """The share of samples whose power, over the mean, is at least each of `power`."""
    counts = np.zeros(len(power))
    for block in capture.blocks():
        seen = np.sort(abs((block - summary.mean) / summary.rms) ** 2)
        counts += len(seen) - np.searchsorted(seen, power)
    return counts / len(capture)
