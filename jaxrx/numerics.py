"""Small array helpers, written in the forms that XLA turns into fast elementwise loops."""

import operator
from collections.abc import Iterable
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

_MOST_SIDE_BY_SIDE = 16


def squared_magnitude(values: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """|x|² without a square root, so that its gradient is finite at zero."""
    return values.real**2 + values.imag**2


def scale(values: Complex[Array, "..."], factor: Float[Array, "..."]) -> Complex[Array, "..."]:
    """A complex array times a real one, in two products instead of four."""
    return jax.lax.complex(values.real * factor, values.imag * factor)


def total(terms: Iterable[Array]) -> Array:
    """The sum over a short axis kept as a Python sequence, which fuses where a reduction won't."""
    return reduce(operator.add, terms)


def dft(samples: Complex[Array, "*batch n"]) -> Complex[Array, "*batch n"]:
    """The unitary DFT F along the last axis."""
    return jnp.fft.fft(samples) * samples.shape[-1] ** -0.5


def inverse_dft(tones: Complex[Array, "*batch n"]) -> Complex[Array, "*batch n"]:
    """Fᴴ along the last axis."""
    return jnp.fft.ifft(tones) * tones.shape[-1] ** 0.5


def invert_positive(matrix: Complex[Array, "*batch n n"]) -> Complex[Array, "*batch n n"]:
    """The inverse of Hermitian positive definite matrices.

    Small ones are eliminated side by side, with the batch as the last axis, which is several times
    faster than one LAPACK call each. Gauss-Jordan elimination needs no pivoting for them.
    """
    size = matrix.shape[-1]
    if size > _MOST_SIDE_BY_SIDE:
        return jnp.linalg.inv(matrix)

    def eliminate(table: Array, pivot: Array) -> tuple[Array, None]:
        here = jnp.arange(size)[:, None] == pivot
        row = scale(jnp.where(here, 1, table[pivot]), 1 / table[pivot, pivot].real)
        rest = jnp.where(here, 0, table) - table[:, pivot, None] * row
        return jnp.where(here[:, None], row, rest), None

    lanes = jnp.moveaxis(matrix.reshape(-1, size, size), 0, -1)
    inverse, _ = jax.lax.scan(eliminate, lanes, jnp.arange(size))
    return jnp.moveaxis(inverse, -1, 0).reshape(matrix.shape)
