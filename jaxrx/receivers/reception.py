"""What every receiver returns, and the last steps that they all share."""

from enum import IntEnum
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Integer, UInt8

from jaxrx.common.kernels import stored
from jaxrx.inference.demapper import Demapping
from jaxrx.link import Link


class Status(IntEnum):
    """How a frame ended."""

    OK = 0
    CHECKS_FAILED = 1  # the decoder's parity checks are not met
    NON_FINITE = 2  # the samples or an estimate held NaN or infinity; the LLRs are NaN


class Trace(eqx.Module):
    """A turbo receiver's estimates after each iteration, which is the first axis."""

    labels: Integer[Array, "iterations *batch symbols data"]
    channel: Complex[Array, "iterations *batch symbols tones"]
    impulses: Complex[Array, "iterations *batch symbols tones"]
    impulse_variance: Float[Array, "iterations *batch symbols"]


class Reception(eqx.Module):
    """A receiver's result for each frame. The samples' leading axes come first in each array.

    With several sensors, `channel` and `impulses` have an axis for them before the OFDM symbols'.

    Attributes:
        llr: log P(0)/P(1) of the information bits, [..., bits_per_frame].
        bits: their signs, as zeros and ones.
        labels: the decisions on the data tones, after any decoder, [..., *grid.data_shape].
        symbols: the points of those labels.
        channel: the response on every tone, [..., symbols, tones].
        impulses: the impulsive noise in time, without the prefixes, [..., symbols, tones].
        status: a `Status` for each frame.
        trace: the estimates after each iteration, if they were asked for.
    """

    llr: Float[Array, "*batch bits"]
    bits: UInt8[Array, "*batch bits"]
    labels: Integer[Array, "*batch symbols data"]
    symbols: Complex[Array, "*batch symbols data"]
    channel: Complex[Array, "*batch symbols tones"]
    impulses: Complex[Array, "*batch symbols tones"]
    status: Integer[Array, "*batch"]
    trace: Trace | None = None


class Decision(eqx.Module):
    """The posterior LLRs of a frame's bits, as they are before encoding or interleaving."""

    llr: Float[Array, "*batch bits"]
    labels: Integer[Array, "*batch symbols data"]
    satisfied: Bool[Array, "*batch"]


def as_sent(llr: Float[Array, "bits *batch symbols data"]) -> Float[Array, "*batch slots"]:
    """The demapper's LLRs in the order in which the bits were sent."""
    last = stored(lambda planes: jnp.moveaxis(planes, 0, -1))  # fused, demapping is not vectorised
    return last(llr).reshape(*llr.shape[1:-2], -1)


def decide(link: Link, demapping: Demapping) -> Decision:
    """The decision from the data tones' demapping, decoded once if the link has a code."""
    return decide_slots(link, as_sent(demapping.llr), demapping.labels)


def decide_slots(
    link: Link, llr: Float[Array, "*batch slots"], labels: Array | None = None
) -> Decision:
    """The same from LLRs in the order sent. The `labels` are by default those of their signs."""
    if link.code is None or link.interleaver is None:
        labels = link.label((llr < 0).astype(jnp.uint8)) if labels is None else labels
        return Decision(llr, labels, jnp.ones(llr.shape[:-1], bool))
    llr = link.interleaver.deinterleave(llr)
    decoding = link.decoder(link.code, llr)
    information = keep_faults(decoding.information, llr)
    return decide_codeword(link, decoding.posterior, information, decoding.satisfied)


def decide_codeword(
    link: Link,
    posterior: Float[Array, "*batch length"],
    information: Float[Array, "*batch bits"],
    satisfied: Bool[Array, "*batch"],
) -> Decision:
    """The decision from the decoder's posterior LLRs of the codeword and of the message."""
    assert link.interleaver is not None
    labels = link.label(link.interleaver.interleave((posterior < 0).astype(jnp.uint8)))
    return Decision(information, labels, satisfied)


def keep_faults(output: Any, source: Float[Array, "*batch m"]) -> Array:
    """`output`, but NaN throughout each frame whose `source` is not finite."""
    return jnp.where(jnp.isfinite(source).all(axis=-1, keepdims=True), output, jnp.nan)


def report(
    link: Link,
    decision: Decision,
    channel: Complex[Array, "*#batch #symbols #tones"],
    impulses: Complex[Array, "*#batch #symbols #tones"],
    trace: Trace | None = None,
) -> Reception:
    """Assemble the result, taking the estimates from an `Observation`'s units to the link's."""
    shape = (*decision.labels.shape[:-2], link.symbols_per_frame, link.tones)
    amplitude = link.channel_gain**0.5
    finite = jnp.isfinite(decision.llr).all(axis=-1)
    status = jnp.where(decision.satisfied, Status.OK.value, Status.CHECKS_FAILED.value)
    return Reception(
        llr=jnp.where(finite[..., None], decision.llr, jnp.nan),
        bits=(decision.llr < 0).astype(jnp.uint8),
        labels=decision.labels,
        symbols=jnp.where(
            finite[..., None, None], link.constellation.modulate(decision.labels), jnp.nan
        ),
        channel=jnp.broadcast_to(channel * amplitude, shape),
        impulses=jnp.broadcast_to(impulses * amplitude, shape),
        status=jnp.where(finite, status, Status.NON_FINITE.value).astype(jnp.int8),
        trace=trace,
    )
