"""The numbers of `jax.random`, drawn so that a simulation compiles and runs quickly.

On a CPU each call of JAX's generator is a loop of ten kernels, which takes about half a second to
compile, and three times that if the draw is short and no multiple of the vector width. So its hash
is written out here as one kernel, and lengths are rounded up.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt8, UInt32

from jaxrx.common.kernels import stored

_VECTOR = 16
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = 0x1BD11BDA


def split(key: PRNGKeyArray, count: int) -> PRNGKeyArray:
    """`jax.random.split`."""
    if not _is_threefry(key):
        return jax.random.split(key, count)
    data = jnp.stack(_threefry(key, jnp.arange(count, dtype=jnp.uint32)), axis=-1)
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def uniform_rows(key: PRNGKeyArray, rows: int, length: int) -> Float[Array, "rows length"]:
    """Independent numbers from [0, 1)."""
    count = _whole_vectors(rows * length)
    if jnp.result_type(float) == jnp.float32:
        flat = (_words(key, count) >> 9).astype(jnp.int32) * jnp.float32(2**-23)
    else:
        flat = jax.random.uniform(key, (count,))
    return flat[: rows * length].reshape(rows, length)


def to_complex_normal(uniform: Float[Array, "2 *shape"]) -> Complex[Array, "*shape"]:
    """CN(0, 1) from two rows of `uniform_rows`, through the inverse distribution function."""
    return jax.lax.complex(*_to_normal(uniform))


@stored
def _to_normal(uniform: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    half_step = jnp.finfo(uniform.dtype).eps  # centres the grid, so that neither end is infinite
    return jax.lax.erf_inv(2 * uniform - (1 - half_step))


def random_bits(key: PRNGKeyArray, count: int) -> UInt8[Array, " count"]:
    """Fair bits, 32 from each random word."""
    words = _words(key, _whole_vectors(-(-count // 32)))
    bits = words[:, None] >> jnp.arange(32, dtype=jnp.uint32) & 1
    return bits.astype(jnp.uint8).ravel()[:count]


def _whole_vectors(count: int) -> int:
    return -(-count // _VECTOR) * _VECTOR


def _words(key: PRNGKeyArray, count: int) -> UInt32[Array, " count"]:
    if not _is_threefry(key):
        return jax.random.bits(key, (count,), jnp.uint32)
    return _folded(key, jnp.arange(count, dtype=jnp.uint32))


@stored
def _folded(key: PRNGKeyArray, counters: UInt32[Array, " count"]) -> UInt32[Array, " count"]:
    first, second = _threefry(key, counters)
    return first ^ second


def _is_threefry(key: PRNGKeyArray) -> bool:
    """Whether this is one key of JAX's default generator, with its default counters."""
    is_typed = jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    is_default = is_typed and str(jax.random.key_impl(key)) == "threefry2x32"
    return is_default and not key.shape and jax.config.values["jax_threefry_partitionable"]


@jax.jit
def _threefry(key: PRNGKeyArray, counters: UInt32[Array, " count"]) -> tuple[Array, Array]:
    """Salmon et al.'s Threefry-2x32-20."""
    low, high = jax.random.key_data(key)
    keys = low, high, low ^ high ^ _PARITY
    first, second = low, high + counters
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            first += second
            second = first ^ (second << bits | second >> (32 - bits))
        first, second = first + keys[group % 3], second + (keys[(group + 1) % 3] + group)
    return first, second
