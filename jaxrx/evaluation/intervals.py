"""95% limits of an error rate whose errors cluster in frames.

The observation is a frame's share of wrong bits or symbols. Each limit adds one unseen frame to the
sample, a clean one for the lower limit and a bad one for the upper, and takes a quantile of the
beta distribution with the mean and variance of that sample's Bayesian bootstrap. Where frames are
wholly right or wrong, this is exactly Clopper and Pearson's interval.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

_TAIL = 0.025
_LEAST_SIZE = 0.5  # a beta distribution that spans nearly all of 0 to 1
_UNSEEN_SHARE = 1 / 6  # of all errors so far; it lifts the upper limit by about half the rate
_FEWEST_STRETCHES = 4


def limits(
    rate: float, variance: float, frames: float, failures: float, worst: float
) -> tuple[float, float]:
    """The limits of a `rate` that was estimated with this `variance` from independent `frames`.

    `failures` of the frames had errors, and the `worst` had that share wrong. The next failure
    beats them all with probability 1 / (failures + 1), and might then be wholly wrong. Many
    mild failures do not rule out a rare bad one, so the unseen frame also holds a share of all the
    errors, until that share is a whole frame.

    >>> [round(limit, 4) for limit in limits(0, 0, frames=1000, failures=0, worst=0)]
    [0.0, 0.0037]
    """
    unseen = max(worst + (1 - worst) / (failures + 1), min(_UNSEEN_SHARE * rate * frames, 1.0))
    return _interval(rate, variance, frames, unseen)


def stretch_limits(sums: Sequence[float], frames: Sequence[int]) -> tuple[float, float]:
    """The limits of a rate from the consecutive stretches of a recording, as the observations.

    Each stretch has its number of `frames` and the sum of their shares wrong. Neighbours are merged
    while they resemble each other, as they do if bursts outlast them. The unseen stretch is like
    the worst, and the variance is widened as by Student's t, since few stretches estimate it.
    """
    table = np.array([sums, frames], float)
    table = table[:, table[1] > 0]
    rate = float(table[0].sum() / table[1].sum())
    if table.shape[1] < 2:
        return rate, rate
    while True:
        count, residuals = table.shape[1], (table[0] - rate * table[1]) / table[1].sum()
        squares, alike = residuals @ residuals, residuals[1:] @ residuals[:-1]
        if count < 2 * _FEWEST_STRETCHES or alike <= squares / count**0.5:
            break
        table = np.add.reduceat(table, np.arange(0, count - 1, 2), axis=1)
    widening = (stdtrit(count - 1, _TAIL) / ndtri(_TAIL)) ** 2 * count / (count - 1)
    worst = float((table[0] / table[1]).max())
    return _interval(rate, float(widening * squares), count, worst) if squares else (rate, rate)


def _interval(rate: float, variance: float, frames: float, unseen: float) -> tuple[float, float]:
    low = _quantile(_TAIL, rate, variance, frames, 0.0)
    high = _quantile(1 - _TAIL, rate, variance, frames, unseen)
    return min(low, rate), max(high, rate)


def _quantile(level: float, rate: float, variance: float, frames: float, unseen: float) -> float:
    weight = 1 / (frames + 1)
    mean = rate + weight * (unseen - rate)
    if not 0 < mean < 1:
        return float(mean >= 1)
    spread = (1 - weight) * (variance * frames + weight * (unseen - rate) ** 2)
    size = max(mean * (1 - mean) * (frames + 2) / spread - 1, _LEAST_SIZE)
    return float(betaincinv(mean * size, (1 - mean) * size, level))
