"""The one conversion from a recording's samples to complex baseband."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy.typing import ArrayLike, DTypeLike

from jaxrx.captures.capture import check_rate
from jaxrx.captures.resampling import Resampler
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_DECIMATION

_SPAN = 5  # over the roll-off: the symbols after which the pulse is 55 dB down
_SPAN_AT_EDGE, _LONGEST_SPAN = 64, 128
_LAST_STEP = 4  # the least oversampling that the decimating stages leave to the last filter
_MOST_DECIMATION = 16  # in one stage
_DECIMATOR_SPAN, _KAISER = 5, 9.0  # 90 dB against aliases


class Downconverter:
    """Converts a stream of samples to complex baseband, seeing each sample once.

    It shifts `centre` to zero, with phase 0 at sample 0, and applies a root-raised-cosine filter
    for the symbol rate `rate`, so that white noise stays white. The gain is 1, or √2 for real
    samples, which keeps a signal's power. Output k lies at the time k/(rate·oversampling) exactly,
    for any ratio of the rates. The filter ends where the input's spectrum does, so it passes no
    mirror image. Complex samples that are at the wanted rate already are only shifted.

    Args:
        sample_rate: of the input, in Hz; at most 20,000 times `rate`.
        is_complex: whether the input is.
        centre: the frequency that becomes zero, in Hz.
        rate: the filter's bandwidth in Hz, which is the critical sample rate.
        roll_off: the filter's excess bandwidth, above 0 and at most 1.
        oversampling: output samples in 1/`rate`.
        span: use the plain pulse, cut off after this many times 1/`rate` to either side, in one
            stage. By default it is tapered, and long enough for errors 55 dB down.
        dtype: the complex type of the result.

    Raises:
        InputError: if the sample rate is too far above the band, or `centre` is outside it.

    >>> tone = np.cos(2 * np.pi * 9000 * np.arange(44_100) / 44_100)
    >>> stage = Downconverter(44_100, is_complex=False, centre=9000, rate=12_000)
    >>> baseband = np.concatenate([stage.push(tone), stage.flush()])
    >>> len(baseband), round(float(baseband[6000].real), 2)
    (12000, 0.71)
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        is_complex: bool,
        centre: float,
        rate: float,
        roll_off: float = 0.25,
        oversampling: int = 1,
        span: int | None = None,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        _check(sample_rate, centre, rate, roll_off, oversampling)
        self._dtype = np.dtype(dtype)
        self._stages: list[Resampler] = []
        self._sensors: tuple[int, ...] = ()
        symbol, shift = _ratio(sample_rate, rate), centre / sample_rate
        self._step, self._received, self._sent = symbol / oversampling, 0, 0

        def add_stage(pulse: Callable, period: Fraction, span: int, step: Fraction) -> None:
            is_first = not self._stages
            gain = (2**0.5 if is_first and not is_complex else 1) / float(period)
            stage = Resampler(
                lambda time: gain * pulse(time / float(period)),
                span * period,
                step,
                centre=shift * is_first,
                is_complex=is_complex or not is_first,
                dtype=dtype,
            )
            self._stages.append(stage)

        if span is not None:
            add_stage(lambda time: root_raised_cosine(time, roll_off), symbol, span, self._step)
        elif is_complex and symbol == oversampling == 1:
            if centre:
                add_stage(np.sinc, symbol, 0, symbol)
        else:
            while (factor := min(symbol // _LAST_STEP, _MOST_DECIMATION)) >= _LAST_STEP:
                add_stage(_low_pass, Fraction(factor), _DECIMATOR_SPAN, Fraction(factor))
                symbol /= factor
            lowest = -sample_rate / 2 if is_complex else 0
            edges = (lowest - centre) / rate, (sample_rate / 2 - centre) / rate
            is_cut = min(-edges[0], edges[1]) < (1 + roll_off) / 2
            reach = min(max(math.ceil(_SPAN / roll_off), _SPAN_AT_EDGE * is_cut), _LONGEST_SPAN)
            add_stage(
                lambda time: root_raised_cosine(time, roll_off, edges) * _taper(time / reach),
                symbol,
                reach,
                symbol / oversampling,
            )

    def push(self, samples: ArrayLike) -> Complex[np.ndarray, "*sensors outputs"]:
        """Convert the next block.

        Args:
            samples: ``[..., n]``, for any n, and with the same leading axes each time.

        Returns:
            The outputs ``[..., m]`` that are complete. They trail the input by at most 200/`rate`.
        """
        block = np.asarray(samples)
        self._sensors, self._received = block.shape[:-1], self._received + block.shape[-1]
        for stage in self._stages:
            block = stage.push(block)
        self._sent += block.shape[-1]
        return block.astype(self._dtype, copy=False)

    def flush(self) -> Complex[np.ndarray, "*sensors outputs"]:
        """End the stream, and return the outputs ``[..., m]`` up to the time of its end."""
        block = np.zeros((*self._sensors, 0), np.float32)
        for stage in self._stages:
            block = np.concatenate([stage.push(block), stage.flush()], axis=-1)
        left = math.ceil(self._received / self._step) - self._sent
        return block[..., :left].astype(self._dtype, copy=False)

    def convert(
        self, read: Callable[[int, int], Inexact[np.ndarray, " inputs"]], start: int, stop: int
    ) -> Complex[np.ndarray, " outputs"]:
        """Convert one part of a recording that can be read anywhere. The stream is not affected.

        Args:
            read: gives the inputs between two positions, with zeros beyond the recording's ends.
            start, stop: the range of outputs.

        Returns:
            The outputs ``[stop - start]``.
        """
        ranges = [(start, stop)]
        for stage in reversed(self._stages):
            ranges.append(stage.inputs_for(*ranges[-1]))
        block = read(*ranges.pop())
        for stage in self._stages:
            block = stage.apply(block, *ranges.pop())
        return block.astype(self._dtype, copy=False)


def root_raised_cosine(
    time: Float[np.ndarray, "*shape"], roll_off: float, edges: tuple[float, float] = (-1, 1)
) -> Complex[np.ndarray, "*shape"]:
    """The root-raised-cosine pulse, as the integral of its spectrum, which has no singular points.

    Args:
        time: in symbols.
        roll_off: the excess bandwidth.
        edges: the frequencies, in cycles per symbol, outside which the spectrum is left out.

    Returns:
        The pulse at each time, with a gain of 1 in the flat part of its spectrum.
    """

    def integral(low: float, high: float, time: np.ndarray) -> np.ndarray:
        low, high = np.clip([low, high], *edges)
        return (
            (high - low) * np.sinc((high - low) * time) * np.exp(1j * np.pi * (low + high) * time)
        )

    flat, end, delay = (1 - roll_off) / 2, (1 + roll_off) / 2, 1 / (4 * roll_off)
    pulse = integral(-flat, flat, time)
    for sign in (-1, 1):  # each slope is a quarter of a cosine, which is two exponentials
        weight = np.exp(-2j * np.pi * sign * delay * flat) / 2
        pulse += weight * integral(flat, end, time + sign * delay)
        pulse += weight * integral(-end, -flat, time - sign * delay)
    return pulse


def _taper(place: np.ndarray) -> np.ndarray:
    """Tukey's window from −1 to 1, flat in its inner half."""
    return np.cos(np.pi * np.clip(abs(place) - 0.5, 0, 0.5)) ** 2


def _low_pass(time: np.ndarray) -> np.ndarray:
    inside = np.maximum(1 - (time / _DECIMATOR_SPAN) ** 2, 0)
    return np.sinc(time) * np.i0(_KAISER * inside**0.5) / np.i0(_KAISER)


def _ratio(sample_rate: float, rate: float) -> Fraction:
    """The ratio, as a fraction of small terms if only rounding keeps it from being one."""
    exact = Fraction(sample_rate) / Fraction(rate)
    simple = exact.limit_denominator(10_000)
    return simple if abs(simple - exact) < 1e-14 * exact else exact


def _check(
    sample_rate: float, centre: float, rate: float, roll_off: float, oversampling: int
) -> None:
    if check_rate(sample_rate) > MAX_DECIMATION * check_rate(rate, "the baseband's rate"):
        raise InputError(
            f"the sample rate is too far above the band: {sample_rate:,.0f} Hz is more than "
            f"{MAX_DECIMATION:,} times its width of {rate:,.0f} Hz; check --sample-rate, or "
            "decimate the recording first"
        )
    if not abs(centre) <= sample_rate / 2:
        raise InputError(
            f"a centre of {centre:,.0f} Hz lies outside a recording at {sample_rate:,.0f} Hz, "
            f"which ends at {sample_rate / 2:,.0f} Hz"
        )
    if not (0 < roll_off <= 1 and oversampling >= 1):
        raise InputError(
            f"the roll-off must be above 0 and at most 1, and the oversampling at least 1; "
            f"they are {roll_off} and {oversampling}"
        )
