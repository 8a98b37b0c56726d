"""Checks on a noise model's parameters. Traced values have only their shapes checked."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_STATES, MAX_TONES, check_size

_SUM_TOLERANCE = 2e-3  # leaves room for probabilities typed with three decimals
_MOST_LEVEL = 1e15


def variances(values: Any) -> Float[Array, " states"]:
    """Positive, finite and ascending."""
    array = _positive_list("variances", values, MAX_STATES, "the number of states")
    if isinstance(array, np.ndarray):
        if (np.diff(array) < 0).any():
            raise InputError(
                f"variances must be in ascending order, background first; got {array.tolist()}"
            )
        limits = jnp.finfo(jnp.result_type(float))
        if array[0] < float(limits.tiny) * 1e7 or array[-1] > float(limits.max) / 1e4:
            raise InputError(
                f"variances {array.tolist()} are beyond {limits.dtype}; rescale the samples"
            )
    return jnp.asarray(array, float)


def distribution(
    name: str, values: Any, shape: tuple[int, ...], of: str = "variances"
) -> Float[Array, "*rows states"]:
    """Probabilities of the given shape that sum to one along the last axis."""
    array = _numbers(name, values)
    if array.shape != shape:
        raise InputError(
            f"{name} must have shape {shape} to match {shape[0]} {of}, not {array.shape}"
        )
    if isinstance(array, np.ndarray):
        if not (array >= 0).all():
            raise InputError(f"{name} must not be negative or NaN; got {array.tolist()}")
        sums = array.sum(axis=-1)
        if (abs(sums - 1) > _SUM_TOLERANCE).any():
            subject = name if array.ndim == 1 else f"each row of {name}"
            raise InputError(f"{subject} must sum to 1, not {sums.round(6).tolist()}")
    return jnp.asarray(array, float)


def spectrum(values: Any) -> Float[Array, " bins"]:
    """Positive relative powers, scaled to a mean of one."""
    array = _positive_list("spectrum", values, MAX_TONES, "the length of the spectrum")
    return jnp.asarray(array / array.mean(), float)


def levels(values: Any) -> Float[Array, " levels"]:
    """The interference's levels: zero, and then positive, finite and ascending."""
    array = _numbers("the interference's levels", values)
    if array.ndim != 1:
        raise InputError(f"the interference's levels must be a flat list, not {array.shape}")
    check_size("the number of levels of interference", len(array), MAX_STATES, least=2)
    if isinstance(array, np.ndarray) and not (
        array[0] == 0 < array[1] and (np.diff(array) >= 0).all() and array[-1] <= _MOST_LEVEL
    ):
        raise InputError(
            "the interference's levels must start with 0 and then ascend, as linear multiples of "
            f"the background of up to {_MOST_LEVEL:g}; got {array.tolist()}"
        )
    return jnp.asarray(array, float)


def _positive_list(name: str, values: Any, limit: int, size_name: str) -> np.ndarray | Array:
    array = _numbers(name, values)
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not of shape {array.shape}")
    check_size(size_name, len(array), limit)
    if isinstance(array, np.ndarray) and (bad := array[~((array > 0) & (array < np.inf))]).size:
        raise InputError(f"{name} must be positive and finite linear powers; found {bad[0]}")
    return array


def _numbers(name: str, values: Any) -> np.ndarray | Array:
    try:
        return np.asarray(values).astype(float, casting="same_kind")
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers") from error
