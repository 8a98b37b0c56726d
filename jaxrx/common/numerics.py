"""Small array helpers, written in the forms that XLA turns into fast elementwise loops."""

import operator
from collections.abc import Iterable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact

from jaxrx.common.kernels import stored


def squared_magnitude(values: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """|x|² without a square root, so that its gradient is finite at zero."""
    return values.real**2 + values.imag**2


def scale(values: Complex[Array, "..."], factor: ArrayLike) -> Complex[Array, "..."]:
    """A complex array times a real one, in two products instead of four."""
    return jax.lax.complex(values.real * factor, values.imag * factor)


def divide(values: Complex[Array, "..."], divisor: ArrayLike) -> Complex[Array, "..."]:
    """A complex array over a real one. XLA stores a quotient, but recomputes a product."""
    return jax.lax.complex(values.real / divisor, values.imag / divisor)


def difference(values: Complex[Array, "..."], other: Complex[Array, "..."]) -> Array:
    """values − other, by parts."""
    return jax.lax.complex(values.real - other.real, values.imag - other.imag)


def correlate(values: Complex[Array, "..."], other: Complex[Array, "..."]) -> Complex[Array, "..."]:
    """values·other*, by parts, so that a part which is not used is not computed."""
    return jax.lax.complex(
        values.real * other.real + values.imag * other.imag,
        values.imag * other.real - values.real * other.imag,
    )


def exp_below(logits: Float[Array, "..."], peak: Float[Array, "..."]) -> Float[Array, "..."]:
    """exp(logits − peak), never zero or infinite.

    XLA may round the largest logit differently here than where it found the peak.
    """
    return jnp.exp(jnp.clip(logits - peak, -40, 40))


def total(terms: Iterable[Array]) -> Array:
    """The sum over a short axis kept as a Python sequence, which fuses where a reduction won't."""
    return reduce(operator.add, terms)


def weighted_sum(values: Float[Array, "*batch n"], weights: ArrayLike) -> Float[Array, "*batch 1"]:
    """Σ weights·values along the last axis.

    XLA on a CPU fuses what feeds a product with a vector, and runs it several times faster than
    what feeds a reduction.
    """
    if jnp.ndim(weights) > 1:
        values, weights = values * weights, 1
    vector = jnp.broadcast_to(jnp.asarray(weights, values.dtype), values.shape[-1:])
    return jnp.matmul(values, vector, precision="highest")[..., None]


def average(values: Float[Array, "*batch n"]) -> Float[Array, "*batch 1"]:
    """The mean along the last axis."""
    return weighted_sum(values, 1 / values.shape[-1])


def local_average(values: Float[Array, "*batch n"], reach: int) -> Float[Array, "*batch n"]:
    """The mean under a triangle that takes in `reach` neighbours on either side, in a circle."""
    size, margins = values.shape[-1], [(0, 0)] * (values.ndim - 1) + [(reach, reach)]
    wrapped = stored(lambda rows: jnp.pad(rows, margins, "wrap"))(values)
    weights = (np.bartlett(2 * reach + 3)[1:-1] / (reach + 1)).tolist()
    return total(weight * wrapped[..., at : at + size] for at, weight in enumerate(weights))


def dft(samples: Complex[Array, "*batch n"]) -> Complex[Array, "*batch n"]:
    """The unitary DFT F along the last axis."""
    return scale(jnp.fft.fft(samples), samples.shape[-1] ** -0.5)


def inverse_dft(tones: Complex[Array, "*batch n"]) -> Complex[Array, "*batch n"]:
    """Fᴴ along the last axis, through F, as XLA's own inverse takes a pass to scale."""
    return _swapped(dft(_swapped(tones)))


def _swapped(values: Inexact[Array, "*shape"]) -> Complex[Array, "*shape"]:
    return jax.lax.complex(values.imag, values.real)
