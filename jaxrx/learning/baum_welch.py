"""Baum-Welch over a stream of blocks of |x|². NaN marks a gap, after which the chain starts afresh.

A recursion over single samples cannot use vector instructions, so a block is cut into lanes that
advance together. A first sweep finds each lane's transfer matrix, and those give the exact forward
and backward messages at the lanes' ends. The forward message is carried through all blocks, and the
backward message comes from one whole block ahead.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrx.learning.m_step import Parameters, Statistics, maximise, step_gain
from jaxrx.learning.mixture import Solution
from jaxrx.noise.markov import stationary
from jaxrx.numerics import total

STEPS, LANES = 128, 256

Block = Float[Array, "steps lanes"]
Message = Float[Array, " states"]


class _Prepared(NamedTuple):
    """What a block's own samples determine."""

    likelihoods: Float[Array, "steps states lanes"]  # the largest of each sample is one
    log_scale: Float[Array, ""]  # the sum of the logarithms of what they were divided by
    power: Block  # zero in gaps
    gap: Bool[Array, "steps lanes"]
    transfers: Float[Array, "lanes states states"]  # from a lane's first state to the next lane's
    backward: Message  # the block's likelihood given its first state


def to_blocks(power: Float[np.ndarray, " samples"]) -> list[Block]:
    """Cut powers into blocks of one shape, with a gap to fill the last."""
    padded = np.pad(power, (0, -len(power) % (STEPS * LANES)), constant_values=np.nan)
    return [jax.device_put(block.T.copy()) for block in padded.reshape(-1, LANES, STEPS)]


def baum_welch(
    blocks: Callable[[], Iterable[Block]],
    start: Parameters,
    floor: float,
    max_iterations: int,
    on_iteration: Callable[[int], None],
) -> Solution:
    """Iterate until a step gains under 0.01 nat, or under 2e-8 nat a sample if that is more."""
    current = start
    for iteration in range(1, max_iterations + 1):
        statistics, log_likelihood = expect(current, blocks())
        samples = float(statistics.counts.sum())
        scored = current
        current, gain = update(statistics, scored, floor)
        on_iteration(iteration)
        if converged := bool(gain <= max(0.01, 2e-8 * samples)):
            break
    return Solution(scored, log_likelihood / samples, iteration, converged)


@jax.jit
def update(statistics: Statistics, old: Parameters, floor: float) -> tuple[Parameters, Array]:
    """The M-step, and what it gains."""
    new = maximise(statistics, old, floor)
    return new, step_gain(statistics, old, new)


def expect(chain_: Parameters, blocks: Iterable[Block]) -> tuple[Statistics, float]:
    """The E-step: the statistics and the log-likelihood, summed over the blocks in float64."""
    counts = energies = log_likelihood = np.zeros(())
    for block_counts, block_energies, block_log_likelihood in _each_block(chain_, blocks):
        counts = counts + np.asarray(block_counts)
        energies = energies + np.asarray(block_energies)
        log_likelihood = log_likelihood + np.asarray(block_log_likelihood)
    return Statistics(counts, energies), float(log_likelihood)


def _each_block(chain_: Parameters, blocks: Iterable[Block]) -> Iterator[tuple[Array, ...]]:
    forward = initial = _stationary(chain_.weights)
    prepared = (prepare(chain_, initial, block) for block in blocks)
    for block, following in pairwise(chain(prepared, [None])):
        backward = np.ones(len(initial)) if following is None else following.backward
        forward, *sums = smooth(chain_.weights, initial, block, forward, backward)
        yield tuple(sums)


_stationary = jax.jit(stationary)


@jax.jit
def prepare(chain_: Parameters, initial: Message, block: Block) -> _Prepared:
    """A block's likelihoods and transfer matrices."""
    variances, transition = chain_
    gap = jnp.isnan(block)
    power = jnp.where(gap, 0, block)
    scores = -jnp.log(jnp.pi * variances)[:, None] - power[:, None] * (1 / variances)[:, None]
    best = scores.max(axis=1)
    likelihoods = jnp.where(gap[:, None], 1, jnp.exp(scores - best[:, None]))

    def step(transfer: Array, sample: tuple[Array, Array]) -> tuple[Array, None]:
        likelihood, gap = sample
        joint = [transfer[:, state, None] * weight for state, weight in enumerate(likelihood)]
        return _advance(joint, gap, transition, initial) / total(joint).sum(axis=0), None

    identity = jnp.broadcast_to(jnp.eye(len(initial))[..., None], (*transition.shape, LANES))
    transfers = jax.lax.scan(step, identity, (likelihoods, gap))[0].transpose(2, 0, 1)
    backward, _ = _across_lanes(jnp.ones_like(initial), transfers.mT, reverse=True)
    return _Prepared(likelihoods, jnp.where(gap, 0, best).sum(), power, gap, transfers, backward)


@jax.jit
def smooth(
    transition: Array, initial: Message, block: _Prepared, forward: Message, backward: Message
) -> tuple[Message, Array, Array, Array]:
    """The forward message for the next block, and this one's counts, energies and log-likelihood.

    A trace's last sample counts towards the step that the chain predicts from it, which leaves
    EM's fixed points where they are.
    """
    leaving, firsts = _across_lanes(forward, block.transfers, reverse=False)
    _, lasts = _across_lanes(backward, block.transfers.mT, reverse=True)

    def forward_step(prior: Array, sample: tuple[Array, Array]) -> tuple[Array, Array]:
        likelihood, gap = sample
        joint = list(prior * likelihood)
        return _advance(joint, gap, transition, initial) / total(joint), prior

    def backward_step(later: Array, sample: tuple[Array, Array]) -> tuple[Array, Array]:
        likelihood, gap = sample
        now = likelihood * total(
            v * col[:, None] for v, col in zip(later, transition.T, strict=True)
        )
        return jnp.where(gap, 1, now / total(now)), later

    samples = block.likelihoods, block.gap
    _, priors = jax.lax.scan(forward_step, firsts.T, samples)
    _, laters = jax.lax.scan(backward_step, lasts.T, samples, reverse=True)
    joint = priors * block.likelihoods
    states = range(len(initial))
    ahead = total(laters[:, j, None] * transition[:, j, None] for j in states)
    weight = jnp.where(block.gap, 0, 1 / (joint * ahead).sum(axis=1))
    shares = joint * weight[:, None]
    counts = transition * (shares[:, :, None] * laters[:, None]).sum(axis=0).sum(axis=-1)
    energies = (shares * ahead * block.power[:, None]).sum(axis=0).sum(axis=-1)
    log_evidence = jnp.where(block.gap, 0, jnp.log(joint.sum(axis=1))).sum()
    return leaving, counts, energies, log_evidence + block.log_scale


def _advance(joint: list[Array], gap: Array, transition: Array, initial: Message) -> Array:
    """The weights of the next state, from those of this one. The lanes are the last axis."""
    moved = total(weight * row[:, None] for weight, row in zip(joint, transition, strict=True))
    return jnp.where(gap, total(joint) * initial[:, None], moved)


def _across_lanes(message: Message, transfers: Array, reverse: bool) -> tuple[Message, Array]:
    """Pass a message through the lanes: what comes out, and what enters each."""

    def step(entering: Array, transfer: Array) -> tuple[Array, Array]:
        leaving = (entering[:, None] * transfer).sum(axis=0)
        return leaving / leaving.sum(), entering

    return jax.lax.scan(step, message, transfers, reverse=reverse)
