"""From a recording to critically sampled complex baseband."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from jaxrx.captures.capture import BLOCK, Capture, Read, as_capture, check_rate, name_of, noted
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

    Args:
        capture: a capture or a vector.
        band: the lowest and highest frequency to keep, in Hz. A real recording defaults to 1/8 to
            3/8 of its sample rate; complex samples default to staying as they are.
        sample_rate: in Hz, for a vector or to override the capture's.

    The result's sample rate is the width of the band, and its power is the recording's power in
    the band. The filter is root-Nyquist, so white noise stays white. Digital silence becomes zeros.

    >>> noise = np.random.default_rng(0).normal(size=4000)
    >>> baseband = to_baseband(noise, (1e3, 3e3), sample_rate=8e3)
    >>> len(baseband), baseband.sample_rate, baseband.is_complex
    (1000, 2000.0, True)
    """
    source = as_capture(capture)
    rate = source.sample_rate if sample_rate is None else check_rate(sample_rate)
    low, high = DEFAULT_BAND if band is None else _relative_band(source, band, rate)
    dtype, silence = np.result_type(source.dtype, np.complex64), source.silence
    notes = [f"{describe_silence(silence, len(source))} of the noise."] if silence else []
    mean, _ = mean_and_scale(source.without_silence())
    if band is None and source.is_complex:
        read = _muted(lambda a, b: source[a:b] - mean, silence)
        return noted(source, *notes, _read=read, sample_rate=rate)

    step = 1 / (high - low)
    ratio = Fraction(step).limit_denominator(math.ceil(_RATIO_TERMS / step))
    if len(source) < 2 * ratio:
        raise InputError(
            f"{name_of(source)} has only {len(source):,} samples, and the band needs "
            f"{float(ratio):,.4g} for each one that it gives; use a longer span or a wider band"
        )
    centre = (low + high) / 2
    read = _downconverter(source, mean, centre, ratio)
    result = noted(source, *notes, _read=read, _length=len(source) // ratio, dtype=dtype, band=None)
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


def _downconverter(source: Capture, mean: np.inexact, centre: float, ratio: Fraction) -> Read:
    """Band-pass filter, keep one sample in `ratio`, and move `centre` to zero.

    Output m lies at input m·ratio and depends only on m, whatever block it is read in.
    """
    from scipy.signal import upfirdn

    down, up = ratio.numerator, ratio.denominator
    taps = _band_pass(centre, ratio, source.is_complex)
    reach = len(taps) // (2 * down)  # in outputs, to either side
    turn = centre * down / up % 1

    def convert(start: int, stop: int) -> np.ndarray:
        # Every `up` outputs, one falls on an input; the filter must start from such a place.
        origin = (start - reach) // up * up
        first, last = origin // up * down, (stop + reach) * down // up + 1
        inputs = np.pad(source[max(first, 0) : last] - mean, (max(-first, 0), 0))
        kept = slice(start - origin + reach, stop - origin + reach)
        if source.is_complex:
            outputs = upfirdn(taps, inputs, up, down)[kept]
        else:  # half the work of taking the input as complex
            real, imaginary = (upfirdn(h, inputs, up, down)[kept] for h in (taps.real, taps.imag))
            outputs = real + 1j * imaginary
        return outputs * np.exp(-2j * np.pi * turn * np.arange(start, stop)) if turn else outputs

    def read(start: int, stop: int) -> np.ndarray:
        count = max(BLOCK * up // down, 4 * reach)
        return np.concatenate([convert(a, min(a + count, stop)) for a in range(start, stop, count)])

    # The step into silence would ring like an impulse, so mute all that the filter spreads it to.
    return _muted(read, Spans(source.silence.pairs * up // down + np.array([-reach, reach + 1])))


def _muted(read: Read, silence: Spans) -> Read:
    return (lambda a, b: np.where(silence.mask(a, b), 0, read(a, b))) if silence else read


def _band_pass(centre: float, ratio: Fraction, is_complex: bool) -> np.ndarray:
    """A root-raised-cosine filter around `centre`, at the rate of the upsampled input.

    A wide roll-off keeps an impulse short. It narrows near the ends of the spectrum, beyond which
    lie a real signal's mirror image and a complex one's other end.
    """
    width = 1 / float(ratio)
    room = 0.5 - abs(centre) if is_complex else min(centre, 0.5 - centre)
    roll_off = min(max(2 * room / width - 1, _LEAST_ROLL_OFF), _ROLL_OFF, float(ratio) - 1)
    reach = math.ceil(2 / max(roll_off, 1 / 64))
    time = np.arange(-reach * ratio.numerator, reach * ratio.numerator + 1) / ratio.numerator
    # The usual quotient, rewritten as sincs so that it has no singular points.
    pulse = (1 - roll_off) * np.sinc((1 - roll_off) * time) + roll_off * sum(
        np.sinc(roll_off * time + quarter) * np.cos(np.pi * (time + quarter))
        for quarter in (-0.25, 0.25)
    )
    gain = width if is_complex else width * math.sqrt(2)
    return gain * pulse * np.exp(2j * np.pi * centre / width * time)
