"""From a recording to critically sampled complex baseband."""

import math
import warnings
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from jaxrx.captures.capture import BLOCK, Capture, Read, as_capture, check_rate, name_of, noted
from jaxrx.captures.downconversion import Downconverter
from jaxrx.captures.summary import mean_and_scale
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_DECIMATION
from jaxrx.common.silence import describe_silence
from jaxrx.common.spans import Spans

DEFAULT_BAND = (1 / 8, 3 / 8)
_ROLL_OFF, _LEAST_ROLL_OFF = 0.25, 0.05
_RATIO_TERMS = 2000  # the width of a band is met to one part in this many


def to_baseband(
    capture: Capture | ArrayLike,
    band: tuple[float, float] | None = None,
    *,
    sample_rate: float | None = None,
) -> Capture:
    """A recording as complex baseband with no DC, computed as it is read.

    The filter is a root raised cosine, so white noise stays white.

    Args:
        capture: a capture or a vector.
        band: the lowest and highest frequency to keep, in Hz. A real recording defaults to 1/8 to
            3/8 of its sample rate; complex samples default to staying as they are.
        sample_rate: in Hz, for a vector or to override the capture's.

    Returns:
        A complex capture whose sample rate is the width of the band, and whose power is the
        recording's in the band. Digital silence becomes zeros.

    Raises:
        InputError: if the band does not fit the recording, or is under 1/20,000 of its rate.

    >>> noise = np.random.default_rng(0).normal(size=4000)
    >>> baseband = to_baseband(noise, (1e3, 3e3), sample_rate=8e3)
    >>> len(baseband), baseband.sample_rate, baseband.is_complex
    (1000, 2000.0, True)
    """
    source = as_capture(capture)
    if source.is_lossy:
        warnings.warn(
            f"{name_of(source)} is lossy audio ({source.format}), which smears impulses and drops "
            "quiet sound, so it is no good for fitting a noise model; record WAV or FLAC",
            stacklevel=2,
        )
    rate = source.sample_rate if sample_rate is None else check_rate(sample_rate)
    low, high = DEFAULT_BAND if band is None else _relative_band(source, band, rate)
    dtype, silence = np.result_type(source.dtype, np.complex64), source.silence
    notes = [f"{describe_silence(silence, len(source))} of the noise."] if silence else []
    mean, _ = mean_and_scale(source.without_silence())
    if band is None and source.is_complex:
        read = _muted(lambda a, b: source[a:b] - mean, silence)
        return noted(source.derived(read), *notes, sample_rate=rate)

    step = 1 / (high - low)
    ratio = Fraction(step).limit_denominator(math.ceil(_RATIO_TERMS / step))
    if len(source) < 2 * ratio:
        raise InputError(
            f"{name_of(source)} has only {len(source):,} samples, and the band needs "
            f"{float(ratio):,.4g} for each one that it gives; use a longer span or a wider band"
        )
    centre = (low + high) / 2
    read = _downconverted(source, mean, centre, ratio)
    result = noted(source.derived(read, len(source) // ratio), *notes, dtype=dtype, band=None)
    if rate is None:
        return result
    width = rate * ratio.denominator / ratio.numerator
    digits = 12 - int(math.log10(width))
    edges = [round(centre * rate + side * width / 2, digits) for side in (-1, 1)]
    return noted(result, sample_rate=width, band=tuple(edges))


def _relative_band(
    source: Capture, band: tuple[float, float], rate: float | None
) -> tuple[float, float]:
    """A band in cycles per sample."""
    if rate is None:
        raise InputError(
            f"{name_of(source)} does not state its sample rate, which a band in Hz needs; "
            "give --sample-rate"
        )
    low, high = band
    least = -rate / 2 if source.is_complex else 0
    margin = 1e-9 * rate
    if not least - margin <= low < high <= rate / 2 + margin:
        centred = ", counted from the centre frequency" if source.is_complex else ""
        raise InputError(
            f"the band {low:g} to {high:g} Hz does not fit {name_of(source)}: give a low and then "
            f"a high frequency between {least:g} and {rate / 2:g} Hz{centred}"
        )
    if (high - low) * MAX_DECIMATION < rate:
        raise InputError(
            f"the band {low:g} to {high:g} Hz is too narrow for {name_of(source)}: the limit is "
            f"1/{MAX_DECIMATION:,} of the sample rate, or {rate / MAX_DECIMATION:g} Hz"
        )
    return low / rate, high / rate


def _downconverted(source: Capture, mean: np.inexact, centre: float, ratio: Fraction) -> Read:
    """Reads the band around `centre`, with one sample for each `ratio` of the source's.

    A wide roll-off keeps an impulse short. It narrows near the ends of the spectrum, beyond which
    lie a real signal's mirror image and a complex one's other end.
    """
    down, up = ratio.numerator, ratio.denominator
    room = 0.5 - abs(centre) if source.is_complex else min(centre, 0.5 - centre)
    roll_off = min(max(2 * room * down / up - 1, _LEAST_ROLL_OFF), _ROLL_OFF, down / up - 1)
    span = math.ceil(2 / max(roll_off, 1 / 64))
    stage = Downconverter(
        down,
        is_complex=source.is_complex,
        centre=centre * down,
        rate=up,
        roll_off=max(roll_off, 1e-9),
        span=span,
        dtype=complex,
    )

    def padded(start: int, stop: int) -> np.ndarray:
        inside, before = source[max(start, 0) : stop] - mean, max(-start, 0)
        return np.pad(inside, (before, stop - start - before - len(inside)))

    def read(start: int, stop: int) -> np.ndarray:
        count = max(BLOCK * up // down, 4 * span)
        parts = ((a, min(a + count, stop)) for a in range(start, stop, count))
        return np.concatenate([stage.convert(padded, *part) for part in parts])

    # The step into silence would ring like an impulse, so mute all that the filter spreads it to.
    return _muted(read, Spans(source.silence.pairs * up // down + np.array([-span, span + 1])))


def _muted(read: Read, silence: Spans) -> Read:
    return (lambda a, b: np.where(silence.mask(a, b), 0, read(a, b))) if silence else read
