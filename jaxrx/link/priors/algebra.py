"""Small linear algebra that never hands LAPACK a batch."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxrx.common.inversion import unbatched_on_cpu


def solve(matrix: Complex[Array, "n n"], right: Complex[Array, "n m"]) -> Complex[Array, "n m"]:
    """matrix⁻¹·right."""
    one_by_one = unbatched_on_cpu(jnp.linalg.solve)
    return jax.lax.custom_linear_solve(
        partial(jnp.matmul, matrix, precision="highest"),
        right,
        lambda _, values: one_by_one(matrix, values),
        lambda _, values: one_by_one(matrix.T, values),
    )


def cholesky(matrix: Complex[Array, "n n"]) -> Complex[Array, "n n"]:
    """The lower triangular L with L·Lᴴ = matrix, which is positive definite."""
    least = jnp.finfo(matrix.dtype).eps * jnp.trace(matrix).real

    def eliminate(rest: Array, pivot: Array) -> tuple[Array, Array]:
        column = jnp.where(jnp.arange(len(rest)) >= pivot, rest[:, pivot], 0)
        column /= jnp.sqrt(jnp.maximum(rest[pivot, pivot].real, least))
        return rest - jnp.outer(column, column.conj()), column

    return jax.lax.scan(eliminate, matrix, jnp.arange(len(matrix)))[1].T
