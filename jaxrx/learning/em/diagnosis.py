"""Signs that a stationary Gaussian mixture describes a recording badly, each with its cause."""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import maximum_filter1d

from jaxrx.learning.em.m_step import Parameters
from jaxrx.learning.em.mixture import Histogram
from jaxrx.learning.em.recording import power_of

_CELL = 128  # samples that share one level
_STRETCHES = 32
_REPEATS = 4


def levels(power: Float[np.ndarray, " samples"]) -> Float[np.ndarray, " cells"]:
    """The mean power in dB of each cell of samples, or NaN if it holds a gap."""
    cells = power[: len(power) // _CELL * _CELL].reshape(-1, _CELL)
    return 10 * np.log10(cells + 1e-30).mean(axis=1)


def dropouts(used: int, given: int) -> str | None:
    """Samples that the fit left out."""
    if (share := 1 - used / given) < 1e-3:
        return None
    return (
        f"Dropouts: {_percent(share)} of the samples are exactly zero or lie in constant runs, "
        "and were left out of the fit."
    )


def clipping(samples: Complex[np.ndarray, " samples"], known_share: float) -> str | None:
    """Samples that pile up at the largest I, Q or magnitude, or are known to have done so."""
    samples = samples[~np.isnan(samples)]
    clipped = np.zeros(len(samples), bool)
    for values in (samples.real, -samples.real, samples.imag, -samples.imag, abs(samples)):
        at_top = _at_top(values)
        if 6 <= at_top.sum() < len(values) and at_top.sum() > 3 * _at_top(values[~at_top]).sum():
            clipped |= at_top
    if (share := max(known_share, clipped.mean())) < 1e-5:
        return None
    return (
        f"Clipping: {_percent(share)} of the samples are at full scale, so the strongest impulses "
        "are larger than the model says. Record with less gain."
    )


def quantisation(background: float, step: float) -> str | None:
    """A background whose variance the recorder's quantiser does not resolve."""
    if not step or background >= step**2:
        return None
    return (
        "Coarse quantisation: the background is smaller than one step of the recorder, so its "
        "variance is only a rough figure. Record with more gain."
    )


def drift(cell_levels: Float[np.ndarray, " cells"]) -> str | None:
    """A level that moves by over 1.5 dB, and so slowly that neighbouring stretches share it."""
    known = cell_levels[~np.isnan(cell_levels)]
    if len(known) < _STRETCHES:
        return None
    stretches = np.array([np.median(part) for part in np.array_split(known, _STRETCHES)])
    span = np.ptp(np.sort(stretches)[2:-2])
    if span < 1.5 or np.mean(np.diff(stretches) ** 2) > 0.6 * stretches.var():
        return None
    return (
        f"Drift: the noise level moves by {span:.1f} dB over the recording, but the model is "
        "stationary. Fit a shorter span, or turn off automatic gain control."
    )


def periodicity(
    power: Float[np.ndarray, " samples"],
    cell_levels: Float[np.ndarray, " cells"],
    background: float,
) -> str | None:
    """Power that rises and falls with a fixed period. The cells show the long periods."""
    period = period_of(np.log1p(power / background)) or long_period(cell_levels)
    if not period:
        return None
    return (
        f"Strong periodicity: the noise power repeats about every {period:,} samples, as it does "
        "with mains or a switching supply, but the model's impulses come at random."
    )


def long_period(cell_levels: Float[np.ndarray, " cells"]) -> int:
    """The period in samples that the cells show, or zero."""
    return _CELL * period_of(cell_levels)


def misfit(histogram: Histogram, mixture: Parameters, spectrum: np.ndarray | None) -> str | None:
    """A distribution of power that departs from the model's, in its bulk or in its tail."""
    variances, probabilities = (np.asarray(values, float) for values in mixture)
    filled = histogram.counts > 0
    counts, samples = histogram.counts[filled], histogram.samples
    seen = counts[::-1].cumsum()[::-1] - counts / 2
    expected = samples * np.exp(-histogram.powers[filled, None] / variances) @ probabilities
    distance = abs(seen - expected).max() / samples
    if distance > 0.02 + 3 / samples**0.5:
        return _tone(spectrum) or (
            f"Poor fit: the distribution of power is up to {_percent(distance)} away from the "
            "model's. Try more states, or a band with no signal in it."
        )
    if (excess := seen > 20 + 10 * expected).any():
        return (
            f"Poor fit: the strongest {_percent(seen[excess][0] / samples)} of the samples come "
            "over ten times as often as the model says. Try more states."
        )
    return None


def _tone(spectrum: np.ndarray | None) -> str | None:
    if spectrum is None or len(spectrum) < 32:
        return None
    peak = int(spectrum.argmax())
    share = spectrum.take(range(peak - 2, peak + 3), mode="wrap").sum() / spectrum.sum()
    if share < 0.3:
        return None
    return (
        f"Strong periodicity: a tone at {fft.fftfreq(len(spectrum))[peak]:+.3f} of the sample rate "
        f"holds {_percent(share)} of the background, which is then not Gaussian. "
        "Choose a band without it."
    )


def autocorrelation(envelopes: np.ndarray) -> np.ndarray:
    """Of an envelope with NaN for a gap, or of several in rows together, up to half its length."""
    rows = np.atleast_2d(envelopes)
    centred = np.nan_to_num(rows - np.nanmean(rows, axis=1, keepdims=True))
    size = fft.next_fast_len(rows.shape[1] * 3 // 2, real=True)
    correlation = fft.irfft(power_of(fft.rfft(centred, size)).sum(axis=0), size)
    return correlation[: rows.shape[1] // 2] / (correlation[0] + 1e-30)


def period_of(envelopes: np.ndarray, longest: int | None = None, errors: float = 5) -> int:
    """The lag at whose first multiples the autocorrelation climbs back, or zero if there is none.

    Bursts at random give a correlation that only decays, within so many of Bartlett's `errors`.
    """
    known = np.count_nonzero(~np.isnan(np.atleast_2d(envelopes)[0]))
    if known < 256:
        return 0
    correlation = autocorrelation(envelopes)
    lags = np.arange(2, (len(correlation) - 1) // _REPEATS)[:longest]
    nearby = maximum_filter1d(correlation, _REPEATS + 1)  # a period is seldom a whole number
    peaks = np.min([correlation[lags], *(nearby[n * lags] for n in range(2, _REPEATS + 1))], axis=0)
    rebound = peaks - np.maximum(np.minimum.accumulate(correlation)[lags], 0)
    error = np.sqrt(2 * np.cumsum(correlation**2)[lags] / known)
    if not (strong := rebound > np.maximum(0.05, errors * error)).any():
        return 0
    first = lags[strong & (rebound > rebound[strong].max() / 2)][0]
    return int(first + correlation[first : first * 3 // 2 + 1].argmax())


def _at_top(values: np.ndarray) -> np.ndarray:
    top = values.max()
    return values >= top - 1e-5 * abs(top)


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
