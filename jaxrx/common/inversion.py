"""Inverses of the Hermitian positive definite matrices that come with each OFDM symbol."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex

from jaxrx.common.kernels import as_one_kernel
from jaxrx.common.numerics import scale

_BLOCK = 16  # small enough that LAPACK keeps to one thread
_LOADING = 30  # in rounding errors of the diagonal; keeps every pivot positive


def unbatched_on_cpu(function: Callable[..., Array]) -> Callable[..., Array]:
    """A `function` that calls LAPACK, which under `jax.vmap` on a CPU gets one matrix at a time.

    There jaxlib spreads a batch over its thread pool and waits in it. Two such calls at once can
    take all the threads, and wait for ever.
    """
    return partial(jax.lax.platform_dependent, cpu=sequential_vmap(function), default=function)


def _with_known_derivative(invert: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """d(A⁻¹) = −A⁻¹·dA·A⁻¹, so that no gradient is taken through the elimination."""

    wrapped: Any = jax.custom_jvp(invert)

    @wrapped.defjvp
    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        inverse = wrapped(*primals)
        product = partial(jnp.matmul, precision="highest")
        return inverse, -product(product(inverse, tangents[0]), inverse)

    return wrapped


@_with_known_derivative
def invert_positive(matrix: Complex[Array, "*batch n n"]) -> Complex[Array, "*batch n n"]:
    """The inverse of Hermitian positive definite matrices.

    Small ones are eliminated side by side, with the batch as the last axis, which is several times
    faster than one LAPACK call each. Gauss-Jordan elimination needs no pivoting for them.
    """
    size = matrix.shape[-1]
    if size > _BLOCK:
        return jnp.vectorize(invert_covariance, signature="(n,n)->(n,n)")(matrix)

    def eliminate(pivot: Array, table: Array) -> Array:
        here = jnp.arange(size)[:, None] == pivot
        row, factor = jnp.where(here, 1, table[pivot]), 1 / table[pivot, pivot].real
        row = scale(row, factor) if jnp.iscomplexobj(row) else row * factor
        rest = jnp.where(here, 0, table) - table[:, pivot, None] * row
        return jnp.where(here[:, None], row, rest)

    @as_one_kernel
    def invert(lanes: Array) -> Array:
        # Not a scan. Under a gradient JAX hoists a scan's constants out of the kernel and passes
        # them in, and XLA aborts once it has simplified such an argument away.
        return jax.lax.while_loop(
            lambda carry: carry[0] < size,
            lambda carry: (carry[0] + 1, eliminate(jnp.asarray(carry[0]), carry[1])),
            (0, lanes),
        )[1]

    inverse = invert(jnp.moveaxis(matrix.reshape(-1, size, size), 0, -1))
    return jnp.moveaxis(inverse, -1, 0).reshape(matrix.shape)


@_with_known_derivative
def invert_covariance(covariance: Complex[Array, "n n"]) -> Complex[Array, "n n"]:
    """Gauss-Jordan elimination by blocks, each pivot applied through its Cholesky factor.

    One LAPACK call would be as fast on an idle machine. But its threads wait for each other by
    spinning, which makes it tens of times slower once every core has frames to work on.
    """
    size, index = len(covariance), jnp.arange(-(-len(covariance) // _BLOCK) * _BLOCK)
    loading = _LOADING * jnp.finfo(covariance.dtype).eps * jnp.diag(covariance).real
    extra = (0, len(index) - size)
    table = jnp.pad(covariance, extra) + jnp.diag(jnp.pad(loading, extra, constant_values=1))

    def eliminate(block: Array, table: Array) -> Array:
        first = block * _BLOCK
        here = (index >= first) & (index < first + _BLOCK)
        rows = jax.lax.dynamic_slice_in_dim(table, first, _BLOCK)
        factor = _inverse_factor(jax.lax.dynamic_slice_in_dim(rows, first, _BLOCK, axis=1))
        identity = jnp.eye(_BLOCK, dtype=table.dtype)
        rows = jax.lax.dynamic_update_slice_in_dim(rows, -identity, first, axis=1)
        rows = jnp.matmul(factor, rows, precision="highest")
        update = jnp.matmul(rows.conj().T, rows, precision="highest")
        return jnp.where(here | here[:, None], 0, table) - update

    return -jax.lax.fori_loop(0, len(index) // _BLOCK, eliminate, table)[:size, :size]


@unbatched_on_cpu
def _inverse_factor(matrix: Complex[Array, "n n"]) -> Complex[Array, "n n"]:
    """L⁻¹, where L·Lᴴ = matrix."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)
