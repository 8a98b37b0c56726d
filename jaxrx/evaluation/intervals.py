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


def limits(
    rate: float, variance: float, frames: float, failures: float, worst: float
) -> tuple[float, float]:
    """The limits of a `rate` that was estimated with this `variance` from independent `frames`.

    `failures` of the frames had errors, and the `worst` had that share wrong. The next failure
    beats them all with probability 1 / (failures + 1), and might then be wholly wrong.

    >>> [round(limit, 4) for limit in limits(0, 0, frames=1000, failures=0, worst=0)]
    [0.0, 0.0037]
    """
    unseen = worst + (1 - worst) / (failures + 1)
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


def block_variance(sums: Sequence[float], frames: Sequence[int]) -> float:
    """The variance of a mean over frames that are independent only from block to block.

    Each block has its number of `frames` and the sum of their observations. The variance is
    widened as Student's t widens an interval, since few blocks estimate it poorly.
    """
    blocks, total = np.count_nonzero(frames), sum(frames)
    if blocks < 2:
        return 0.0
    residuals = np.array(sums) - sum(sums) / total * np.array(frames, float)
    widening = (stdtrit(blocks - 1, _TAIL) / ndtri(_TAIL)) ** 2
    return float(widening * blocks / (blocks - 1) * np.sum((residuals / float(total)) ** 2))
