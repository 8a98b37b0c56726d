"""Markov chains: the stationary distribution, sampling and forward-backward."""

from collections.abc import Sequence
from operator import mul

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Integer

from jaxrx.common.kernels import as_one_kernel
from jaxrx.common.numerics import total

Transition = Float[Array, "states states"]
PerState = Sequence[Float[Array, "*batch time"]]  # the short axis is a sequence, so that it fuses


@jax.jit  # op by op, eight states would take seconds to compile
def stationary(transition: Transition) -> Float[Array, " states"]:
    """π = πT by Grassmann, Taksar and Heyman's elimination.

    It has no subtraction, so a chain that changes state once in a million steps is fine in float32.
    """
    if len(transition) == 1:
        return jnp.ones(1, transition.dtype)
    entering = transition[:-1, -1] / transition[-1, :-1].sum()
    others = stationary(transition[:-1, :-1] + entering[:, None] * transition[-1, :-1])
    weights = jnp.append(others, (others * entering).sum())
    return weights / weights.sum()


def pick(uniform: Float[Array, "*batch"], probabilities: Array) -> Integer[Array, "*batch"]:
    """The state that each uniform number selects."""
    start = jnp.zeros(uniform.shape, jnp.int32)
    return total([start, *(uniform >= edge for edge in jnp.cumsum(probabilities)[:-1])])


def walk(
    uniform: Float[Array, " time"], initial: Float[Array, " states"], transition: Transition
) -> Integer[Array, " time"]:
    """The path that a sequence of uniform numbers selects."""

    def step(state: Array, draw: Array) -> tuple[Array, Array]:
        return jax.lax.select_n(state, *(pick(draw, row) for row in transition)), state

    return jax.lax.scan(step, pick(uniform[0], initial), jnp.roll(uniform, -1))[1]


def forward_backward(
    likelihoods: PerState, initial: Float[Array, " states"], transition: Transition
) -> PerState:
    """P(state at t | all observations), from each state's likelihoods along the last axis.

    The likelihoods may carry any positive factor per time step. All traces advance together,
    with the batch as the last axis, so each step is a few vector operations.
    """
    shape = likelihoods[0].shape
    table = jnp.stack([column.reshape(-1, shape[-1]).T for column in likelihoods], axis=1)
    before = predict(table, initial, transition)
    after = predict(table, jnp.ones_like(initial), transition.T, reverse=True)
    joint = [(before * table * after)[:, state] for state in range(len(initial))]
    return [(weight / total(joint)).T.reshape(shape) for weight in joint]


def log_evidence(
    likelihoods: PerState, initial: Float[Array, " states"], transition: Transition
) -> Float[Array, "*batch"]:
    """log p(all observations), by the forward recursion."""
    shape = likelihoods[0].shape
    table = jnp.stack([column.reshape(-1, shape[-1]).T for column in likelihoods], axis=1)
    evidence = (predict(table, initial, transition) * table).sum(axis=1)
    return jnp.log(evidence).sum(axis=0).reshape(shape[:-1])


def predict(
    table: Float[Array, "time states lanes"],
    initial: Float[Array, " states"],
    transition: Transition,
    reverse: bool = False,
) -> Float[Array, "time states lanes"]:
    """Each step's state weights given the steps before it, from a `table` of likelihoods."""

    @as_one_kernel
    def run(table: Array, start: Array, transition: Array) -> Array:
        def step(prior: Array, likelihood: Array) -> tuple[Array, Array]:
            joint = prior * likelihood
            return total(map(mul, transition[..., None], joint)) * (1 / total(joint)), prior

        return jax.lax.scan(step, start, table, reverse=reverse)[1]

    start = jnp.broadcast_to(initial[:, None], table.shape[1:]).astype(table.dtype)
    # XLA aborts on a kernel that only hands an argument back.
    return run(table, start, transition) if len(table) > 1 else start[None]
