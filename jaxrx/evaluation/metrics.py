"""The measures of a receiver that can be followed over the SNR."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrx.common.errors import InputError, unknown_choice

RATES = ("ser", "ber", "fer")
METRICS = (*RATES, "nmse_db", "information")


class Curve(NamedTuple):
    """One receiver's values of a metric, by ascending SNR, with their 95% limits."""

    snr_db: Float[np.ndarray, " points"]
    value: Float[np.ndarray, " points"]
    low: Float[np.ndarray, " points"]
    high: Float[np.ndarray, " points"]


class SnrNeeded(NamedTuple):
    """The SNR in dB at which a curve reaches an error rate, and where its 95% limits reach it.

    A limit is infinite, and the SNR is NaN, where the points do not span the rate.
    """

    snr_db: float
    low: float
    high: float


def check_metric(metric: str, choices: tuple[str, ...] = METRICS) -> str:
    """The metric, if it is one of the `choices`."""
    if metric not in choices:
        raise unknown_choice("metric", metric, choices)
    return metric


def check_rate(rate: float) -> float:
    """An error rate to aim at."""
    if not 0 < rate < 1:
        raise InputError(f"an error rate lies between 0 and 1; got {rate}")
    return rate
