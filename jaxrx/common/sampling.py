"""Random numbers, drawn so that a simulation compiles quickly.

On a CPU each call of JAX's generator is a loop of ten kernels, which takes about half a second to
compile, and three times that if the draw is short and no multiple of the vector width. So these
make one call where `jax.random` would make several, and round its length up.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt8

_VECTOR = 16


def uniform_rows(key: PRNGKeyArray, rows: int, length: int) -> Float[Array, "rows length"]:
    """Independent numbers from [0, 1)."""
    flat = jax.random.uniform(key, (_whole_vectors(rows * length),))
    return flat[: rows * length].reshape(rows, length)


def to_complex_normal(uniform: Float[Array, "2 *shape"]) -> Complex[Array, "*shape"]:
    """CN(0, 1) from two rows of `uniform_rows`, through the inverse distribution function."""
    half_step = jnp.finfo(uniform.dtype).eps  # centres the grid, so that neither end is infinite
    real, imaginary = (jax.lax.erf_inv(2 * row - (1 - half_step)) for row in uniform)
    return jax.lax.complex(real, imaginary)


def random_bits(key: PRNGKeyArray, count: int) -> UInt8[Array, " count"]:
    """Fair bits, 32 from each random word."""
    words = jax.random.bits(key, (_whole_vectors(-(-count // 32)),), jnp.uint32)
    bits = words[:, None] >> jnp.arange(32, dtype=jnp.uint32) & 1
    return bits.astype(jnp.uint8).ravel()[:count]


def _whole_vectors(count: int) -> int:
    return -(-count // _VECTOR) * _VECTOR
