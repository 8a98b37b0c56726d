"""Belief propagation on one codeword, a layer of checks at a time.

Each layer starts from the beliefs that the one before it left, so decoding takes about half the
iterations of flooding. A belief is always the channel's LLR plus the bit's messages: a message that
would take it out of the rule's range is not updated, where clipping would lose that sum.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int32

from jaxrx.codes.ldpc.layers import Layers
from jaxrx.codes.ldpc.propagation import Loop, Messages, Outcome, Propagation
from jaxrx.codes.ldpc.rules import Rule, Summary
from jaxrx.codes.ldpc.tables import take
from jaxrx.common.kernels import as_one_kernel, stored

_UNKNOWN = 1e30  # the soft syndrome before the first iteration

_row = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


class _LayeredState(NamedTuple):
    posterior: Float[Array, " length+1"]  # the last is the dummy bit's
    messages: Float[Array, "layers degree width"]
    syndrome: Float[Array, ""]
    has_stalled: Bool[Array, ""]
    iterations: Int32[Array, ""]


class Layered(Propagation):
    """The layered schedule.

    An early stop also comes after an iteration that lowers the soft syndrome, the expected number
    of odd checks, by a share that lies within the range `stall`.
    """

    layers: Layers
    stall: Float[Array, "2"]

    @property
    def edges(self) -> int:
        return self.layers.edge_count

    @property
    def largest_llr(self) -> float:
        return self.rule.largest_layered_input

    def run(self, loop: Loop, llr: Float[Array, " length"], messages: Messages) -> Outcome:
        layers, zero = self.layers, jnp.zeros_like(llr, jnp.int32, shape=())
        earlier, posterior = self._start(llr, messages)
        table = jnp.zeros_like(llr, shape=layers.bits.shape)
        if messages is not None:
            by_slot = table.reshape(-1, layers.width)
            table = by_slot.at[layers.slots].set(messages.reshape(-1, layers.width))
        start = _LayeredState(
            posterior,
            table.reshape(layers.bits.shape),
            jnp.full_like(llr, _UNKNOWN, shape=()),
            zero > 0,
            zero,
        )
        end = loop(partial(self._step), self._finished, self.limit, start)
        return Outcome(
            earlier + (end.posterior - posterior)[:-1],
            end.messages.reshape(-1, layers.width)[layers.slots].ravel(),
            self._satisfied(end.posterior),
            end.iterations,
        )

    def run_on_cpu(self, llr: Float[Array, " length"], messages: Messages) -> Outcome:
        layers, rule = self.layers, self.rule
        earlier, posterior = self._start(llr, messages)
        beliefs = take(stored(rule.to_belief)(posterior), layers.holders)
        if messages is None:
            messages = jnp.zeros_like(llr, shape=self.edges)
        spare = [(0, 0), (0, layers.lanes - layers.width)]
        messages = rule.from_llr(jnp.pad(messages.reshape(-1, layers.width), spare))
        # XLA would move constants into the kernel, and then abort on its unused arguments.
        schedule, *start = jax.tree.map(jax.lax.optimization_barrier, (self, beliefs, messages))
        beliefs, messages, is_even, iterations = as_one_kernel(partial(_iterate, schedule))(*start)
        end = stored(rule.from_belief)(take(beliefs, layers.homes))
        satisfied = is_even & (abs(end) > 0).all()
        messages = rule.to_llr(messages[:, : layers.width]).ravel()
        return Outcome(earlier + end - posterior[:-1], messages, satisfied, iterations)

    def _start(self, llr: Array, messages: Messages) -> tuple[Array, Float[Array, " length+1"]]:
        """Each bit's sum of messages, and its posterior."""
        earlier, bound = jnp.zeros_like(llr), self.rule.largest_layered_belief - 1
        if messages is not None:
            bits = self.layers.bits.reshape(-1, self.layers.width)[self.layers.slots]
            earlier = earlier.at[bits.ravel()].add(messages, mode="drop")
        return earlier, jnp.pad(
            jnp.clip(llr + earlier, -bound, bound), (0, 1), constant_values=bound
        )

    def _step(self, state: _LayeredState) -> _LayeredState:
        rule, dummy = self.rule, len(state.posterior) - 1

        def update(posterior: Array, layer: tuple[Array, Array]) -> tuple[Array, tuple]:
            bits, old = layer
            known = take(posterior, bits)
            given = rule.belief(known), rule.from_llr(old)
            new = rule.to_llr(rule.update(*(each[None] for each in given)))[0]
            terms = rule.term(rule.exclude(*given))
            odd = rule.odd(reduce(rule.accumulate, terms, rule.empty_summary)).sum()
            fits = (abs(known - old + new) < rule.largest_layered_belief) & (bits < dummy)
            new = jnp.where(fits, new, old)
            return posterior.at[bits].add(new - old, mode="promise_in_bounds"), (new, odd)

        by_layer = self.layers.bits, state.messages
        posterior, (messages, odd) = jax.lax.scan(update, state.posterior, by_layer)
        syndrome = jax.lax.stop_gradient(odd.sum())
        has_stalled = self.has_stalled(state.syndrome, syndrome)
        return _LayeredState(posterior, messages, syndrome, has_stalled, state.iterations + 1)

    def has_stalled(self, earlier: Array, syndrome: Array) -> Bool[Array, ""]:
        """Whether the soft syndrome has fallen too little."""
        if not self.early_stop:
            return jnp.zeros_like(syndrome, bool)
        progress = 1 - syndrome / earlier
        return (progress > self.stall[0]) & (progress < self.stall[1])

    def _finished(self, state: _LayeredState) -> Bool[Array, ""]:
        if not self.early_stop:
            return jnp.bool(False)
        return (state.iterations > 0) & (state.has_stalled | self._satisfied(state.posterior))

    def _satisfied(self, posterior: Array) -> Bool[Array, ""]:
        """Whether every bit is decided, which a NaN is not, and every check is even."""
        odd = jnp.logical_xor.reduce(take(posterior, self.layers.bits) < 0, axis=1)
        return (abs(posterior) > 0).all() & ~odd.any()


def _iterate(
    schedule: Layered,
    beliefs: Float[Array, " buffer"],
    messages: Float[Array, "slots lanes"],
) -> tuple[Array, Array, Bool[Array, ""], Int32[Array, ""]]:
    """The iterations in the rule's own form, as loops over slots with a vector of checks in each.

    So the program is as small for any degrees, and for sum-product holds no exp or log.
    """
    rule, layers = schedule.rule, schedule.layers

    def iterate(carry: tuple) -> tuple:
        tables, earlier, _, _, count = carry
        start = *tables, jnp.zeros_like(beliefs, shape=layers.lanes)
        *tables, odd = jax.lax.fori_loop(0, len(layers.bits), partial(_layer, rule, layers), start)
        syndrome, is_even = odd[: layers.width].sum(), _is_even(rule, layers, tables[0])
        return tables, syndrome, schedule.has_stalled(earlier, syndrome), is_even, count + 1

    def goes_on(carry: tuple) -> Array:
        _, _, has_stalled, is_even, count = carry
        return (count < schedule.limit) & ~((has_stalled | is_even) & schedule.early_stop)

    room = jnp.zeros_like(beliefs, shape=(layers.bits.shape[1], layers.lanes))
    zero = jnp.zeros_like(beliefs, jnp.int32, shape=())
    unknown = jnp.full_like(beliefs, _UNKNOWN, shape=())
    start = [beliefs, messages, room, room], unknown, zero > 0, zero > 0, zero
    tables, _, _, is_even, count = jax.lax.while_loop(goes_on, iterate, start)
    return tables[0], tables[1], is_even, count


def _layer(rule: Rule, layers: Layers, layer: Array, state: tuple) -> tuple:
    """One pass over a layer's slots to sum up its checks, and one to update the bits.

    Every result is written to its table and read from there: XLA vectorises only such steps.
    """
    beliefs, messages, incoming, terms, odd = state
    first, end = _row(layers.starts, layer), _row(layers.starts, layer + 1)

    def gather(slot: Array, carry: tuple[Array, Array, Summary]) -> tuple[Array, Array, Summary]:
        (incoming, terms, summary), at = carry, slot - first
        known = _read(layers, beliefs, layers.sources, slot)
        incoming = _with_row(incoming, rule.exclude(known, _row(messages, slot)), at)
        terms = _with_row(terms, rule.term(_row(incoming, at)), at)
        return incoming, terms, rule.accumulate(summary, _row(terms, at))

    empty = tuple(jnp.full_like(odd, each) for each in rule.empty_summary)
    incoming, terms, summary = jax.lax.fori_loop(first, end, gather, (incoming, terms, empty))

    def update(slot: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (beliefs, messages), own = carry, _row(incoming, slot - first)
        new = rule.message(summary, _row(terms, slot - first))
        new = jnp.where(rule.fits(own, new), new, _row(messages, slot))
        messages = _with_row(messages, new, slot)
        known, target = rule.include(own, _row(messages, slot)), _row(layers.targets, slot)
        for copy in range(1 + layers.is_rolled):
            beliefs = _with_row(beliefs, known, target + copy * layers.width)
        return beliefs, messages

    beliefs, messages = jax.lax.fori_loop(first, end, update, (beliefs, messages))
    return beliefs, messages, incoming, terms, odd + rule.odd(summary)


def _is_even(rule: Rule, layers: Layers, beliefs: Array) -> Bool[Array, ""]:
    """Whether all checks are met by decided bits. It stops at the first layer where one is not."""

    def with_slot(slot: Array, signs: Array) -> Array:
        known = _read(layers, beliefs, layers.latest, slot)
        return jnp.where(known > rule.undecided, signs, -signs * (known < rule.undecided))

    def check(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        layer, ones = carry[0], jnp.ones_like(beliefs, shape=layers.lanes)
        slots = _row(layers.starts, layer), _row(layers.starts, layer + 1)
        return layer + 1, (jax.lax.fori_loop(*slots, with_slot, ones)[: layers.width] > 0).all()

    start = jnp.int32(0), jnp.ones_like(beliefs, bool, shape=())
    return jax.lax.while_loop(lambda now: now[1] & (now[0] < len(layers.bits)), check, start)[1]


def _read(layers: Layers, beliefs: Array, places: Array, slot: Array) -> Float[Array, " lanes"]:
    if not layers.is_rolled:
        return take(beliefs, _row(places, slot))
    start = _row(places, slot)
    return jax.lax.dynamic_slice_in_dim(beliefs, start, layers.lanes, allow_negative_indices=False)
