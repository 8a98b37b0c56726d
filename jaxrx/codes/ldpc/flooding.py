"""Belief propagation on one codeword, with every check updated in each iteration."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float, Int32

from jaxrx.codes.ldpc.graph import TannerGraph
from jaxrx.codes.ldpc.rules import CERTAIN, UNROLLED_DEGREE, Rule, Tiles
from jaxrx.codes.ldpc.tables import take


class Outcome(NamedTuple):
    """Where the iterations ended, with the messages as LLRs."""

    extrinsic: Float[Array, " length"]
    messages: Float[Array, " edges"]
    satisfied: Bool[Array, ""]
    iterations: Int32[Array, ""]


class _State(NamedTuple):
    """The loop's carry. `extrinsic` and `beliefs` follow from the messages, but are carried so
    that XLA computes each in a vectorised pass. Fused into their users they cost four times more.
    """

    messages: list[Tiles]
    extrinsic: Float[Array, " bits"]
    beliefs: Float[Array, " bits"]
    iterations: Int32[Array, ""]


class Flooding(eqx.Module):
    """The schedule: at most `limit` iterations of a `rule` on a `graph`."""

    graph: TannerGraph
    rule: Rule = eqx.field(static=True)
    limit: int = eqx.field(static=True)
    early_stop: bool = eqx.field(static=True)

    def run(
        self, loop: "_Loop", llr: Float[Array, " length"], messages: Float[Array, " edges"]
    ) -> Outcome:
        """Iterate from `messages`, by means of `loop`."""
        channel = jnp.append(take(llr, self.graph.order), jnp.array([CERTAIN, 0], llr.dtype))
        zero = jnp.zeros_like(llr, jnp.int32, shape=())  # under shard_map, varies as `llr` does
        start = self._state(channel, self._split(self.rule.from_llr(messages + zero)), zero)
        end = loop(partial(self._step, channel), self._finished, self.limit, start)
        return Outcome(
            take(end.extrinsic, self.graph.rank),
            self.rule.to_llr(_join(end.messages)),
            self._satisfied(end.beliefs),
            end.iterations,
        )

    def _step(self, channel: Array, state: _State) -> _State:
        messages = [
            self.rule.update(take(state.beliefs, bits), old)
            for bits, old in zip(self.graph.bits_of_checks, state.messages, strict=True)
        ]
        return self._state(channel, messages, state.iterations + 1)

    def _state(self, channel: Array, messages: list[Tiles], iterations: Array) -> _State:
        joined = _join(messages)
        extrinsic = jnp.concatenate([self._add(joined, e) for e in self.graph.edges_of_bits])
        return _State(messages, extrinsic, self.rule.belief(channel + extrinsic), iterations)

    def _add(self, messages: Array, edges: Int32[Array, "degree bits"]) -> Float[Array, " bits"]:
        if len(edges) > UNROLLED_DEGREE:
            return self.rule.to_llr(take(messages, edges)).sum(axis=0)
        return self.rule.add([take(messages, slot) for slot in edges])

    def _finished(self, state: _State) -> Bool[Array, ""]:
        if not self.early_stop:
            return jnp.bool(False)
        return (state.iterations > 0) & self._satisfied(state.beliefs)

    def _satisfied(self, beliefs: Float[Array, " bits"]) -> Bool[Array, ""]:
        """Whether every bit is decided, which a NaN is not, and every check is even."""
        satisfied = (jnp.abs(beliefs[:-1] - self.rule.undecided) > 0).all()
        for bits in self.graph.bits_of_checks:
            ones = take(beliefs, bits) < self.rule.undecided
            satisfied &= ~jnp.logical_xor.reduce(ones, axis=1).any()
        return satisfied

    def _split(self, messages: Float[Array, " edges"]) -> list[Tiles]:
        tables = self.graph.bits_of_checks
        parts = jnp.split(messages, np.cumsum([table.size for table in tables])[:-1])
        return [part.reshape(table.shape) for part, table in zip(parts, tables, strict=True)]


@jax.custom_jvp
def propagate(
    schedule: Flooding, llr: Float[Array, " length"], messages: Float[Array, " edges"]
) -> Outcome:
    """Decode one codeword, leaving the loop as soon as it is finished.

    Under `vmap`, a CPU takes the codewords in turn: each stays in cache and stops at its own
    iteration. An accelerator takes them together.
    """

    def run(schedule: Flooding, llr: Array, messages: Array) -> Outcome:
        return schedule.run(_until_finished, llr, messages)

    return jax.lax.platform_dependent(
        schedule, llr, messages, cpu=sequential_vmap(run), default=run
    )


@propagate.defjvp
def _propagate_jvp(primals: Any, tangents: Any) -> tuple[Outcome, Outcome]:
    """Differentiate the same function, written with a loop that can be reversed.

    With a checkpoint here and one in the loop, the backward pass holds one state per iteration,
    and those of only one decoding at a time.
    """
    run = jax.checkpoint(partial(primals[0].run, _to_the_limit))
    return jax.jvp(run, primals[1:], tangents[1:])


_Step = Callable[[_State], _State]
_Test = Callable[[_State], Array]
_Loop = Callable[[_Step, _Test, int, _State], _State]


def _until_finished(step: _Step, finished: _Test, limit: int, start: _State) -> _State:
    return jax.lax.while_loop(lambda now: (now.iterations < limit) & ~finished(now), step, start)


def _to_the_limit(step: _Step, finished: _Test, limit: int, start: _State) -> _State:
    def step_or_hold(_: int, now: _State) -> _State:
        return jax.tree.map(partial(jnp.where, finished(now)), now, step(now))

    return jax.lax.fori_loop(0, limit, jax.checkpoint(step_or_hold, prevent_cse=False), start)


def _join(messages: list[Tiles]) -> Float[Array, " edges"]:
    return jnp.concatenate([tiles.ravel() for tiles in messages])
