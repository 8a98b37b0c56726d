"""From tones to bits: the posterior of each symbol, as a decision and as LLRs."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from jaxrx.common.numerics import exp_below, total
from jaxrx.inference.levels import MOST_UNROLLED
from jaxrx.inference.symbols import Tones, label_bits


class Demapping(NamedTuple):
    """Each tone's most probable label, and the posterior LLRs of its bits."""

    labels: Integer[Array, "*batch tones"]
    llr: Float[Array, "bits *batch tones"]


def demap(tones: Tones) -> Demapping:
    """Treat every one of `tones` as a data tone."""
    bits = tones.constellation.bits
    if not tones.constellation.is_square:
        return marginalise(tones.point_logits())
    if tones.constellation.is_constant_modulus:  # 4-QAM
        first, second = tones.binary_llr(0), tones.binary_llr(1)
        return Demapping(
            2 * (first < 0).astype(jnp.int32) + (second < 0), jnp.stack([first, second])
        )
    real, imaginary = (marginalise(tones.axis_logits(axis)) for axis in range(2))
    labels = real.labels << bits // 2 | imaginary.labels
    return Demapping(labels, jnp.concatenate([real.llr, imaginary.llr]))


def marginalise(logits: Float[Array, "labels *batch tones"]) -> Demapping:
    """Demap from the unnormalised log posterior of every label."""
    if len(logits) > MOST_UNROLLED:
        return _marginalise_many(logits)
    rows = list(logits)

    def evidence(chosen: np.ndarray) -> Array:  # a log-sum-exp, unrolled so that it fuses
        terms = [rows[label] for label in np.flatnonzero(chosen)]
        peak = jax.lax.stop_gradient(reduce(jnp.maximum, terms))
        return peak + jnp.log(total(exp_below(term, peak) for term in terms))

    ones = label_bits(len(rows).bit_length() - 1)
    llr = jnp.stack([evidence(1 - one) - evidence(one) for one in ones])
    # No test of equality with the maximum: XLA may compute a row twice, and round it differently.
    best, labels = rows[0], jnp.zeros(rows[0].shape, jnp.int32)
    for label, row in enumerate(rows[1:], start=1):
        best, labels = jnp.maximum(best, row), jnp.where(row > best, label, labels)
    return Demapping(labels, llr)


def _marginalise_many(logits: Float[Array, "labels *batch tones"]) -> Demapping:
    """With reductions, which compile in the same time for any number of labels."""
    planes = []
    for place in range(len(logits).bit_length() - 1):
        by_bit = logits.reshape(2**place, 2, -1, *logits.shape[1:])
        planes.append(jnp.subtract(*jax.nn.logsumexp(by_bit, axis=(0, 2))))
    return Demapping(logits.argmax(axis=0).astype(jnp.int32), jnp.stack(planes))


def log_posterior(
    tones: Tones, labels: Integer[Array, "*batch tones"]
) -> Float[Array, "*batch tones"]:
    """log λ of the given labels."""

    def pick(logits: Array, chosen: Array) -> Array:
        return jnp.take_along_axis(jax.nn.log_softmax(logits, axis=0), chosen[None], axis=0)[0]

    if not tones.constellation.is_square:
        return pick(tones.point_logits(), labels)
    halves = jnp.divmod(labels, 2 ** (tones.constellation.bits // 2))
    return total(pick(tones.axis_logits(axis), half) for axis, half in enumerate(halves))
