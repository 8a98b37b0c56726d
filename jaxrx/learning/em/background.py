"""The spectrum of the background, estimated under the impulses.

Blanking the impulses would spread the background's peaks over its valleys, and would miss the weak
ones. Instead, expectation propagation alternates between the mixture, which explains single
samples, and the spectrum, which predicts the background beneath them. It leaves the background plus
a white error of known variance, which is subtracted from Welch's estimate.
"""

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from jaxrx.learning.em.m_step import Parameters
from jaxrx.learning.em.recording import Recording, power_of

_FEWEST_BINS, _MOST_BINS = 8, 4096
_AVERAGES = 64  # samples per bin at least, which leaves an error of about 10%
_ITERATIONS = 12
_DAMPING = 0.7

Samples = Complex[np.ndarray, " samples"]
Spectrum = Float[np.ndarray, " bins"]


def background_spectrum(recording: Recording, mixture: Parameters) -> Spectrum | None:
    """Relative powers in FFT order, or None if white describes the background as well."""
    samples = recording.excerpt[~np.isnan(recording.excerpt)]
    bins = min(1 << max(len(samples) // _AVERAGES, 1).bit_length() - 1, _MOST_BINS)
    if bins < _FEWEST_BINS:
        return None
    samples = samples[: len(samples) // bins * bins]
    variances, probabilities = (np.asarray(values, np.float32) for values in mixture)
    impulse_variances = variances - variances.min()
    impulses, error = _extrinsic_impulses(
        samples, float(variances.min()), impulse_variances, probabilities
    )
    if not _is_coloured(_periodograms(samples - impulses, bins)):
        return None
    for _ in range(_ITERATIONS if len(variances) > 1 else 0):
        spectrum = _without_error(samples - impulses, error, bins)
        whitened, variance = _whiten(samples - impulses, spectrum + error)
        new_impulses, new_error = _extrinsic_impulses(
            impulses + whitened, variance - error, impulse_variances, probabilities
        )
        impulses += _DAMPING * (new_impulses - impulses)
        error += _DAMPING * (new_error - error)
    spectrum = _without_error(samples - impulses, error + recording.dither_power, bins)
    return spectrum / spectrum.mean()


def _extrinsic_impulses(
    observed: Samples, variance: float, impulse_variances: np.ndarray, probabilities: np.ndarray
) -> tuple[Samples, float]:
    """From impulses in white noise, an estimate whose error is uncorrelated with that noise."""
    power, totals = power_of(observed), (impulse_variances + variance)[:, None]
    scores = np.log(np.maximum(probabilities[:, None], 1e-30) / totals) - power / totals
    shares = np.exp(scores - scores.max(axis=0))
    shares /= shares.sum(axis=0)
    kept = variance / totals  # the share of a sample that each state puts down to the noise
    mean_kept = (shares * kept).sum(axis=0)
    spread = (shares * (kept - mean_kept) ** 2).sum(axis=0)
    slope = float(np.clip(np.mean(1 - mean_kept + spread * power / variance), 0, 0.95))
    return observed * (1 - mean_kept / (1 - slope)), float(variance) * slope / (1 - slope)


def _whiten(samples: Samples, spectrum: Spectrum) -> tuple[Samples, float]:
    """Each sample less its best prediction from all the others, and the variance of that."""
    bins = len(spectrum)
    fine = np.interp(
        np.arange(len(samples)) * bins / len(samples), range(bins), spectrum, period=bins
    )
    precision = (1 / fine).astype(np.float32)
    variance = 1 / float(precision.mean())
    return fft.ifft(fft.fft(samples) * precision) * variance, variance


def _without_error(samples: Samples, error: float, bins: int) -> Spectrum:
    """Welch's estimate less the white error, but no less than can be told from that error."""
    measured = _periodograms(samples, bins).mean(axis=0)
    return np.maximum(measured - error, 0.2 * measured + 1e-10 * measured.mean())


def _periodograms(samples: Samples, bins: int) -> Float[np.ndarray, "segments bins"]:
    """Of segments that overlap by half, under a Hann window."""
    window = np.sin(np.pi * np.arange(bins, dtype=np.float32) / bins) ** 2
    segments = sliding_window_view(samples, bins)[:: bins // 2]
    return power_of(fft.fft(segments * window)) / (window**2).sum()


def _is_coloured(periodograms: Float[np.ndarray, "segments bins"]) -> bool:
    """Whether two halves of the data agree on a departure from white that exceeds their errors."""
    bins = periodograms.shape[1]
    groups = np.array_split(periodograms, 16)
    first, second = (np.concatenate(groups[half::2]).mean(axis=0) for half in (0, 1))
    first, second = first / first.mean() - 1, second / second.mean() - 1
    error_variance = np.mean((first - second) ** 2) / 4
    return bool(np.mean(first * second) > error_variance * max(1, 24 / bins**0.5) + 1e-3)
