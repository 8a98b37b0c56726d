"""The factor that joins a tone's symbol, channel and impulses.

For each hypothesis S, with the beliefs (pH, vH) and (pI, vI) and the symbol prior β:

    e = Y − pI − S·pH      v = γ0 + vI + |S|²·vH      u = e / v      λ(S) ∝ β(S)·CN(e; 0, v)

    sI = E[u]       τI = E[1/v] − Var[u]
    sH = E[S*·u]    τH = E[|S|²/v] − Var[S*·u]

A null tone is the single hypothesis S = 0 and a pilot S = p. The s and τ are GAMP's (R6) and (R5),
and the first and negated second derivatives of log Σ β·CN with respect to pI and pH. All the
hypotheses of a data tone share one v: see `Tones.shared_energy`.

Interference adds the variance of the tone's level to v. The messages take the one v that has the
same E[1/v], and τ loses |s|²·Var[1/v]/E[1/v]² for the uncertainty of the level. That is exact on a
null tone, and costs a fraction of a sum over all levels, which is left to the LLRs.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxrx.common.kernels import stored
from jaxrx.common.numerics import correlate, difference, exp_below, scale, squared_magnitude, total
from jaxrx.inference.levels import MOST_UNROLLED, Levels
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.link import Grid


class Message(NamedTuple):
    """What the tones tell one estimator: the score s and the precision τ."""

    score: Complex[Array, "*batch tones"]
    precision: Float[Array, "*batch tones"]

    def weighted(self, weight: ArrayLike) -> "Message":
        """The message of each tone's likelihood raised to the power `weight`."""
        return Message(scale(self.score, weight), self.precision * weight)

    def posterior_mean(self, belief: Belief) -> Complex[Array, "*batch tones"]:
        """The mean once each tone's own observation is counted."""
        return belief.mean + scale(self.score, belief.variance)


class ToneMessages(NamedTuple):
    """The tone factor's two outputs. Under `jit`, only the one that is used is computed."""

    channel: Message
    impulses: Message
    levels: Levels | None = None  # of the interference, as they were weighed on the way

    def weighted(self, weight: ArrayLike) -> "ToneMessages":
        """Both messages, `Message.weighted`."""
        return ToneMessages(
            self.channel.weighted(weight), self.impulses.weighted(weight), self.levels
        )


class Moments(NamedTuple):
    """All that the formulas need from λ, given that v is the same for every hypothesis."""

    mean: Any  # E[S]
    energy: Any  # E|S|²
    variance: Any  # Var[S]
    spread: Any  # Var[S*·e]


def tone_factor(observation: Observation, channel: Belief, impulses: Belief) -> ToneMessages:
    """Evaluate every tone: nulls, pilots and data."""
    grid, tones = observation.grid, Tones.of(observation, channel, impulses)
    if (levels := tones.levels) is None:
        return _messages(tones, grid)
    spread = levels.relative_variance()
    both = [
        Message(score, precision - squared_magnitude(score) * spread)
        for score, precision in _messages(tones.at_one_level(), grid)[:2]
    ]
    return ToneMessages(both[0], both[1], levels)


def _messages(tones: Tones, grid: Grid) -> ToneMessages:
    symbol = symbol_moments(tones, grid)
    inverse = 1 / tones.variance(tones.shared_energy(grid.is_data, grid.energy))
    response = tones.channel.mean
    return ToneMessages(
        channel=Message(
            scale(correlate(tones.residual, symbol.mean) - scale(response, symbol.energy), inverse),
            (symbol.energy - symbol.spread * inverse) * inverse,
        ),
        impulses=Message(
            scale(difference(tones.residual, correlate(response, symbol.mean.conj())), inverse),
            (1 - squared_magnitude(response) * symbol.variance * inverse) * inverse,
        ),
    )


def symbol_moments(tones: Tones, grid: Grid) -> Moments:
    """The moments of each tone's symbol under λ.

    Deviations are taken before they are squared, so the variances stay exact at high SNR.
    """
    constellation = tones.constellation

    def on_data(value: Array, elsewhere: Any) -> Array:
        return jnp.where(grid.is_data, value, elsewhere)

    def symbol(real: Array, imaginary: Array) -> Array:
        known = grid.known_symbols
        return jax.lax.complex(on_data(real, known.real), on_data(imaginary, known.imag))

    if constellation.is_square and not constellation.is_constant_modulus:
        real, imaginary = (_axis_moments(tones, axis) for axis in range(2))
        sums = map(jnp.add, real[1:], imaginary[1:])
        return Moments(symbol(real.mean, imaginary.mean), *map(on_data, sums, (grid.energy, 0, 0)))
    if not constellation.is_constant_modulus:
        mean, *others = _point_moments(tones)
        return Moments(symbol(mean.real, mean.imag), *map(on_data, others, (grid.energy, 0, 0)))
    if constellation.is_square:
        first, second = (jnp.tanh(tones.binary_llr(axis, grid.energy) / 2) for axis in range(2))
        parts, variance = (first * 0.5**0.5, second * 0.5**0.5), 1 - (first**2 + second**2) / 2
    else:
        expect, points = _expectation(tones.point_logits()), constellation.points
        parts = expect(points.real), expect(points.imag)
        variance = expect([squared_magnitude(point - jax.lax.complex(*parts)) for point in points])
    mean, variance = symbol(*parts), variance * grid.is_data
    return Moments(mean, grid.energy, variance, variance * squared_magnitude(tones.residual))


def _axis_moments(tones: Tones, axis: int) -> Moments:
    """The share of one axis of square QAM."""
    levels, logits = tones.likely_levels(axis)
    expect = _expectation(logits)
    mean = expect(levels)
    variance = expect([(level - mean) ** 2 for level in levels])
    energy = variance + mean**2
    received, gain = squared_magnitude(tones.residual), squared_magnitude(tones.channel.mean)
    matched = tones.matched(axis)
    deviations = [(level - mean, level**2 - energy) for level in levels]
    excess = expect(
        [second * (second * gain - 2 * first * matched) for first, second in deviations]
    )
    return Moments(mean, energy, variance, variance * received + excess)


def _point_moments(tones: Tones) -> Moments:
    """Over all the points of any constellation, which are the first axis."""
    logits = tones.point_logits()
    points = jnp.asarray(tones.constellation.points).reshape(-1, *[1] * (logits.ndim - 1))
    weights = exp_below(logits, jax.lax.stop_gradient(logits).max(axis=0))

    def add(values: Array) -> Array:  # XLA fuses and vectorises a product, but not a reduction
        if len(values) <= MOST_UNROLLED:
            return total(values)
        return jnp.tensordot(jnp.ones(len(values)), values, 1, precision="highest")

    def expect(values: Array) -> Array:
        return add(weights * values) / add(weights)

    mean = jax.lax.complex(expect(points.real), expect(points.imag))
    first = difference(points, mean)
    variance = expect(squared_magnitude(first))
    energy = variance + squared_magnitude(mean)
    second, gain = squared_magnitude(points) - energy, squared_magnitude(tones.channel.mean)
    along = first.real * tones.matched(0) + first.imag * tones.matched(1)
    excess = expect(second * (second * gain - 2 * along))
    return Moments(mean, energy, variance, variance * squared_magnitude(tones.residual) + excess)


def _expectation(logits: Float[Array, "hypotheses *batch"]) -> Callable[[Iterable[Any]], Array]:
    """The mean under λ of one value per hypothesis, unrolled so that it fuses."""
    # Unless they are stored, XLA finds the peak again for every hypothesis, and joins the sums into
    # a kernel that is too large to vectorise.
    peak = stored(lambda table: reduce(jnp.maximum, list(table)))(jax.lax.stop_gradient(logits))
    weights, divide = list(exp_below(logits, peak)), stored(jnp.divide)
    return lambda values: divide(total(map(operator.mul, weights, values)), total(weights))
