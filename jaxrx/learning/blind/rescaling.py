"""What becomes of a given noise model when the samples show another level."""

from typing import Any

import numpy as np

_TRUSTED = 2.0  # a model stays as it is within this factor, and follows fully from its square


def log_rescaling(log_ratio: Any) -> Any:
    """The log of the factor on a given model's power, from that of the level seen over its own.

    A measured level is less exact than a model that fits, so a small difference changes nothing.
    It takes NumPy's numbers or JAX's.

    >>> [np.exp(log_rescaling(np.log(ratio))).round(2).item() for ratio in (0.6, 3, 100)]
    [1.0, 1.9, 100.0]
    """
    return log_ratio * (abs(log_ratio) / np.log(_TRUSTED).item() - 1).clip(0, 1)
