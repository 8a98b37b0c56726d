"""The interference's prior: which level each tone of an OFDM symbol is at."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrx.common.numerics import average, exp_below, total
from jaxrx.noise import Interference, NoiseModel
from jaxrx.noise.markov import PerState, forward_backward, log_evidence

_STRETCH = 256  # tones; a longer chain is cut into stretches that advance side by side
_SURPRISE = 1e-4  # the chance of a jump that the model does not foresee
_GUARD_STAYS = 0.9
_EDGE_SHARE, _EDGE_DECAY = 0.3, 0.25  # of the leakage at a window's last sample, and at each before


class Levels(NamedTuple):
    """The variance that each level adds; and on each tone its log-likelihood and its posterior."""

    variances: Float[Array, "levels *batch 1"]
    evidence: Float[Array, "levels *batch tones"]
    weights: Float[Array, "levels *batch tones"]

    @classmethod
    def guarded(cls, noise: NoiseModel, loudest: Float[Array, "*batch 1"]) -> Array:
        """The model's variances and a last one, the guard, which covers the `loudest` tone.

        Noise beyond anything that the model has seen then erases its tones, and misleads no one.
        """
        assert noise.interference is not None
        known = noise.interference.levels * noise.background
        guard = jax.lax.stop_gradient(loudest) + 2 * known[-1]
        return jnp.stack([*(jnp.broadcast_to(each, guard.shape) for each in known), guard])

    @classmethod
    def infer(cls, layer: Interference, variances: Array, evidence: Array) -> "Levels":
        """From each tone's log-likelihood at the `guarded` variances, by forward-backward."""
        chain = guarded_chain(layer, evidence.shape[-1])
        weights = jnp.stack(forward_backward(_likelihoods(evidence), *chain))
        weights = jnp.fft.ifftshift(weights.reshape(evidence.shape), axes=-1)
        return cls(variances, evidence, weights)

    def log_evidence(self, first: Array, moves: Array) -> Float[Array, "*batch"]:
        """The log-likelihood of each OFDM symbol's tones, under a `guarded_chain`."""
        relative = log_evidence(_likelihoods(self.evidence), first, moves).sum(axis=-1)
        return relative + self.evidence.max(axis=0).sum(axis=-1)

    def mean(self, values: Array) -> Array:
        """The posterior mean of one value for each level."""
        return total(weight * value for weight, value in zip(self.weights, values, strict=True))

    def leakage(self) -> Float[Array, "*batch time"]:
        """The variance that the interference adds to each time sample, as an impulse.

        Interference is not periodic in the DFT's window. What leaks to far tones is the transform
        of the jump between the window's ends, and so can be cancelled there.
        """
        time = np.arange(self.weights.shape[-1])
        shares = _EDGE_SHARE * _EDGE_DECAY ** np.minimum(time, time[::-1]).clip(max=40)
        return average(self.mean(self.variances)) * shares


def _likelihoods(evidence: Float[Array, "levels *batch tones"]) -> PerState:
    """Relative to each tone's greatest, in stretches of ascending frequency."""
    *shape, tones = evidence.shape
    peak = jax.lax.stop_gradient(reduce(jnp.maximum, list(evidence)))
    table = jnp.fft.fftshift(exp_below(evidence, peak), axes=-1)
    return list(table.reshape(*shape, -1, tones if tones % _STRETCH else _STRETCH))


def guarded_chain(
    layer: Interference, tones: int
) -> tuple[Float[Array, " levels"], Float[Array, "levels levels"]]:
    """The first tone's probabilities and the transition matrix; the guard is the last level."""
    count = len(layer.logits)
    leaving = jnp.append(jnp.full(count, (1 - _GUARD_STAYS) / count), _GUARD_STAYS)
    moves = jnp.vstack([jnp.pad(layer.transition_for(tones), ((0, 0), (0, 1))), leaving])
    first = jnp.append(layer.probabilities, 0)
    return first + _SURPRISE, (moves + _SURPRISE) / (1 + (count + 1) * _SURPRISE)
