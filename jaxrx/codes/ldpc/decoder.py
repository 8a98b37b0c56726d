"""The soft-in soft-out LDPC decoder."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int32

from jaxrx.codes.arguments import check_last_axis, whole_number
from jaxrx.codes.ldpc.code import LDPCCode
from jaxrx.codes.ldpc.flooding import CERTAIN, Flooding, propagate
from jaxrx.codes.ldpc.rules import RULES
from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_ITERATIONS, check_size


class Decoding(eqx.Module):
    """What a decoder found. LLRs are log P(0) / P(1).

    `posterior` is the input plus `extrinsic`. `messages` are the LLRs from checks to bits, in the
    decoder's own order, from which it can resume. `satisfied` says that no bit is undecided and
    the decisions meet every check. `iterations` counts those of this call.
    """

    extrinsic: Float[Array, "*batch length"]
    posterior: Float[Array, "*batch length"]
    messages: Float[Array, "*batch edges"]
    satisfied: Bool[Array, "*batch"]
    iterations: Int32[Array, "*batch"]


class LDPCDecoder(eqx.Module):
    """Belief propagation with a flooding schedule, by the "sum-product" or "min-sum" `rule`.

    With `early_stop`, each codeword stops after the first iteration that satisfies its checks.
    The result is differentiable in the LLRs and the messages.

    >>> code = LDPCCode.from_matrix([[1, 1, 0], [0, 1, 1]])
    >>> decoding = LDPCDecoder(early_stop=False)(code, [2.0, -0.5, 1.0])
    >>> [round(llr, 3) for llr in decoding.posterior.tolist()], bool(decoding.satisfied)
    ([2.5, 2.5, 2.5], True)
    """

    iterations: int = eqx.field(static=True)
    rule: str = eqx.field(static=True)
    early_stop: bool = eqx.field(static=True)

    def __init__(
        self, iterations: int = 50, *, rule: str = "sum-product", early_stop: bool = True
    ) -> None:
        self.iterations = whole_number("the number of decoder iterations", iterations)
        check_size("the number of decoder iterations", self.iterations, MAX_ITERATIONS)
        if rule not in RULES:
            raise unknown_choice("decoding rule", rule, RULES)
        self.rule = rule
        self.early_stop = bool(early_stop)

    def init(
        self, code: LDPCCode, batch_shape: tuple[int, ...] = ()
    ) -> Float[Array, "*batch edges"]:
        """The messages that decoding starts from, for the first carry of a loop that resumes it."""
        return jnp.zeros((*batch_shape, code.graph.edge_count))

    def __call__(
        self, code: LDPCCode, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode the channel's `llr`, afresh or from the `messages` of an earlier decoding."""
        llr = jnp.asarray(llr)
        check_last_axis("LLRs", llr, code.length)
        if jnp.iscomplexobj(llr):
            raise InputError("LLRs are real, but these are complex; demap the symbols first")
        shape = (*llr.shape[:-1], code.graph.edge_count)
        if messages is None:
            messages = jnp.zeros(shape, jnp.float32)
        if messages.shape != shape:
            raise InputError(
                f"the messages have shape {messages.shape}, but this code and these LLRs need "
                f"{shape}; pass those of `init` or of an earlier decoding with the same code"
            )
        schedule = Flooding(code.graph, RULES[self.rule], self.iterations, self.early_stop)
        return _decode(schedule, llr, messages)


@jax.jit
def _decode(schedule: Flooding, llr: Array, messages: Array) -> Decoding:
    dtype = jnp.result_type(llr, messages, jnp.float32)
    llr = jnp.clip(llr.astype(dtype), -CERTAIN, CERTAIN)
    decode = partial(propagate, schedule)
    for _ in llr.shape[:-1]:
        decode = jax.vmap(decode)
    extrinsic, messages, satisfied, iterations = decode(llr, messages.astype(dtype))
    return Decoding(extrinsic, llr + extrinsic, messages, satisfied, iterations)
