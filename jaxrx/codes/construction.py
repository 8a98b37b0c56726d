"""Irregular repeat-accumulate codes."""

import numpy as np
from scipy import sparse


def repeat_accumulate(length: int, dimension: int, seed: int) -> sparse.csr_array:
    """A parity-check matrix [A | staircase]."""
    checks = length - dimension
    random = np.random.RandomState(seed)
    bits = np.repeat(np.arange(dimension), np.where(np.arange(dimension) < 0.4 * dimension, 8, 3))
    rows = random.permutation(len(bits)) % checks
    left = sparse.csr_array((np.ones(len(bits)), (rows, bits)), (checks, dimension)) > 0
    stairs = sparse.eye_array(checks) + sparse.eye_array(checks, k=-1)
    return sparse.hstack([left, stairs], format="csr").astype(np.uint8)
