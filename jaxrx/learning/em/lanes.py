"""Baum-Welch's E-step over blocks of |x|². NaN marks a gap, after which the chain starts afresh.

A recursion over single samples cannot use vector instructions, so a block is cut into lanes that
advance together. They need the forward and backward messages at their ends, which `expect` finds
exactly and `Relay` takes from the E-step before.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrx.common.numerics import total
from jaxrx.learning.em.m_step import Parameters, Statistics
from jaxrx.noise.markov import stationary

STEPS, LANES = 128, 512
_TINY = 1e-30  # in place of the zero that a gap predicts
_GAP = -1  # in place of a power

Block = Float[Array, "steps lanes"]
Message = Float[Array, " states"]
Transfers = Float[Array, "lanes states states"]  # from a lane's first state to the next lane's

_matmul = partial(jnp.matmul, precision="highest")


class LaneEnds(NamedTuple):
    """At each lane's ends: the prior of a state, and the likelihood of all from a state onwards."""

    forward: Float[ArrayLike, "states lanes"]
    backward: Float[ArrayLike, "states lanes"]


def to_blocks(power: Float[np.ndarray, " samples"]) -> list[Block]:
    """Cut powers into blocks of one shape, with a gap to fill the last."""
    padded = np.pad(np.fmax(power, _GAP), (0, -len(power) % (STEPS * LANES)), constant_values=_GAP)
    return [jax.device_put(block.T.copy()) for block in padded.reshape(-1, LANES, STEPS)]


def expect(chain: Parameters, blocks: Iterable[Block]) -> tuple[Statistics, float]:
    """The statistics and the log-likelihood.

    A first sweep finds each lane's transfer matrix, and those give the messages. The forward one is
    carried through all blocks, and the backward one comes from one whole block ahead.
    """

    def each_block() -> Iterator[Sequence[Array]]:
        forward = initial = stationary(chain.weights)
        prepared = ((block, *transfer(chain, initial, block)) for block in blocks)
        end = None, None, jax.device_put(np.ones(len(initial)))
        ahead = itertools.pairwise(itertools.chain(prepared, [end]))
        for (block, transfers, _), (_, _, backward) in ahead:
            forward, entering = connect(transfers, forward, backward)
            yield smooth(chain, initial, block, entering)[1:]

    return _add_up(each_block())


class Relay:
    """An E-step in which each lane starts from what its neighbours found in the call before.

    It is exact once the chain stands still, and saves the transfer matrices, whose cost grows with
    the cube of the number of states.
    """

    def __init__(self, blocks: Sequence[Block], states: int) -> None:
        self._blocks = blocks
        self._entering = np.full((2, states, len(blocks) * LANES), 1 / states)

    def __call__(self, chain: Parameters) -> tuple[Statistics, float]:
        initial, (forward, backward) = stationary(chain.weights), self._entering
        forward[:, 0] = initial
        parts = np.split(self._entering, len(self._blocks), axis=-1)
        found = [
            smooth(chain, initial, block, LaneEnds(*part))
            for block, part in zip(self._blocks, parts, strict=True)
        ]
        leaving = np.concatenate([each[0] for each in found], axis=-1)
        forward[:, 1:], backward[:, :-1] = leaving[0, :, :-1], leaving[1, :, 1:]
        return _add_up(each[1:] for each in found)


def _add_up(blocks: Iterable[Sequence[Array]]) -> tuple[Statistics, float]:
    """The sums of the blocks' counts, energies and log-likelihoods, in float64."""
    sums = [np.zeros(())] * 3
    for block in blocks:
        sums = [old + np.asarray(new) for old, new in zip(sums, block, strict=True)]
    counts, energies, log_likelihood = map(np.asarray, sums)
    return Statistics(counts, energies), float(log_likelihood)  # type: ignore[arg-type]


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
def connect(transfers: Transfers, forward: Message, backward: Message) -> tuple[Message, LaneEnds]:
    """The next block's forward message, and the messages that enter this one's lanes."""
    leaving, firsts = _across_lanes(forward, transfers, reverse=False)
    _, lasts = _across_lanes(backward, transfers.mT, reverse=True)
    return leaving, LaneEnds(firsts.T, lasts.T)


@jax.jit
def smooth(
    chain: Parameters, initial: Message, block: Block, entering: LaneEnds
) -> tuple[LaneEnds, Array, Array, Array]:
    """The messages that leave the lanes, and the block's counts, energies and log-likelihood."""
    variances, transition = chain

    def step(prior: Array, likelihoods: Array) -> tuple[Array, tuple[Array, Array]]:
        evidence = total(prior * likelihoods)
        filtered = prior * likelihoods / jnp.where(evidence > 0, evidence, 1)
        following = jnp.where(evidence > 0, _times(filtered, transition), initial[:, None])
        return following, (filtered, evidence)

    ends, (filtered, evidence) = _sweep(
        step, entering.forward, lambda t: _likelihoods(variances, block[t])
    )
    after = ends * entering.backward
    first, (counts, energies) = _count(transition, block, filtered, after / total(after))
    ratios = _divide(first, jnp.asarray(entering.forward), 0)
    widest = variances.max()
    densities = jnp.log(evidence / (jnp.pi * widest)) - block / widest
    leaving = LaneEnds(ends, _divide(ratios, total(ratios), 1))
    return leaving, counts, energies, jnp.where(block == _GAP, 0, densities).sum()


def _count(
    transition: Array, block: Block, filtered: Array, after: Array
) -> tuple[Array, Statistics]:
    """Smooth from the posterior of the state `after` each lane to that of its first, and add up.

    P(now = i, next = j) = filtered[i]·T[i, j]·P(next = j) / (filtered·T)[j]. A trace's last sample
    counts towards the step that the chain predicts from it, which leaves EM's fixed points alone.
    """

    def step(carry: tuple[Array, ...], sample: tuple[Array, Array]) -> tuple[tuple, None]:
        (following, next_power, counts, energies), (now, power) = carry, sample
        ratios = jnp.where(next_power == _GAP, 1, following / (_times(now, transition) + _TINY))
        posterior = now * _times(ratios, transition.T)
        counts, energies = counts + _matmul(now, ratios.T), energies + _matmul(posterior, power)
        return (posterior, power, counts, energies), None

    start = after, jnp.zeros_like(block[0]), jnp.zeros_like(transition), jnp.zeros(len(transition))
    (first, _, counts, energies), _ = _sweep(
        step, start, lambda t: (filtered[t], block[t]), reverse=True
    )
    return first, Statistics(transition * counts, energies)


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
