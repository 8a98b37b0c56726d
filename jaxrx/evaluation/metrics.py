"""The measures of a receiver that can be followed over the SNR."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrx.common.errors import unknown_choice

RATES = ("ser", "ber", "fer")
METRICS = (*RATES, "nmse_db", "information")


class Curve(NamedTuple):
    """One receiver's values of a metric, by ascending SNR, with their 95% limits."""

    snr_db: Float[np.ndarray, " points"]
    value: Float[np.ndarray, " points"]
    low: Float[np.ndarray, " points"]
    high: Float[np.ndarray, " points"]


def check_metric(metric: str, choices: tuple[str, ...] = METRICS) -> str:
    """The metric, if it is one of the `choices`."""
    if metric not in choices:
        raise unknown_choice("metric", metric, choices)
    return metric
