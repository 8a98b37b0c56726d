"""The arrays that a user gives for a link's parts, which may be traced."""

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.common.errors import InputError


def is_concrete(values: Any) -> bool:
    """Whether all of `values` can be read now, as they cannot under `jit` or `grad`."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def as_numbers(what: str, values: Any, kind: type) -> Any:
    """`values` as a NumPy array of this `kind`, or as a JAX array if they are traced."""
    if not is_concrete(values):
        return jnp.asarray(values, kind)
    try:
        return np.asarray(values).astype(kind, casting="same_kind")
    except (TypeError, ValueError):
        wanted = {complex: "numbers", float: "real numbers", int: "whole numbers"}[kind]
        raise InputError(f"{what} must be an array of {wanted}") from None


def digest(*tables: Any) -> str:
    """A short text that differs if any of the `tables` does, in shape or in value."""
    state = hashlib.sha256()
    for table in map(np.ascontiguousarray, tables):
        state.update(f"{table.dtype}{table.shape}".encode())
        values = np.packbits(table) if table.dtype == bool else table + 0  # -0.0 becomes 0.0
        state.update(values.tobytes())
    return state.hexdigest()[:32]
