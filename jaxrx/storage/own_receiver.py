"""The arrays of a user's receiver, or of an assumed channel, in a receiver.json. Never code."""

import math
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.storage.documents import Table

Part = TypeVar("Part", bound=eqx.Module)

_MOST_VALUES = 500_000  # which fit in a document
_COMMON = ("link", "noise", "noise_power")


class ArrayTable(Table):
    """An array's `values` in C order; a complex one's as real and imaginary parts in turn."""

    shape: list[int]
    values: list[float]


def describe_arrays(part: eqx.Module, subject: str) -> dict[str, Any]:
    """Each of the part's own floating-point arrays, under its path. Errors name the `subject`."""
    arrays = {path: np.asarray(leaf) for path, leaf in _own_arrays(part).items()}
    if (
        count := sum(array.nbytes // array.real.itemsize for array in arrays.values())
    ) > _MOST_VALUES:
        raise InputError(
            f"{subject} has {count:,} parameters, and a file holds "
            f"{_MOST_VALUES:,}; store it with equinox.tree_serialise_leaves"
        )
    tables = {}
    for path, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(f"the array {path} of {subject} is not finite")
        parts = np.ascontiguousarray(array).ravel().view(array.real.dtype)
        tables[path] = {"shape": list(array.shape), "values": [float(str(x)) for x in parts]}
    return tables


def with_arrays(part: Part, tables: dict[str, ArrayTable]) -> Part:
    """The part with the stored arrays in the place of its own, which they must match."""
    own = _own_arrays(part)
    if own.keys() != tables.keys():
        raise InputError(
            f"it holds the arrays [{', '.join(tables)}], and the code has [{', '.join(own)}]; "
            "give the code that it was saved from"
        )

    def stored(path: Any, leaf: Any) -> Any:
        if (name := _name(path)) not in own:
            return leaf
        table, parts = tables[name], 1 + jnp.iscomplexobj(leaf)
        if tuple(table.shape) != leaf.shape or len(table.values) != parts * math.prod(leaf.shape):
            raise InputError(
                f"its array {name} has the shape {tuple(table.shape)} and {len(table.values)} "
                f"values, and the code given has {leaf.dtype} of shape {leaf.shape}"
            )
        values = np.array(table.values, float).view(complex if parts == 2 else float)
        return jnp.asarray(values.reshape(leaf.shape), jax.dtypes.canonicalize_dtype(leaf.dtype))

    return jax.tree_util.tree_map_with_path(stored, part)


def _own_arrays(part: eqx.Module) -> dict[str, Any]:
    """Whole numbers and keys are left to the code: training does not change them."""
    return {
        _name(path): leaf
        for path, leaf in jax.tree_util.tree_leaves_with_path(part)
        if _name(path[:1]) not in _COMMON and eqx.is_inexact_array(leaf)
    }


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path).removeprefix(".")
