"""One tone's symbol hypotheses, scored: log λ(S) = log β(S) + log CN(e; 0, v), up to a constant.

The hypotheses are the first axis. Square QAM is scored as two real axes of √M levels each.
With `Levels`, a hypothesis also names the tone's level, and the logits sum over the levels.
"""

from dataclasses import replace
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Shaped

from jaxrx.common.numerics import (
    correlate,
    difference,
    scale,
    squared_magnitude,
    total,
)
from jaxrx.inference.combining import Weight, combined
from jaxrx.inference.levels import MOST_UNROLLED, Choice, Levels
from jaxrx.inference.observation import Belief, Observation
from jaxrx.link import Constellation, Grid

WINDOW = 8  # the levels of an axis that its moments are taken over
_LEAST_PRIOR = 1e-5  # of a hypothesis, when the levels are weighed


class Tones(eqx.Module):
    """Tones with the expected impulses taken out: residual = S·H + CN(0, noise_variance).

    Any interference comes on top of that, at one of its `levels`. With a `weight` they are one
    sensor's, and the logits are those of all sensors together.
    """

    residual: Complex[Array, "*batch tones"]
    noise_variance: Float[Array, "*#batch #tones"]
    channel: Belief
    prior: Float[Array, "bits *batch tones"] | None
    constellation: Constellation
    levels: Levels | None = None
    weight: Weight = None

    @classmethod
    def of(cls, observation: Observation, channel: Belief, impulses: Belief) -> "Tones":
        """Combine an observation with beliefs about H and I."""
        tones = cls(
            difference(observation.tones, impulses.mean),
            observation.background + impulses.variance,
            channel,
            observation.prior,
            observation.constellation,
            weight=observation.weight,
        )
        if not observation.has_levels:
            return tones
        grid = observation.grid
        base = tones.variance(tones.shared_energy(grid.is_data, grid.energy))
        base = jnp.broadcast_to(base, tones.residual.shape)
        return replace(tones, levels=Levels.infer(observation.noise, base, tones._choices(grid)))

    def at_one_level(self) -> "Tones":
        """With each tone's effective variance in the place of its levels."""
        if self.levels is None:
            return self
        variance = self.noise_variance + self.levels.effective()
        return replace(self, noise_variance=variance, levels=None)

    def least_error(self, grid: Grid) -> Float[Array, "*batch tones"]:
        """|e|² of the nearest point on each data tone, and of the known symbol elsewhere."""
        return total(each.nearest for each in self._choices(grid))

    def select(self, grid: Grid) -> "Tones":
        """Only the data tones."""
        tables = self.residual, self.noise_variance, self.channel, self.prior, self.levels
        residual, variance, channel, prior, levels = jax.tree.map(grid.select, tables)
        return Tones(residual, variance, channel, prior, self.constellation, levels, self.weight)

    def matched(self, axis: int) -> Float[Array, "*batch tones"]:
        """The real (0) or imaginary (1) part of the matched filter's output."""
        output = correlate(self.residual, self.channel.mean)
        return output.imag if axis else output.real

    def variance(self, energy: ArrayLike) -> Float[Array, "..."]:
        """v = γ0 + vI + |S|²·vH for a symbol of this energy."""
        return self.noise_variance + energy * self.channel.variance

    def shared_energy(self, is_data: ArrayLike = True, known: ArrayLike = 1.0) -> ArrayLike:
        """The |S|² that sets v for all of a data tone's hypotheses; elsewhere it is `known`.

        One v makes the two axes of square QAM independent. That is exact for a constant modulus
        and for a known channel. Otherwise |S|² is taken as its expectation under a Gaussian
        prior, which is close to that of every likely point.
        """
        if self.constellation.is_constant_modulus:
            return known
        gain, unit = squared_magnitude(self.channel.mean), self.variance(1.0)
        energy = (squared_magnitude(self.residual) * (gain / (gain + unit)) + unit) / (gain + unit)
        if not self.constellation.is_square:
            energy = jnp.maximum(energy, self.constellation.least_energy)
        return jnp.where(is_data, jnp.minimum(energy, self.constellation.peak_energy), known)

    def point_logits(self) -> Float[Array, "points *batch tones"]:
        """log λ of every point."""
        if self.levels is not None:
            prior = self._log_prior(range(self.constellation.bits))
            return combined(self.levels.log_fits(*self._choices()), self.weight) + prior
        points = self._leading(self.constellation.points)
        (real, curve), (imaginary, _) = self._parabola(0), self._parabola(1)
        fit = points.real * real + points.imag * imaginary
        if not self.constellation.is_constant_modulus:
            fit -= squared_magnitude(points) * curve
        return fit + self._log_prior(range(self.constellation.bits))

    def axis_logits(self, axis: int) -> Float[Array, "levels *batch tones"]:
        """log λ of every level on the real (0) or imaginary (1) axis of square QAM."""
        bits = self.constellation.bits // 2
        prior = self._log_prior(range(axis * bits, (axis + 1) * bits))
        if self.levels is not None:
            choices = self._choices()
            fits = self.levels.log_fits(choices[axis], choices[1 - axis])
            return combined(fits, self.weight) + prior
        levels = self._leading(self.constellation.axis_levels(axis))
        slope, curve = self._parabola(axis)
        return levels * (slope - levels * curve) + prior

    def likely_levels(self, axis: int) -> tuple[list[Any], Float[Array, "levels *batch tones"]]:
        """Levels of one axis that represent all of them, and their log λ.

        Without a prior, λ is a Gaussian cut off at the constellation's edges, and the `WINDOW`
        nearest levels hold it. If it is wider than their spacing, they spread out to match.
        """
        levels = list(self.constellation.axis_levels(axis))
        is_gaussian = self.prior is None and self.levels is None
        if len(levels) <= WINDOW or not (is_gaussian and self.constellation.is_standard):
            return levels, self.axis_logits(axis)
        slope, curve = self._parabola(axis)
        spacing = levels[0] * 2 / (len(levels) - 1)
        centre, step = _window(slope, curve, spacing, edge=levels[0] + spacing / 2)
        offsets = np.arange(WINDOW) - (WINDOW - 1) / 2
        table = centre + self._leading(offsets) * step
        return [centre + each * step for each in offsets.tolist()], table * (slope - table * curve)

    def binary_llr(self, axis: int, energy: ArrayLike = 1.0) -> Float[Array, "*batch tones"]:
        """The posterior LLR of one axis of 4-QAM: the difference of its two `axis_logits`."""
        if self.levels is not None:
            return jnp.subtract(*self.axis_logits(axis))
        llr = combined(self.matched(axis) * 8**0.5 * (1 / self.variance(energy)), self.weight)
        return llr if self.prior is None else llr + self.prior[axis]

    def _parabola(self, axis: int) -> tuple[Array, Array]:
        """The slope and curve in log CN = x·(slope − x·curve), for the level x on this axis."""
        variance = self.variance(self.shared_energy())
        slope, curve = 2 * self.matched(axis), squared_magnitude(self.channel.mean)
        return combined(slope / variance, self.weight), combined(curve / variance, self.weight)

    def _choices(self, grid: Grid | None = None) -> list[Choice]:
        """The points or, for square QAM, each axis. A `grid` says where the symbols are known.

        Levels are compared by |e|² itself, which the logits' expanded square would round away.
        """
        constellation, response = self.constellation, self.channel.mean
        if constellation.is_square:
            response = jnp.where(squared_magnitude(response) > 1e-20, response, 1e-10)
            size = jnp.sqrt(squared_magnitude(response))
            turned = scale(correlate(self.residual, response), 1 / size)
            groups = [
                [(part - level * size) ** 2 for level in constellation.axis_levels(axis)]
                for axis, part in enumerate((turned.real, turned.imag))
            ]
        elif 2**constellation.bits > MOST_UNROLLED:
            return [self._many_choices(grid)]
        else:
            errors = (self.residual - point * response for point in constellation.points)
            groups = [list(map(squared_magnitude, errors))]
        if grid is not None:
            known = squared_magnitude(self.residual - grid.known_symbols * self.channel.mean)
            share = known / len(groups)
            groups = [[jnp.where(grid.is_data, each, share) for each in row] for row in groups]
        bits = constellation.bits // len(groups)
        return [
            Choice(distances, self._priors(range(index * bits, (index + 1) * bits)))
            for index, distances in enumerate(groups)
        ]

    def _many_choices(self, grid: Grid | None) -> Choice:
        symbols = self._leading(self.constellation.points)
        if grid is not None:
            symbols = jnp.where(grid.is_data, symbols, grid.known_symbols)
        distances = squared_magnitude(self.residual - symbols * self.channel.mean)
        if self.prior is None:
            return Choice(distances, 1 / len(symbols))
        priors = jax.nn.softmax(self._log_prior(range(self.constellation.bits)), axis=0)
        return Choice(distances, priors + _LEAST_PRIOR)

    def _priors(self, places: range) -> list[Any]:
        """β of each label that the bits in these `places` spell, and never quite zero."""
        if self.prior is None:
            return [0.5 ** len(places)] * 2 ** len(places)
        chances = [[jax.nn.sigmoid(sign * self.prior[at]) for sign in (1, -1)] for at in places]
        return [reduce(mul, bits) + _LEAST_PRIOR for bits in product(*chances)]

    def _leading(self, values: np.ndarray) -> Shaped[Array, "hypotheses ..."]:
        return jnp.asarray(values).reshape(-1, *[1] * self.residual.ndim)

    def _log_prior(self, places: range) -> Float[Array, "labels *batch tones"] | float:
        if self.prior is None:
            return 0.0
        ones = label_bits(len(places))
        return total(
            self._leading(0.5 - one) * self.prior[place]
            for one, place in zip(ones, places, strict=True)
        )


def _window(slope: Array, curve: Array, spacing: float, edge: float) -> tuple[Array, Array]:
    """The centre and the size of `WINDOW` cells about λ's peak, counted from the nearer edge."""
    slope, curve = jax.lax.stop_gradient((slope, curve))
    deviation = jax.lax.rsqrt(2 * curve + 1e-20)
    step, peak = jnp.clip(deviation, spacing, 2 * edge / WINDOW), slope * deviation**2
    cells = jnp.maximum(jnp.floor((edge - abs(peak)) / step + 0.5), WINDOW / 2)
    return (edge - cells * step) / jnp.where(peak < 0, -1, 1), step  # a quotient is stored


def label_bits(bits: int) -> Shaped[np.ndarray, "bits labels"]:
    """Each bit of every label, the most significant first."""
    return np.arange(2**bits) >> np.arange(bits)[::-1, None] & 1
