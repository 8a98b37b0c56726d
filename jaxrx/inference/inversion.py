"""Inverses of the Hermitian positive definite matrices that come with each OFDM symbol."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex

from jaxrx.common.numerics import scale

_BLOCK = 16  # small enough that LAPACK keeps to one thread
_LOADING = 30  # in rounding errors of the diagonal; keeps every pivot positive


def invert_positive(matrix: Complex[Array, "*batch n n"]) -> Complex[Array, "*batch n n"]:
    """The inverse of Hermitian positive definite matrices.

    Small ones are eliminated side by side, with the batch as the last axis, which is several times
    faster than one LAPACK call each. Gauss-Jordan elimination needs no pivoting for them.
    """
    size = matrix.shape[-1]
    if size > _BLOCK:
        return jnp.vectorize(invert_covariance, signature="(n,n)->(n,n)")(matrix)

    def eliminate(table: Array, pivot: Array) -> tuple[Array, None]:
        here = jnp.arange(size)[:, None] == pivot
        row = scale(jnp.where(here, 1, table[pivot]), 1 / table[pivot, pivot].real)
        rest = jnp.where(here, 0, table) - table[:, pivot, None] * row
        return jnp.where(here[:, None], row, rest), None

    lanes = jnp.moveaxis(matrix.reshape(-1, size, size), 0, -1)
    inverse, _ = jax.lax.scan(eliminate, lanes, jnp.arange(size))
    return jnp.moveaxis(inverse, -1, 0).reshape(matrix.shape)


def invert_covariance(covariance: Complex[Array, "n n"]) -> Complex[Array, "n n"]:
    """Gauss-Jordan elimination by blocks, each pivot applied through its Cholesky factor.

    One LAPACK call would be as fast on an idle machine. But its threads wait for each other by
    spinning, which makes it tens of times slower once every core has frames to work on.
    """
    size, index = len(covariance), jnp.arange(-(-len(covariance) // _BLOCK) * _BLOCK)
    loading = _LOADING * jnp.finfo(covariance.dtype).eps * jnp.diag(covariance).real
    extra = (0, len(index) - size)
    table = jnp.pad(covariance, extra) + jnp.diag(jnp.pad(loading, extra, constant_values=1))

    def eliminate(table: Array, first: Array) -> tuple[Array, None]:
        here = (index >= first) & (index < first + _BLOCK)
        rows = jax.lax.dynamic_slice_in_dim(table, first, _BLOCK)
        pivot = jnp.linalg.cholesky(jax.lax.dynamic_slice_in_dim(rows, first, _BLOCK, axis=1))
        identity = jnp.eye(_BLOCK, dtype=table.dtype)
        rows = jax.lax.dynamic_update_slice_in_dim(rows, -identity, first, axis=1)
        rows = jnp.matmul(solve_triangular(pivot, identity, lower=True), rows, precision="highest")
        update = jnp.matmul(rows.conj().T, rows, precision="highest")
        return jnp.where(here | here[:, None], 0, table) - update, None

    return -jax.lax.scan(eliminate, table, index[::_BLOCK])[0][:size, :size]
