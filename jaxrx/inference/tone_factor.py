"""The factor that joins a tone's symbol, channel and impulses.

For each hypothesis S, with the beliefs (pH, vH) and (pI, vI) and the symbol prior β:

    e = Y − pI − S·pH      v = γ0 + vI + |S|²·vH      u = e / v      λ(S) ∝ β(S)·CN(e; 0, v)

    sI = E[u]       τI = E[1/v] − Var[u]
    sH = E[S*·u]    τH = E[|S|²/v] − Var[S*·u]

A null tone is the single hypothesis S = 0 and a pilot S = p. The s and τ are GAMP's (R6) and (R5),
and the first and negated second derivatives of log Σ β·CN with respect to pI and pH.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.numerics import scale, squared_magnitude


class Message(NamedTuple):
    """What the tones tell one estimator: the score s and the precision τ."""

    score: Complex[Array, "*batch tones"]
    precision: Float[Array, "*batch tones"]

    def weighted(self, weight: ArrayLike) -> "Message":
        """The message of each tone's likelihood raised to the power `weight`."""
        return Message(scale(self.score, jnp.asarray(weight)), self.precision * weight)

    def posterior_mean(self, belief: Belief) -> Complex[Array, "*batch tones"]:
        """The mean once each tone's own observation is counted."""
        return belief.mean + scale(self.score, belief.variance)


class Messages(NamedTuple):
    """The tone factor's two outputs. Under `jit`, only the one that is used is computed."""

    channel: Message
    impulses: Message


def tone_factor(observation: Observation, channel: Belief, impulses: Belief) -> Messages:
    """Evaluate every tone: nulls, pilots and data."""
    plan, tones = observation.plan, Tones.of(observation, channel, impulses)
    known = _Moments(jnp.asarray(plan.known_symbols), jnp.asarray(plan.energy), 0.0, 0.0)

    def merge(data: Array, other: ArrayLike) -> Array:
        return jnp.where(plan.is_data, data, other)

    if not observation.constellation.is_square:
        others = _from_moments(tones, known, tones.variance(plan.energy))
        return jax.tree.map(merge, _enumerate(tones), others)
    if observation.constellation.bits == 2:
        moments, variance = _qam4_moments(tones), tones.variance(plan.energy)
    else:
        moments = _square_moments(tones)
        variance = merge(tones.shared_variance(), tones.variance(plan.energy))
    return _from_moments(tones, jax.tree.map(merge, moments, known), variance)


def _enumerate(tones: Tones) -> Messages:
    """The formulas as they stand, for any constellation."""
    points = tones.leading(tones.constellation.points)
    weights = jax.nn.softmax(tones.point_logits(), axis=0)
    inverse = 1 / tones.variance(squared_magnitude(points))
    errors = scale(tones.residual - points * tones.channel.mean, inverse)

    def message(gain: Array) -> Message:
        scores = gain.conj() * errors
        score = scale(scores, weights).sum(axis=0)
        curvature = squared_magnitude(gain) * inverse - squared_magnitude(scores - score)
        return Message(score, (weights * curvature).sum(axis=0))

    return Messages(channel=message(points), impulses=message(jnp.ones(())))


class _Moments(NamedTuple):
    """All that the formulas need from λ when v is the same for every hypothesis."""

    mean: Complex[Array, "*batch tones"]  # E[S]
    energy: Float[Array, "*batch tones"] | float  # E|S|²
    variance: Float[Array, "*batch tones"] | float  # Var[S]
    spread: Float[Array, "*batch tones"] | float  # Var[S*·e]


def _from_moments(tones: Tones, symbol: _Moments, variance: Array) -> Messages:
    inverse, channel = 1 / variance, tones.channel.mean
    return Messages(
        channel=Message(
            scale(symbol.mean.conj() * tones.residual - scale(channel, symbol.energy), inverse),
            (symbol.energy - symbol.spread * inverse) * inverse,
        ),
        impulses=Message(
            scale(tones.residual - symbol.mean * channel, inverse),
            (1 - squared_magnitude(channel) * symbol.variance * inverse) * inverse,
        ),
    )


def _qam4_moments(tones: Tones) -> _Moments:
    real, imaginary = (jnp.tanh(tones.binary_llr(axis) / 2) for axis in range(2))
    variance = 1 - (real**2 + imaginary**2) / 2
    mean = jax.lax.complex(real * 0.5**0.5, imaginary * 0.5**0.5)
    return _Moments(mean, 1.0, variance, variance * squared_magnitude(tones.residual))


def _square_moments(tones: Tones) -> _Moments:
    real, imaginary = (_axis_moments(tones, axis) for axis in range(2))
    summed = (first + second for first, second in zip(real[1:], imaginary[1:], strict=True))
    return _Moments(jax.lax.complex(real.mean, imaginary.mean), *summed)


def _axis_moments(tones: Tones, axis: int) -> _Moments:
    """One axis's share. Deviations are taken before squaring, to stay exact at high SNR."""
    levels = tones.leading(np.asarray(tones.constellation.levels))
    weights = jax.nn.softmax(tones.axis_logits(axis), axis=0)
    mean, energy = (weights * levels).sum(axis=0), (weights * levels**2).sum(axis=0)
    first, second = levels - mean, levels**2 - energy
    matched = tones.matched.imag if axis else tones.matched.real
    spread = (
        first**2 * squared_magnitude(tones.residual)
        + second**2 * squared_magnitude(tones.channel.mean)
        - 2 * first * second * matched
    )
    return _Moments(mean, energy, (weights * first**2).sum(axis=0), (weights * spread).sum(axis=0))
