"""Sparse matrices as the rectangular index tables that JAX gathers with."""

import numpy as np
from jaxtyping import Int32
from scipy import sparse


def padded_rows(
    matrix: sparse.csr_array, entries: np.ndarray, padding: int
) -> Int32[np.ndarray, "rows width"]:
    """One of `entries` for each stored element, by row, with short rows filled by `padding`."""
    degrees = np.diff(matrix.indptr)
    table = np.full((len(degrees), degrees.max(initial=0)), padding, np.int32)
    table[np.arange(table.shape[1]) < degrees[:, None]] = entries
    return table
