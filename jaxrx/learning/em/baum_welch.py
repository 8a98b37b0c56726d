"""Baum-Welch over a stream of blocks of |x|². NaN marks a gap, after which the chain starts afresh.

A recursion over single samples cannot use vector instructions, so a block is cut into lanes that
advance together. A first sweep finds each lane's transfer matrix, and those give the exact forward
and backward messages at the lanes' ends. The forward message is carried through all blocks, and the
backward message comes from one whole block ahead.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrx.common.numerics import total
from jaxrx.learning.em.m_step import Parameters, Statistics, maximise, step_gain
from jaxrx.learning.em.mixture import Solution
from jaxrx.noise.markov import stationary

STEPS, LANES = 128, 512
_LONGEST_LEAP = 30
_GAP = -1  # in place of a power

Block = Float[Array, "steps lanes"]
Message = Float[Array, " states"]
Transfers = Float[Array, "lanes states states"]  # from a lane's first state to the next lane's


def to_blocks(power: Float[np.ndarray, " samples"]) -> list[Block]:
    """Cut powers into blocks of one shape, with a gap to fill the last."""
    padded = np.pad(np.fmax(power, _GAP), (0, -len(power) % (STEPS * LANES)), constant_values=_GAP)
    return [jax.device_put(block.T.copy()) for block in padded.reshape(-1, LANES, STEPS)]


def baum_welch(
    blocks: Callable[[], Iterable[Block]],
    start: Parameters,
    floor: float,
    max_iterations: int,
    on_iteration: Callable[[int], None],
) -> Solution:
    """Iterate until a step gains under 0.01 nat, or under 2e-8 nat a sample if that is more.

    Every third step leaps ahead along the last two, and is undone if the likelihood falls.
    """
    current, before_leap, best = start, None, Solution(start, -np.inf, 0, False)
    for iteration in range(1, max_iterations + 1):
        statistics, log_likelihood = expect(current, blocks())
        on_iteration(iteration)
        samples = float(statistics.counts.sum())
        new, gain = update(statistics, current, floor)
        converged = bool(gain <= max(0.01, 2e-8 * samples))
        found = Solution(current, log_likelihood / samples, iteration, converged)
        if before_leap and not found.log_likelihood >= best.log_likelihood:
            current, before_leap = before_leap, None
            continue
        if converged:
            return found
        if iteration % 3 == 0:
            current, before_leap = _leap(best.parameters, current, new, statistics, floor), new
        else:
            current, before_leap = new, None
        best = found
    return best._replace(iterations=max_iterations)


def _leap(
    first: Parameters, second: Parameters, third: Parameters, statistics: Statistics, floor: float
) -> Parameters:
    """Extrapolate two EM steps in logarithms: Varadhan and Roland's SQUAREM."""
    start, middle, end = (
        np.log(np.column_stack(chain).astype(float)) for chain in (first, second, third)
    )
    step, bend = middle - start, end - 2 * middle + start
    weights = np.column_stack([statistics.occupancy, statistics.counts])
    length = np.sqrt((weights * step**2).sum() / ((weights * bend**2).sum() + 1e-30))
    length = np.clip(length, 1, _LONGEST_LEAP)
    values = np.exp(end + np.clip(start + 2 * length * step + length**2 * bend - end, -2, 2))
    transition = values[:, 1:] / values[:, 1:].sum(axis=1, keepdims=True)
    return jax.device_put(Parameters(np.maximum(values[:, 0], floor), transition))


@jax.jit
def update(statistics: Statistics, old: Parameters, floor: float) -> tuple[Parameters, Array]:
    """The M-step, and what it gains."""
    new = maximise(statistics, old, floor)
    return new, step_gain(statistics, old, new)


def expect(chain: Parameters, blocks: Iterable[Block]) -> tuple[Statistics, float]:
    """The E-step: the statistics and the log-likelihood, summed over the blocks in float64."""
    zero: Any = np.zeros(())
    counts = energies = log_likelihood = zero
    for block_counts, block_energies, block_log_likelihood in _each_block(chain, blocks):
        counts = counts + np.asarray(block_counts)
        energies = energies + np.asarray(block_energies)
        log_likelihood = log_likelihood + np.asarray(block_log_likelihood)
    return Statistics(counts, energies), float(log_likelihood)


def _each_block(chain: Parameters, blocks: Iterable[Block]) -> Iterator[tuple[Array, ...]]:
    forward = initial = _stationary(chain.weights)
    prepared = ((block, *transfer(chain, initial, block)) for block in blocks)
    end = None, None, jax.device_put(np.ones(len(initial)))
    ahead = itertools.pairwise(itertools.chain(prepared, [end]))
    for (block, transfers, _), (_, _, backward) in ahead:
        forward, *sums = smooth(chain, initial, block, transfers, forward, backward)
        yield tuple(sums)


_stationary = jax.jit(stationary)


@jax.jit
def transfer(chain: Parameters, initial: Message, block: Block) -> tuple[Transfers, Message]:
    """Each lane's transfer matrix, and the block's likelihood given its first state."""

    def step(matrix: Array, likelihoods: Array) -> tuple[Array, None]:
        columns = [matrix[:, state, None] for state in range(len(initial))]
        gap = total(likelihoods) == 0
        weights = (likelihoods + gap) / total(total(matrix) * (likelihoods + gap))
        moves = [jnp.where(gap, initial[:, None], row[:, None]) for row in chain.weights]
        return total(c * w * m for c, w, m in zip(columns, weights, moves, strict=True)), None

    identity = jnp.broadcast_to(jnp.eye(len(initial))[..., None], (*chain.weights.shape, LANES))
    matrices, _ = _sweep(step, identity, lambda t: _likelihoods(chain.variances, block[t]))
    transfers = matrices.transpose(2, 0, 1)
    return transfers, _across_lanes(jnp.ones_like(initial), transfers.mT, reverse=True)[0]


@jax.jit
def smooth(
    chain: Parameters,
    initial: Message,
    block: Block,
    transfers: Transfers,
    forward: Message,
    backward: Message,
) -> tuple[Message, Array, Array, Array]:
    """The next block's forward message, and this one's counts, energies and log-likelihood."""
    variances, transition = chain
    leaving, firsts = _across_lanes(forward, transfers, reverse=False)
    _, lasts = _across_lanes(backward, transfers.mT, reverse=True)

    def forward_step(prior: Array, likelihoods: Array) -> tuple[Array, Array]:
        joint = prior * likelihoods
        return _divide(_times(joint, transition), total(joint), initial[:, None]), joint

    ends, joints = _sweep(forward_step, firsts.T, lambda t: _likelihoods(variances, block[t]))
    counts, energies = _count(transition, block, joints, ends * lasts.T / total(ends * lasts.T))
    widest, evidence = variances.max(), total(joints[:, state] for state in range(len(initial)))
    densities = jnp.log(evidence / (jnp.pi * widest)) - block / widest
    return leaving, counts, energies, jnp.where(block == _GAP, 0, densities).sum()


def _count(transition: Array, block: Block, joints: Array, after: Array) -> Statistics:
    """Smooth backwards from the posterior of the state `after` each lane, and add up the result.

    P(now = i, next = j) = joint[i]·T[i, j]·P(next = j) / (joint·T)[j]. A trace's last sample counts
    towards the step that the chain predicts from it, which leaves EM's fixed points where they are.
    """

    def step(carry: tuple[Array, ...], sample: tuple[Array, Array]) -> tuple[tuple, None]:
        (following, counts, energies), (joint, power) = carry, sample
        in_gap = total(following) == 0
        predicted = jnp.where(in_gap, total(joint), _times(joint, transition))
        ratios = _divide(following + in_gap, predicted, 0)
        posterior = joint * _times(ratios, transition.T)
        return (posterior, counts + joint[:, None] * ratios, energies + posterior * power), None

    start = after, jnp.zeros((*transition.shape, LANES)), jnp.zeros_like(after)
    (_, counts, energies), _ = _sweep(step, start, lambda t: (joints[t], block[t]), reverse=True)
    return Statistics(transition * counts.sum(axis=-1), energies.sum(axis=-1))


def _likelihoods(variances: Array, power: Float[Array, " lanes"]) -> Float[Array, "states lanes"]:
    """Each state's density over the widest state's, which cannot overflow; zero in a gap."""
    widest = variances.max()
    exponents = (1 / widest - 1 / variances)[:, None] * power
    return jnp.where(power == _GAP, 0, (widest / variances)[:, None] * jnp.exp(exponents))


def _times(weights: Iterable[Array], matrix: Array) -> Array:
    """A row vector times a matrix, in every lane."""
    return total(weight * row[:, None] for weight, row in zip(weights, matrix, strict=True))


def _divide(values: Array, evidence: Array, in_gap: ArrayLike) -> Array:
    return jnp.where(evidence > 0, values / evidence, in_gap)


def _sweep(
    step: Callable[[Any, Any], tuple[Any, Any]],
    start: Any,
    fetch: Callable[[ArrayLike], Any],
    reverse: bool = False,
) -> tuple[Any, Any]:
    """`lax.scan` down the lanes, over what `fetch` gives for each step.

    That enters the carry one step early. Left to itself, XLA would fuse the fetch into the step's
    arithmetic, which then runs several times slower.
    """

    def body(carry: tuple[Any, Any], following: ArrayLike) -> tuple[tuple[Any, Any], Any]:
        state, output = step(*carry)
        return (state, fetch(following)), output

    first, direction = (STEPS - 1, -1) if reverse else (0, 1)
    following = ((np.arange(STEPS) + direction) % STEPS).astype(np.uint32)
    (end, _), outputs = jax.lax.scan(body, (start, fetch(first)), following, reverse=reverse)
    return end, outputs


def _across_lanes(message: Message, transfers: Array, reverse: bool) -> tuple[Message, Array]:
    """Pass a message through the lanes: what comes out, and what enters each."""

    def step(entering: Array, transfer: Array) -> tuple[Array, Array]:
        leaving = (entering[:, None] * transfer).sum(axis=0)
        return leaving / leaving.sum(), entering

    return jax.lax.scan(step, message, transfers, reverse=reverse)
