"""The soft-in soft-out LDPC decoder."""

from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int32

from jaxrx.codes.arguments import real_llr, whole_number
from jaxrx.codes.contract import Decoder, Decoding
from jaxrx.codes.ldpc.flooding import Flooding
from jaxrx.codes.ldpc.layered import Layered
from jaxrx.codes.ldpc.layers import MAX_BIT_DEGREE
from jaxrx.codes.ldpc.propagation import Propagation, propagate
from jaxrx.codes.ldpc.rate_matching import RateMatching
from jaxrx.codes.ldpc.rules import CERTAIN, RULES
from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_ITERATIONS, check_size

_SCHEDULES = ("flooding", "layered")

# The ranges of progress, by one layered iteration, at which a codeword stops.
_NEVER = np.array([0, 0], np.float32)
_FIXED_POINT = np.array([-2e-4, 2e-4], np.float32)  # it will not decode
# Below this progress, another round of the estimators gains more. A longer code than this can
# creep on for many iterations and still decode, so its threshold is lower in proportion.
_SLOW, _SHORT_LENGTH = 0.03, 3200


class LDPCDecoder(Decoder):
    """Belief propagation on an `LDPCCode`, differentiable in the LLRs and the messages.

    Args:
        iterations: The most that a codeword takes.
        rule: ``"sum-product"``, or ``"min-sum"`` normalised by 0.75.
        early_stop: Whether a codeword stops after the first iteration that satisfies its checks.
        schedule: ``"flooding"`` updates all checks at once. ``"layered"`` takes them in turn, and
            needs about half the iterations; under sum-product it clips the input at ±40.
            None floods, except that ``ep`` runs a decoder with all the defaults layered.

    Raises:
        InputError: For an unknown rule or schedule.

    >>> from jaxrx import LDPCCode
    >>> code = LDPCCode.from_matrix([[1, 1, 0], [0, 1, 1]])
    >>> decoding = LDPCDecoder(early_stop=False)(code, [2.0, -0.5, 1.0])
    >>> [round(llr, 3) for llr in decoding.posterior.tolist()], bool(decoding.satisfied)
    ([2.5, 2.5, 2.5], True)
    """

    iterations: int = eqx.field(static=True, kw_only=True)
    rule: str = eqx.field(static=True, kw_only=True)
    schedule: str | None = eqx.field(static=True, kw_only=True, default=None)

    def __init__(
        self,
        iterations: int = 50,
        *,
        rule: str = "sum-product",
        early_stop: bool = True,
        schedule: str | None = None,
    ) -> None:
        self.iterations = whole_number("the number of decoder iterations", iterations)
        check_size("the number of decoder iterations", self.iterations, MAX_ITERATIONS)
        if rule not in RULES:
            raise unknown_choice("decoding rule", rule, RULES)
        if schedule is not None and schedule not in _SCHEDULES:
            raise unknown_choice("decoding schedule", schedule, _SCHEDULES)
        self.rule, self.schedule = rule, schedule
        self.early_stop = bool(early_stop)

    def edges(self, code: Any) -> int:
        """The number of messages from checks to bits under this schedule, with their padding."""
        return self._propagation(code).edges

    def __call__(
        self, code: Any, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode, afresh or from where an earlier decoding ended.

        Args:
            code: An `LDPCCode`.
            llr: The channel's log P(0)/P(1), ``[..., length]``.
            messages: Those of `init`, or of an earlier decoding under the same schedule.

        Returns:
            The posterior and extrinsic LLRs, and whether the checks are met.

        Raises:
            InputError: If the shapes do not fit the code.
        """
        return self._run(self._propagation(code), code, llr, messages)

    def resume(
        self, code: Any, llr: Array, messages: Float[Array, "*batch edges"], is_patient: ArrayLike
    ) -> Decoding:
        """As `Decoder.resume`. With `early_stop`, the layered schedule also stops if it stalls."""
        slow = np.array([-np.inf, _SLOW * min(_SHORT_LENGTH / code.length, 1)], np.float32)
        stall = jnp.where(is_patient, _FIXED_POINT, slow)
        return self._run(self._propagation(code, stall), code, llr, messages)

    def layered_by_default(self, code: Any) -> Decoder:
        """This decoder, layered if its iterations, rule and schedule are the defaults."""
        is_open = bool(eqx.tree_equal(self, LDPCDecoder(early_stop=self.early_stop)))
        has_layers = hasattr(code, "graph") and code.graph.layers is not None
        return replace(self, schedule="layered") if is_open and has_layers else self

    def _run(
        self, schedule: Propagation, code: Any, llr: ArrayLike, messages: Array | None
    ) -> Decoding:
        llr = real_llr(llr, code.length)
        shape = (*llr.shape[:-1], schedule.edges)
        if messages is not None and messages.shape != shape:
            raise InputError(
                f"the messages have shape {messages.shape}, but this code and these LLRs need "
                f"{shape}; pass those of `init` or of an earlier decoding with the same code and "
                "schedule"
            )
        return _decode(schedule, code.encoder.information, code.rate_matching, llr, messages)

    def _propagation(self, code: Any, stall: ArrayLike = _NEVER) -> Propagation:
        if not hasattr(code, "graph"):
            raise InputError(
                f"an LDPCDecoder cannot decode a {type(code).__name__}; leave the decoder out"
            )
        settings = RULES[self.rule], self.iterations, self.early_stop
        if self.schedule != "layered":
            return Flooding(*settings, code.graph)
        if code.graph.layers is None:
            raise InputError(
                f"a bit of this code is in more than {MAX_BIT_DEGREE} checks, too many for the "
                "layered schedule; use flooding"
            )
        return Layered(*settings, code.graph.layers, jnp.asarray(stall))


@jax.jit
def _decode(
    schedule: Propagation,
    information: Int32[Array, " dimension"],
    rate_matching: RateMatching | None,
    llr: Array,
    messages: Array | None,
) -> Decoding:
    dtype = jnp.result_type(llr, jnp.float32, *([] if messages is None else [messages]))
    llr = jnp.clip(llr.astype(dtype), -CERTAIN, CERTAIN)
    channel = llr if rate_matching is None else rate_matching.mother_llr(llr)
    channel = jnp.clip(channel, -schedule.largest_llr, schedule.largest_llr)
    decode = partial(propagate, schedule)
    for _ in llr.shape[:-1]:
        decode = jax.vmap(decode)
    earlier = None if messages is None else messages.astype(dtype)
    extrinsic, messages, satisfied, iterations = decode(channel, earlier)
    posterior = channel + extrinsic
    decoding = Decoding(
        extrinsic, posterior, messages, satisfied, iterations, posterior[..., information]
    )
    return decoding if rate_matching is None else rate_matching.as_sent(decoding, llr)
