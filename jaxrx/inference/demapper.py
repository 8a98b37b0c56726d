"""From tones to bits: the posterior of each symbol, as a decision and as LLRs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from jaxrx.inference.symbols import Tones, label_bits
from jaxrx.numerics import total


class Demapping(NamedTuple):
    """Each tone's most probable label, and the posterior LLRs of its bits."""

    labels: Integer[Array, "*batch tones"]
    llr: Float[Array, "bits *batch tones"]


def demap(tones: Tones) -> Demapping:
    """Treat every one of `tones` as a data tone."""
    bits = tones.constellation.bits
    if not tones.constellation.is_square:
        return marginalise(tones.point_logits())
    if bits == 2:
        first, second = tones.binary_llr(0), tones.binary_llr(1)
        return Demapping(
            2 * (first < 0).astype(jnp.int32) + (second < 0), jnp.stack([first, second])
        )
    real, imaginary = (marginalise(tones.axis_logits(axis)) for axis in range(2))
    labels = real.labels << bits // 2 | imaginary.labels
    return Demapping(labels, jnp.concatenate([real.llr, imaginary.llr]))


def marginalise(logits: Float[Array, "labels *batch tones"]) -> Demapping:
    """Demap from the unnormalised log posterior of every label."""

    def evidence(chosen: np.ndarray) -> Array:
        return jax.nn.logsumexp(logits[np.flatnonzero(chosen)], axis=0)

    ones = label_bits(len(logits).bit_length() - 1)
    llr = jnp.stack([evidence(1 - one) - evidence(one) for one in ones])
    return Demapping(logits.argmax(axis=0).astype(jnp.int32), llr)


def log_posterior(
    tones: Tones, labels: Integer[Array, "*batch tones"]
) -> Float[Array, "*batch tones"]:
    """log λ of the given labels."""

    def pick(logits: Array, chosen: Array) -> Array:
        return jnp.take_along_axis(jax.nn.log_softmax(logits, axis=0), chosen[None], axis=0)[0]

    if not tones.constellation.is_square:
        return pick(tones.point_logits(), labels)
    halves = jnp.divmod(labels, len(tones.constellation.levels))
    return total(pick(tones.axis_logits(axis), half) for axis, half in enumerate(halves))
