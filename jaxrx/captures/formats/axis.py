"""Telling a column of times from a signal, and checking that its steps are even."""

from collections.abc import Callable

import numpy as np

from jaxrx.captures.capture import BLOCK, Capture
from jaxrx.common.errors import InputError

_PROBE = 4096
_JITTER = 0.1  # of a step: the error allowed beyond the rounding of the stored times
_DIGITS = 15


class UnevenError(InputError):
    """The steps of an axis are not even."""


def is_axis(column: Capture) -> bool:
    """Whether a column runs one way, as time or an index does and a signal does not."""
    if column.is_complex or len(column) < 3:
        return False
    spread = column[:: max(len(column) // 64, 1)] if len(column) > _PROBE else column[:0]
    with np.errstate(all="ignore"):
        steps = np.concatenate([np.diff(column[:_PROBE]), np.diff(spread)])
    fewer, more = sorted([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
    return bool(more >= min(len(column) - 1, 8) and 10 * fewer <= more)


def even_step(axis: Capture, place: Callable[[int], str] = "sample {:,}".format) -> float:
    """The step of an axis, to as many digits as its values support. `place` words a position."""
    first, last = float(axis[0]), float(axis[-1])
    step = (last - first) / max(len(axis) - 1, 1)
    if not 0 < step < np.inf:
        raise _uneven(f"its time runs from {first:g} to {last:g}, not forwards")
    rounding = _rounding(np.concatenate([axis[:_PROBE], axis[-_PROBE:]]), step)
    end_rounding = rounding(np.array([first, last])).max()
    worst, drifted = 0.0, None
    for start in range(0, len(axis) - 1, BLOCK):
        times = axis[start : start + BLOCK + 1].astype(float)
        slack = rounding(times)
        with np.errstate(all="ignore"):
            steps = np.diff(times)
        allowed = 2 * _JITTER * step + np.maximum(slack[1:], slack[:-1])
        if not (abs(steps - step) <= allowed).all():
            at = int(np.argmax(np.nan_to_num(abs(steps - np.median(steps)) - allowed, nan=np.inf)))
            raise _uneven(
                f"its time steps by {steps[at]:g} at {place(start + at + 1)}, "
                f"but by {step:g} on average"
            )
        error = abs(times - first - step * np.arange(start, start + len(times)))
        worst = max(worst, error.max())
        if (error > 3 * _JITTER * step + (slack + end_rounding) / 2).any():
            drifted = start + int(error.argmax())
    if drifted is not None:
        raise _uneven(f"its time is {worst / step:.2g} steps off an even grid at {place(drifted)}")
    # Times that are off at all may well have been made from a step in single precision.
    return _roundest(step, max(2 * worst / (last - first), 1e-7 * (worst > 1e-6 * step)))


def is_index(axis: Capture) -> bool:
    """Whether an axis has whole numbers, which may only count the samples."""
    return bool((axis[:64] == axis[:64].round()).all())


def _uneven(reason: str) -> UnevenError:
    return UnevenError(
        f"it is unevenly sampled: {reason}; export it with a fixed time step, or give "
        "--sample-rate to take the samples as evenly spaced"
    )


def _rounding(times: np.ndarray, step: float) -> Callable[[np.ndarray], np.ndarray]:
    """How coarsely times like these are stored: to so many decimals or digits, or as float32."""
    times = times[np.isfinite(times) & (times != 0)].astype(float)

    def decade(values: np.ndarray) -> np.ndarray:
        return 10 ** np.floor(np.log10(np.clip(abs(values), 1e-200, 1e200)) + 1e-12)

    def coarsest(unit: np.ndarray) -> float:
        for digits in range(_DIGITS):
            counts = times / unit * 10.0**digits
            if (abs(counts - counts.round()) <= 1e-15 * 4 * abs(counts)).all():
                return 10.0**-digits
        return 10.0**-_DIGITS

    with np.errstate(all="ignore"):
        largest = decade(times).max(initial=1e-200)
        absolute, relative = largest * coarsest(largest), coarsest(decade(times))
        printed = np.maximum(absolute, relative * decade(times))
        is_single = (abs(times - times.astype(np.float32)) <= printed).all()

    def rounding(values: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(values, posinf=0, neginf=0)
        unit = np.maximum(absolute, relative * decade(values))
        # Times that advance by one in their last digit are exact, and a skip is a missing row.
        if abs(absolute - step) < 0.05 * step:
            return np.zeros_like(unit)
        return unit + abs(values) * (2.0**-23 if is_single else 2.0**-51)

    return rounding


def _roundest(step: float, tolerance: float) -> float:
    """The step within a relative `tolerance` that has the fewest digits, or whose rate has."""
    for digits in range(_DIGITS):
        for candidate in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}")):
            if abs(candidate - step) <= (tolerance + 1e-14) * step:
                return candidate
    return step
