"""Narrowband noise, foreseen or not: which level each tone of an OFDM symbol is at.

    v = γ0 + vI + |S|²·vH + g(l)      like(l) = Σ β(S)·CN(e; 0, v)      w = forward-backward of like

To the model's levels the receiver adds an outlier level, which covers the loudest tone of each
OFDM symbol. Noise beyond all that the model has seen then erases its tones, and misleads no one.
A model without interference gets the outlier level on a coded link. Its one other level is g = 0,
unless the whole OFDM symbol misfits, as under an impulse that is yet to be found.
"""

from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrx.common.kernels import stored
from jaxrx.common.numerics import average, total
from jaxrx.noise import Interference, NoiseModel
from jaxrx.noise.markov import predict

MOST_UNROLLED = 32  # hypotheses; a sum over more is a reduction, or it would compile for minutes
_STRETCH = 64  # tones; the chain is cut into stretches, which advance side by side
_SURPRISE = 1e-4  # the chance of a jump that the model does not foresee
_OUTLIER_STAYS = 0.9
_BROAD_MISFIT = 1.3  # an OFDM symbol's typical |e|²/v that chance seldom reaches
_EDGE_SHARE, _EDGE_DECAY = 0.3, 0.25  # of the leakage at a window's last sample, and at each before

PerLevel = Float[Array, "levels *batch tones"]
Chain = tuple[Float[Array, "levels 1"], Float[Array, "levels levels"]]


class Choice(NamedTuple):
    """The hypotheses of a symbol, or of one of its axes: their shares of |e|², and their β.

    Up to `MOST_UNROLLED` of them are lists, whose sums fuse. More are arrays with a first axis.
    """

    distances: Any
    priors: Any

    @property
    def nearest(self) -> Array:
        """The least |e|²."""
        if isinstance(self.distances, list):
            return reduce(jnp.minimum, self.distances)
        return self.distances.min(axis=0)

    def fit(self, inverse: PerLevel) -> PerLevel:
        """Σ β·exp(−|e|²/v)."""
        if isinstance(self.distances, list):
            return total(
                prior * jnp.exp(-each * inverse) for each, prior in zip(*self, strict=True)
            )
        return (self.priors * jnp.exp(-self.distances * inverse[:, None])).sum(axis=1)

    def energy(self, inverse: PerLevel) -> PerLevel:
        """The posterior mean of |e|²."""
        weighted = list(map(mul, *self)) if isinstance(self.distances, list) else mul(*self)
        return Choice(self.distances, weighted).fit(inverse) / (self.fit(inverse) + 1e-30)


class Levels(NamedTuple):
    """What each level adds to the `base` variance, and how the tone itself and the others rate it.

    The `likelihoods` leave out the factor 1/(π·v) of the outlier level, so that its own is near 1.
    """

    base: Float[Array, "*batch tones"]
    variances: Float[Array, "levels *batch 1"]
    likelihoods: PerLevel
    chances: PerLevel
    energies: PerLevel  # E|e|² given the level, for EM

    @classmethod
    def infer(cls, noise: NoiseModel, base: Array, choices: Sequence[Choice]) -> "Levels":
        """The levels of tones whose symbols are one of each of the `choices`."""
        nearest = total(choice.nearest for choice in choices)
        if noise.interference is None:  # the nearest symbol is enough to tell an outlier
            choices, known = [Choice([nearest], [1])], [_broad_excess(nearest, base)]
        else:
            known = list(noise.interference.levels * noise.background)
        outlier = nearest.max(axis=-1, keepdims=True) + 2 * known[-1]
        variances = jnp.stack([*(jnp.broadcast_to(each, outlier.shape) for each in known), outlier])
        inverse = 1 / (base + variances)
        likelihoods = reduce(
            mul, (each.fit(inverse) for each in choices), (base + outlier) * inverse
        )
        chain = outlier_chain(noise.interference, base.shape[-1])
        energies = total(choice.energy(inverse) for choice in choices)
        return cls(base, variances, likelihoods, _from_neighbours(likelihoods, chain), energies)

    @property
    def weights(self) -> PerLevel:
        """The posterior w."""
        joint = self.likelihoods * self.chances
        return joint * (1 / total(joint))

    @property
    def inverses(self) -> PerLevel:
        """1/v."""
        return 1 / (self.base + self.variances)

    def mean(self, values: Array) -> Array:
        """The posterior mean of one value for each level."""
        joint = self.likelihoods * self.chances
        return total(joint * values) / total(joint)

    def effective(self) -> Float[Array, "*batch tones"]:
        """The one added variance that gives the same E[1/v]."""
        joint = self.likelihoods * self.chances * self.inverses
        return total(joint * self.variances) / total(joint)

    def relative_variance(self) -> Float[Array, "*batch tones"]:
        """Var[1/v] / E[1/v]²."""
        return self.mean(((self.base + self.effective()) * self.inverses - 1) ** 2)

    def log_fits(self, own: Choice, *others: Choice) -> Float[Array, "hypotheses *batch tones"]:
        """The log-likelihood of each of the `own` hypotheses, summed over the levels."""
        inverse = self.inverses
        scaled = self.chances * (self.base + self.variances[-1]) * inverse
        weights = reduce(mul, (other.fit(inverse) for other in others), scaled)
        if not isinstance(own.distances, list):
            return jnp.log(
                total(weights[:, None] * jnp.exp(-own.distances * inverse[:, None])) + 1e-18
            )
        fits = [total(weights * jnp.exp(-each * inverse)) for each in own.distances]
        return jnp.log(jnp.stack(fits) + 1e-18)

    def leakage(self) -> Float[Array, "*batch time"]:
        """The variance that the interference adds to each time sample, as an impulse.

        Interference is not periodic in the DFT's window. What leaks to far tones is the transform
        of the jump between the window's ends, and so can be cancelled there.
        """
        time = np.arange(self.base.shape[-1])
        shares = _EDGE_SHARE * _EDGE_DECAY ** np.minimum(time, time[::-1]).clip(max=40)
        return average(self.mean(self.variances)) * shares

    def log_evidence(self, shares: Array, moves: Array) -> Float[Array, "*batch"]:
        """The log-likelihood of each OFDM symbol's tones, under a `outlier_chain`."""
        table = _to_lanes(self.likelihoods)
        steps = jnp.log((predict(table, shares[:, 0], moves) * table).sum(axis=1))
        widest = jnp.log(jnp.pi * (self.base + self.variances[-1])).sum(axis=-1)
        return steps.sum(axis=0).reshape(*widest.shape, -1).sum(axis=-1) - widest


def outlier_chain(interference: Interference | None, tones: int) -> Chain:
    """Each level's share of the tones, and the transition matrix. The outlier level is last."""
    shares = jnp.ones(1) if interference is None else interference.probabilities
    pairs = shares[:, None] * (1 if interference is None else interference.transition_for(tones))
    pairs = jnp.pad(pairs, (0, 1)).at[-1, -1].set(_SURPRISE * _OUTLIER_STAYS / (1 - _OUTLIER_STAYS))
    shares = jnp.append(shares, _SURPRISE)
    pairs += _SURPRISE * (shares[:, None] + shares)
    shares = pairs.sum(axis=1, keepdims=True)
    return shares / shares.sum(), pairs / shares


def _broad_excess(errors: Array, variance: Array) -> Float[Array, "*batch 1"]:
    """By how much |e|² exceeds its `variance` across the band. A few loud tones do not count.

    The factor makes this geometric mean of an exponential variable about equal to its mean.
    """
    typical = 1.55 * jnp.exp(average(jnp.log(errors / variance + 0.05)))
    return jnp.maximum(typical - _BROAD_MISFIT, 0) / average(1 / variance)


def _from_neighbours(likelihoods: PerLevel, chain: Chain) -> PerLevel:
    """Each level's probability given all other tones, up to a factor.

    The chain is its own reverse, so the backward pass is the forward one on the tones reversed.
    """
    table, tones = _to_lanes(likelihoods), likelihoods.shape[-1]
    forward, backward = (predict(table, chain[0][:, 0], chain[1], way) for way in (False, True))
    both = forward * backward / chain[0]
    rows = _transposed(both, len(both)).reshape(*likelihoods.shape[:-1], -1)
    return jnp.roll(rows[..., :tones], -_shift(tones), axis=-1)


def _to_lanes(likelihoods: PerLevel) -> Float[Array, "stretch levels lanes"]:
    """In stretches of ascending frequency. Tones that say nothing fill the last."""
    tones = likelihoods.shape[-1]
    stretch = min(tones, _STRETCH)
    margins = [(0, 0)] * (likelihoods.ndim - 1) + [(0, -tones % stretch)]
    rows = jnp.pad(jnp.roll(likelihoods, _shift(tones), axis=-1), margins, constant_values=1)
    return _transposed(rows, rows.size // stretch).reshape(stretch, len(likelihoods), -1)


def _shift(tones: int) -> int:
    """What puts the lowest frequency first, unless it begins a stretch as it is."""
    return tones // 2 if tones % (2 * _STRETCH) else 0


def _transposed(values: Array, rows: int) -> Float[Array, " size"]:
    """`values` as so many rows, read by columns. It is flat, so that XLA has to move the data."""
    return stored(lambda table: table.reshape(rows, -1).T.ravel())(values)
