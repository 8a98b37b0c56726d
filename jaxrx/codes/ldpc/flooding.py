"""Belief propagation on one codeword, with every check updated in each iteration."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int32

from jaxrx.codes.ldpc.graph import TannerGraph
from jaxrx.codes.ldpc.propagation import Loop, Messages, Outcome, Propagation
from jaxrx.codes.ldpc.rules import CERTAIN, UNROLLED_DEGREE, Tiles
from jaxrx.codes.ldpc.tables import take


class _FloodingState(NamedTuple):
    """The loop's carry. `extrinsic` and `beliefs` follow from the messages, but are carried so
    that XLA computes each in a vectorised pass. Fused into their users they cost four times more.
    """

    messages: list[Tiles]
    extrinsic: Float[Array, " bits"]
    beliefs: Float[Array, " bits"]
    iterations: Int32[Array, ""]


class Flooding(Propagation):
    """The flooding schedule."""

    graph: TannerGraph

    @property
    def edges(self) -> int:
        return self.graph.edge_count

    @property
    def largest_llr(self) -> float:
        return CERTAIN

    def run(self, loop: Loop, llr: Float[Array, " length"], messages: Messages) -> Outcome:
        if messages is None:
            messages = jnp.zeros_like(llr, shape=self.edges)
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

    def _step(self, channel: Array, state: _FloodingState) -> _FloodingState:
        messages = [
            self.rule.update(take(state.beliefs, bits), old)
            for bits, old in zip(self.graph.bits_of_checks, state.messages, strict=True)
        ]
        return self._state(channel, messages, state.iterations + 1)

    def _state(self, channel: Array, messages: list[Tiles], iterations: Array) -> _FloodingState:
        joined = _join(messages)
        extrinsic = jnp.concatenate([self._add(joined, e) for e in self.graph.edges_of_bits])
        return _FloodingState(
            messages, extrinsic, self.rule.belief(channel + extrinsic), iterations
        )

    def _add(self, messages: Array, edges: Int32[Array, "degree bits"]) -> Float[Array, " bits"]:
        if len(edges) > UNROLLED_DEGREE:
            return self.rule.to_llr(take(messages, edges)).sum(axis=0)
        return self.rule.add([take(messages, slot) for slot in edges])

    def _finished(self, state: _FloodingState) -> Bool[Array, ""]:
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


def _join(messages: list[Tiles]) -> Float[Array, " edges"]:
    return jnp.concatenate([tiles.ravel() for tiles in messages])
