"""Ending the iterations of a link without a code, frame by frame."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ITERATIONS, check_size
from jaxrx.common.numerics import average, difference, squared_magnitude
from jaxrx.inference.combining import at_any_sensor
from jaxrx.inference.observation import Belief, Observation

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
