"""What the schedules of belief propagation share: stopping, batching and the derivative."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float, Int32

from jaxrx.codes.ldpc.rules import Rule
from jaxrx.common.devices import by_code_path

# Takes a step, a test of whether a state is final, the most steps and a state with `iterations`.
Loop = Callable[[Callable[[Any], Any], Callable[[Any], Array], int, Any], Any]
Messages = Float[Array, " edges"] | None  # None starts afresh


class Outcome(NamedTuple):
    """Where the iterations ended, with the messages as LLRs."""

    extrinsic: Float[Array, " length"]
    messages: Float[Array, " edges"]
    satisfied: Bool[Array, ""]
    iterations: Int32[Array, ""]


class Propagation(eqx.Module):
    """A schedule on one codeword: at most `limit` iterations of a `rule`."""

    rule: Rule = eqx.field(static=True)
    limit: int = eqx.field(static=True)
    early_stop: bool = eqx.field(static=True)

    @property
    @abstractmethod
    def edges(self) -> int:
        """The number of messages, with their padding."""

    @property
    @abstractmethod
    def largest_llr(self) -> float:
        """The size at which the channel's LLRs must be clipped."""

    @abstractmethod
    def run(self, loop: Loop, llr: Float[Array, " length"], messages: Messages) -> Outcome:
        """Iterate from `messages`, by means of `loop`."""

    def run_on_cpu(self, llr: Float[Array, " length"], messages: Messages) -> Outcome:
        """The same result, in a form that need be neither batched nor differentiated."""
        return self.run(until_finished, llr, messages)


@jax.custom_jvp
def propagate(schedule: Propagation, llr: Float[Array, " length"], messages: Messages) -> Outcome:
    """Decode one codeword, leaving the loop as soon as it is finished.

    Under `vmap`, a CPU takes the codewords in turn: each stays in cache and stops at its own
    iteration. An accelerator takes them together.
    """
    return by_code_path(
        schedule,
        llr,
        messages,
        cpu=sequential_vmap(lambda schedule, *given: schedule.run_on_cpu(*given)),
        accelerator=lambda schedule, *given: schedule.run(until_finished, *given),
    )


@propagate.defjvp
def _propagate_jvp(primals: Any, tangents: Any) -> tuple[Outcome, Outcome]:
    """Differentiate the same function, written with a loop that can be reversed.

    With a checkpoint here and one in the loop, the backward pass holds one state per iteration,
    and those of only one decoding at a time.
    """
    run = jax.checkpoint(partial(primals[0].run, _to_the_limit))
    return jax.jvp(run, primals[1:], tangents[1:])


def until_finished(step: Callable, finished: Callable, limit: int, start: Any) -> Any:
    """The `Loop` that takes no needless step."""
    return jax.lax.while_loop(lambda now: (now.iterations < limit) & ~finished(now), step, start)


def _to_the_limit(step: Callable, finished: Callable, limit: int, start: Any) -> Any:
    def step_or_hold(_: int, now: Any) -> Any:
        return jax.tree.map(partial(jnp.where, finished(now)), now, step(now))

    return jax.lax.fori_loop(0, limit, jax.checkpoint(step_or_hold, prevent_cse=False), start)
