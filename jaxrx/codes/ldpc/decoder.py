"""The soft-in soft-out LDPC decoder."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int32

from jaxrx.codes.arguments import real_llr, whole_number
from jaxrx.codes.contract import Decoder, Decoding
from jaxrx.codes.ldpc.flooding import Flooding, propagate
from jaxrx.codes.ldpc.rate_matching import RateMatching
from jaxrx.codes.ldpc.rules import CERTAIN, RULES
from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_ITERATIONS, check_size


class LDPCDecoder(Decoder):
    """Belief propagation with a flooding schedule, by the "sum-product" or "min-sum" `rule`.

    With `early_stop`, each codeword stops after the first iteration that satisfies its checks.
    The result is differentiable in the LLRs and the messages.

    >>> from jaxrx import LDPCCode
    >>> code = LDPCCode.from_matrix([[1, 1, 0], [0, 1, 1]])
    >>> decoding = LDPCDecoder(early_stop=False)(code, [2.0, -0.5, 1.0])
    >>> [round(llr, 3) for llr in decoding.posterior.tolist()], bool(decoding.satisfied)
    ([2.5, 2.5, 2.5], True)
    """

    iterations: int = eqx.field(static=True, kw_only=True)
    rule: str = eqx.field(static=True, kw_only=True)

    def __init__(
        self, iterations: int = 50, *, rule: str = "sum-product", early_stop: bool = True
    ) -> None:
        self.iterations = whole_number("the number of decoder iterations", iterations)
        check_size("the number of decoder iterations", self.iterations, MAX_ITERATIONS)
        if rule not in RULES:
            raise unknown_choice("decoding rule", rule, RULES)
        self.rule = rule
        self.early_stop = bool(early_stop)

    def __call__(
        self, code: Any, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode the channel's `llr`, afresh or from the `messages` of an earlier decoding."""
        if not hasattr(code, "graph"):
            raise InputError(
                f"an LDPCDecoder cannot decode a {type(code).__name__}; leave the decoder out"
            )
        llr = real_llr(llr, code.length)
        shape = (*llr.shape[:-1], code.edges)
        if messages is None:
            messages = jnp.zeros(shape, jnp.float32)
        if messages.shape != shape:
            raise InputError(
                f"the messages have shape {messages.shape}, but this code and these LLRs need "
                f"{shape}; pass those of `init` or of an earlier decoding with the same code"
            )
        schedule = Flooding(code.graph, RULES[self.rule], self.iterations, self.early_stop)
        return _decode(schedule, code.encoder.information, code.rate_matching, llr, messages)


@jax.jit
def _decode(
    schedule: Flooding,
    information: Int32[Array, " dimension"],
    rate_matching: RateMatching | None,
    llr: Array,
    messages: Array,
) -> Decoding:
    dtype = jnp.result_type(llr, messages, jnp.float32)
    llr = jnp.clip(llr.astype(dtype), -CERTAIN, CERTAIN)
    channel = llr if rate_matching is None else rate_matching.mother_llr(llr)
    decode = partial(propagate, schedule)
    for _ in llr.shape[:-1]:
        decode = jax.vmap(decode)
    extrinsic, messages, satisfied, iterations = decode(channel, messages.astype(dtype))
    posterior = channel + extrinsic
    decoding = Decoding(
        extrinsic, posterior, messages, satisfied, iterations, posterior[..., information]
    )
    return decoding if rate_matching is None else rate_matching.as_sent(decoding, llr)
