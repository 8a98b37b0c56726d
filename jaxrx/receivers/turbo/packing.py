"""Spending no time on the frames of a batch that are done."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Integer

from jaxrx.common.kernels import from_parts, to_parts

State = TypeVar("State")


def run_packed(
    advance: Callable[[Any, State, Integer[Array, ""]], tuple[State, Bool[Array, " width"]]],
    inputs: Any,
    start: State,
    rounds: int,
    width: int,
) -> State:
    """Take every frame through ``advance(inputs, state, round)`` until that says it is done.

    The frames are the first axis of `inputs` and `start`. Those that are left are gathered `width`
    at a time, so one compiled round serves however many there are.
    """
    inputs, start = to_parts((inputs, start))
    frames, sources = len(jax.tree.leaves(start)[0]), _flat(inputs)
    width = min(width, frames)

    def take_round(number: Array, table: tuple[Any, Array]) -> tuple[Any, Array]:
        is_waiting = ~table[1]
        queue = _queue(is_waiting, frames + width)

        def visit(index: Array, table: tuple[Any, Array]) -> tuple[Any, Array]:
            rows = jax.lax.dynamic_slice_in_dim(queue, index * width, width)
            some = jax.tree.map(lambda x: x.at[rows].get(mode="clip"), (sources, table[0]))
            own, state = from_parts(_like((inputs, start), some))
            state, done = advance(own, state, number)
            new = _flat(to_parts(state)), done
            return jax.tree.map(lambda x, new: x.at[rows].set(new, mode="drop"), table, new)

        return jax.lax.fori_loop(0, -(-is_waiting.sum() // width), visit, table)

    end, _ = jax.lax.fori_loop(0, rounds, take_round, (_flat(start), jnp.zeros(frames, bool)))
    return from_parts(_like(start, end))


def _flat(parts: Any) -> Any:
    """With a row for each frame. XLA would copy what it gathers from a table with more axes."""
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf), math.prod(leaf.shape[1:])), parts)


def _like(shapes: Any, rows: Any) -> Any:
    """The inverse of `_flat`."""
    return jax.tree.map(lambda leaf, row: row.reshape(len(row), *leaf.shape[1:]), shapes, rows)


def _queue(is_waiting: Bool[Array, " frames"], length: int) -> Integer[Array, " length"]:
    """The numbers of the frames that wait, and then a number that is no frame's."""
    places = jnp.where(is_waiting, jnp.cumsum(is_waiting) - 1, length)
    numbers = jnp.arange(len(is_waiting))
    return jnp.full(length, len(numbers)).at[places].set(numbers, mode="drop")
