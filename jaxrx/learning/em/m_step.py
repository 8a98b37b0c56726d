"""The M-step that mixture EM and Baum-Welch share, as pure functions of arrays."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

_LEAST_COUNT = 1e-6  # a state with fewer expected samples is dead, and keeps its parameters
_LEAST_TRANSITION = 1e-12  # so that no path is impossible, and a dead state can return


class Parameters(NamedTuple):
    """Variances in any order, with a mixture's probabilities or a chain's transition matrix."""

    variances: Float[Array, " states"]
    weights: Float[Array, "*rows states"]


class Statistics(NamedTuple):
    """What an E-step expects of the hidden states. Statistics of separate data add up.

    `counts` holds Σ P(state k) for a mixture, and Σ P(now = i, next = j) for a chain.
    `energies` holds Σ P(state k)·|x|² over the same samples.
    """

    counts: Float[Array, "*rows states"]
    energies: Float[Array, " states"]

    @property
    def occupancy(self) -> Float[Array, " states"]:
        """The expected number of samples in each state."""
        return self.counts if self.counts.ndim == 1 else self.counts.sum(axis=1)


def maximise(statistics: Statistics, previous: Parameters, floor: ArrayLike) -> Parameters:
    """The most likely parameters, with no variance below `floor`."""
    occupancy = statistics.occupancy
    alive = occupancy > _LEAST_COUNT
    means = statistics.energies / jnp.where(alive, occupancy, 1)
    variances = jnp.where(alive, jnp.maximum(means, floor), previous.variances)
    if statistics.counts.ndim == 1:
        return Parameters(variances, occupancy / occupancy.sum())
    flows = _balanced(statistics.counts)
    rows = flows / jnp.where(alive, flows.sum(axis=1), 1)[:, None]
    transition = jnp.where(alive[:, None], rows, previous.weights)
    return Parameters(variances, jnp.maximum(transition, _LEAST_TRANSITION))


def step_gain(statistics: Statistics, old: Parameters, new: Parameters) -> Float[Array, ""]:
    """What an M-step adds to the expected log-likelihood, to second order.

    A difference of two log-likelihoods would drown in float32 rounding long before this does.
    """

    def change(before: Array, after: Array) -> Array:
        return 2 * ((after - before) / jnp.maximum(after + before, 1e-30)) ** 2

    of_variances = statistics.occupancy * change(old.variances, new.variances)
    return of_variances.sum() + (statistics.counts * change(old.weights, new.weights)).sum()


def _balanced(counts: Float[Array, "states states"]) -> Float[Array, "states states"]:
    """Add the few transitions that make each state left as often as it is entered.

    The stationary distribution is then the share of time seen in each state. Without them, a state
    that a trace enters once and never leaves would take all of it.
    """
    moves = jnp.where(jnp.eye(len(counts), dtype=bool), 0, counts)
    surplus = moves.sum(axis=0) - moves.sum(axis=1)
    ends, starts = jnp.maximum(surplus, 0), jnp.maximum(-surplus, 0)
    return counts + ends[:, None] * starts / jnp.maximum(ends.sum(), _LEAST_COUNT)
