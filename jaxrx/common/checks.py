"""Checks on the numbers that describe a sweep or a training run."""

import math
from collections.abc import Sized
from numbers import Integral
from typing import Any

import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_SNR_DB, check_size

_MOST_SNRS = 10_000


def check_snr(snr_db: Any) -> list[float]:
    """The distinct SNRs in ascending order."""
    is_long = isinstance(snr_db, range) and snr_db[_MOST_SNRS:]  # len() fails beyond 2**63
    if is_long or (np.iterable(snr_db) and isinstance(snr_db, Sized) and len(snr_db) > _MOST_SNRS):
        raise InputError(f"there are more SNRs than the limit of {_MOST_SNRS:,}; give fewer")
    try:
        values = np.unique(np.asarray(snr_db, float))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the SNRs must be numbers, in dB; got {snr_db!r}") from None
    if len(values) == 0 or not (abs(values) <= MAX_SNR_DB).all():
        raise InputError(
            f"give one or more SNRs from -{MAX_SNR_DB} to {MAX_SNR_DB} dB; got {values.tolist()}"
        )
    return (values + 0.0).tolist()  # the sum turns -0 into 0


def check_time_limit(seconds: float | None) -> float:
    if seconds is not None and not seconds > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")
    return math.inf if seconds is None else seconds


def check_whole(what: str, count: float, limit: int, least: int = 1) -> None:
    """Refuse a `count` that is out of range or has a fraction; 1e6 is as good as 1_000_000."""
    if not (isinstance(count, Integral) or (isinstance(count, float) and count.is_integer())):
        raise InputError(f"{what} must be a whole number, not {count!r}")
    check_size(what, int(count), limit, least)
