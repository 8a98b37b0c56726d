"""Ending the iterations frame by frame, and spending no time on the frames that have ended."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Integer

from jaxrx.common.errors import InputError
from jaxrx.common.kernels import from_parts, to_parts
from jaxrx.common.limits import MAX_ITERATIONS, check_size
from jaxrx.common.numerics import average, difference, squared_magnitude
from jaxrx.inference.combining import at_any_sensor
from jaxrx.inference.observation import Belief, Observation

State = TypeVar("State")
Beliefs = tuple[Belief, Belief]  # about the channel and the impulses

_IMPULSE_SHARE = 0.05  # the impulses converge faster, so their last move says less of what is left
_LOUDEST = 0.02  # of the signal; in a louder background, convergence is slow and moves are small


class EarlyStopping(eqx.Module):
    """A frame stops `after` so many sweeps or more, once a sweep has hardly moved its beliefs.

    The `tolerance` bounds the mean squared move on each OFDM symbol, relative to the background.
    """

    after: int = eqx.field(static=True)
    tolerance: float = eqx.field(static=True)

    def __check_init__(self) -> None:
        check_size("the number of sweeps before early stopping", self.after, MAX_ITERATIONS)
        if not 0 < self.tolerance < float("inf"):
            raise InputError(
                f"the tolerance of early stopping is {self.tolerance}; it must be positive"
            )

    def has_converged(
        self, observation: Observation, old: Beliefs, new: Beliefs
    ) -> Bool[Array, "*batch"]:
        """Whether a frame has converged. One that is not finite has."""
        channel = squared_magnitude(difference(new[0].mean, old[0].mean)) * observation.grid.is_data
        impulses = abs(new[1].variance - old[1].variance)  # what the mean's move is expected to be
        precision = 1 / jnp.minimum(observation.background, _LOUDEST)
        move = average((channel + _IMPULSE_SHARE * impulses) * precision)
        return ~at_any_sensor((move > self.tolerance).any(axis=(-2, -1)), observation.weight)

    def run_packed(
        self,
        sweep: Callable[[Any, State, Integer[Array, ""]], tuple[State, Array]],
        inputs: Any,
        start: State,
        sweeps: int,
        width: int,
    ) -> State:
        """Take every frame through ``sweep(inputs, state, number)`` until it has converged.

        The frames are the first axis of `inputs` and `start`. Those that are left are gathered
        `width` at a time, so one compiled sweep serves however many there are.
        """
        inputs, start = to_parts((inputs, start))
        frames, sources = len(jax.tree.leaves(start)[0]), _flat(inputs)
        width = min(width, frames)

        def take_turn(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            states, has_converged, first = carry
            last = jnp.maximum(first + 1, min(self.after, sweeps))
            queue = _queue(~has_converged, frames + width)

            def visit(index: Array, table: Any) -> Any:
                rows = jax.lax.dynamic_slice_in_dim(queue, index * width, width)
                own, some = jax.tree.map(lambda x: x.at[rows].get(mode="clip"), (sources, table))
                own = _like(inputs, own)

                def advance(number: Array, some: Any) -> Any:
                    return to_parts(sweep(from_parts(own), from_parts(some[0]), number))

                state, done = jax.lax.fori_loop(
                    first, last, advance, (_like(start, some[0]), some[1])
                )
                some = _flat(state), done
                return jax.tree.map(lambda x, new: x.at[rows].set(new, mode="drop"), table, some)

            visits = -(-(~has_converged).sum() // width)
            states, has_converged = jax.lax.fori_loop(0, visits, visit, (states, has_converged))
            return states, has_converged, last

        carry = _flat(start), jnp.zeros(frames, bool), jnp.zeros((), int)
        end, _, _ = jax.lax.while_loop(lambda carry: carry[2] < sweeps, take_turn, carry)
        return from_parts(_like(start, end))


def _flat(parts: Any) -> Any:
    """With a row for each frame. XLA would copy what it gathers from a table with more axes."""
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf), -1), parts)


def _like(shapes: Any, rows: Any) -> Any:
    """The inverse of `_flat`."""
    return jax.tree.map(lambda leaf, row: row.reshape(-1, *leaf.shape[1:]), shapes, rows)


def _queue(is_waiting: Bool[Array, " frames"], length: int) -> Integer[Array, " length"]:
    """The numbers of the frames that wait, and then a number that is no frame's."""
    places = jnp.where(is_waiting, jnp.cumsum(is_waiting) - 1, length)
    numbers = jnp.arange(len(is_waiting))
    return jnp.full(length, len(numbers)).at[places].set(numbers, mode="drop")
