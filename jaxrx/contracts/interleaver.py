"""The contract of an interleaver."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.common.reporting import Subject
from jaxrx.link import Interleaver


def check_interleaver(interleaver: Interleaver) -> None:
    """Try an interleaver against all that transmitters and receivers rely on.

    `interleave` and `interleave_llr` must fill its slots alike, for any batch. `deinterleave` must
    give each bit the sum of the LLRs of its copies.

    Args:
        interleaver: the default one, or from a permutation or a map of slots; or a subclass.

    Raises:
        InputError: saying which of these it breaks.

    >>> check_interleaver(Interleaver.from_slots([2, 0, 0, -1], length=3))
    """
    subject = Subject.of(interleaver, Interleaver)
    length, slots, random = interleaver.length, interleaver.slots, np.random.default_rng(0)
    llr, received = (
        random.normal(size=(2, 3, size)).astype(np.float32) for size in (length, slots)
    )
    with subject.trying("one of its methods, on a batch and under jit,"):
        bits, soft, fixed, back = map(np.asarray, _run(interleaver, llr, received))
    subject.require(
        bits.shape == soft.shape == received.shape and back.shape == llr.shape,
        f"{length} bits go to {bits.shape[-1]} slots and come back as {back.shape[-1]}, "
        f"but length is {length} and slots is {slots}",
    )
    subject.require((soft != fixed).any(), "no slot carries a bit of the codeword")
    subject.require(
        (bits == (soft < 0))[soft != 0].all(),
        "interleave_llr does not put an LLR where interleave puts its bit",
    )
    # Summing the copies is the transpose of making them.
    there, here = ((soft - fixed) * received).sum(axis=-1), (llr * back).sum(axis=-1)
    subject.require(
        np.allclose(there, here, atol=1e-3 * slots**0.5),
        "deinterleave does not undo interleave: each bit must get the sum of its slots' LLRs",
    )


@eqx.filter_jit
def _run(interleaver: Interleaver, llr: Any, received: Any) -> tuple[jax.Array, ...]:
    soft, fixed = interleaver.interleave_llr(llr), interleaver.interleave_llr(0 * llr)
    bits = interleaver.interleave((llr < 0).astype(jnp.uint8))
    return bits, soft, fixed, interleaver.deinterleave(received)
