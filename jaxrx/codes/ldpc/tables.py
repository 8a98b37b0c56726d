"""Sparse matrices as the rectangular index tables that JAX gathers with."""

import numpy as np
from jaxtyping import Array, Int32
from scipy import sparse


def padded_rows(
    matrix: sparse.csr_array, padding: int, least: int = 1
) -> Int32[np.ndarray, "rows width"]:
    """The columns of each row's entries, filled up with `padding` to at least `least`."""
    degrees = np.diff(matrix.indptr)
    table = np.full((len(degrees), degrees.max(initial=least)), padding, np.int32)
    table[np.arange(table.shape[1]) < degrees[:, None]] = matrix.indices
    return table


def take(values: Array, table: Int32[Array, "..."]) -> Array:
    """``values[..., table]`` without the cost of allowing for negative or stray indices."""
    return values.at[..., table].get(mode="promise_in_bounds", wrap_negative_indices=False)
