"""The statistics of a trace, gathered block by block."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxrx.captures.capture import Capture, as_capture, name_of
from jaxrx.common.errors import InputError


@dataclass(frozen=True)
class Summary:
    """The statistics of a trace x with mean m, in its own units.

    Attributes:
        rms: the root of E|x−m|².
        kurtosis: E|x−m|⁴ / (E|x−m|²)², which is 3 for real and 2 for complex Gaussian noise.
        peak: the largest |x−m|.
        clipped: the share of values (I and Q count apart) piled up at the highest or lowest level.
    """

    samples: int
    mean: float | complex
    rms: float
    kurtosis: float
    peak: float
    clipped: float


def summarise(capture: Capture | ArrayLike) -> Summary:
    """The statistics of a capture or a vector, which must not be constant.

    Args:
        capture: a capture, or a vector ``[samples]``.

    Returns:
        Its moments, its peak and its share of clipped values, in its own units.

    Raises:
        InputError: if it is constant, or a sample is not finite.

    >>> summarise([1.0, 3.0, 1.0, 3.0])
    Summary(samples=4, mean=2.0, rms=1.0, kurtosis=1.0, peak=1.0, clipped=0.0)
    """
    capture = as_capture(capture)
    mean, scale = mean_and_scale(capture)
    second = fourth = peak = 0.0
    highest: Counter[float] = Counter()
    lowest: Counter[float] = Counter()
    for block in capture.blocks():
        power = np.square(_values((block - mean) / scale))
        if capture.is_complex:
            power = power[::2] + power[1::2]
        second += power.sum()
        fourth += np.square(power).sum()
        peak = max(peak, power.max())
        _count_top_levels(_values(block), highest)
        _count_top_levels(-_values(block), lowest)
    count = len(capture)
    return Summary(
        samples=count,
        mean=mean.item(),
        rms=float(scale * np.sqrt(second / count)),
        kurtosis=float(fourth * count / second**2),
        peak=float(scale * np.sqrt(peak)),
        clipped=(_pile(highest) + _pile(lowest)) / (count * (1 + capture.is_complex)),
    )


def mean_and_scale(capture: Capture) -> tuple[np.inexact, float]:
    """The mean in double precision, and the size of the largest swing. Refuses a constant."""
    if not len(capture):
        raise InputError(f"{name_of(capture)} has no samples")
    first = np.result_type(capture.dtype, float).type(capture[0])
    total, scale = 0 * first, 0.0
    for block in capture.blocks():
        swing = block - first
        total += swing.sum()
        scale = max(scale, _values(swing).max(), -_values(swing).min())
    if scale == 0:
        channel = f", channel {capture.channel}," if len(capture.channels) > 1 else ""
        raise InputError(
            f"{name_of(capture)}{channel} is constant: every sample is {first:g}, so it holds no "
            "noise; check the channel, the span and the recorder's gain"
        )
    return first + total / len(capture), float(scale)


def _values(block: np.ndarray) -> np.ndarray:
    """Real samples as they are; complex ones as I and Q in turn."""
    return block.view(block.real.dtype)


def _count_top_levels(values: np.ndarray, counts: Counter[float]) -> None:
    top = values.max()
    below = values.max(where=values < top, initial=-np.inf)
    for level in (top, below):
        counts[float(level)] += int(np.count_nonzero(values == level))


def _pile(counts: Counter[float]) -> int:
    """The count at the top level if it is far above the next one's, as only clipping makes it.

    This finds the rails of a 12-bit converter in 16-bit words, or of a scope that saves volts.
    """
    top, below = sorted(counts, reverse=True)[:2]
    return counts[top] if counts[top] >= 2 * counts[below] + 3 else 0
