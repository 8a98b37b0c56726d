"""One tone's symbol hypotheses, scored: log λ(S) = log β(S) + log CN(e; 0, v), up to a constant.

The hypotheses are the first axis. Square QAM is scored as two real axes of √M levels each.
Under interference a hypothesis also names the tone's level, and v includes that level's variance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Shaped

from jaxrx.common.numerics import correlate, exp_below, scale, squared_magnitude, total
from jaxrx.inference.levels import Levels
from jaxrx.inference.observation import Belief, Observation
from jaxrx.link import Constellation, Grid


class Tones(eqx.Module):
    """Tones with the expected impulses taken out: residual = S·H + CN(0, noise_variance).

    Any interference comes on top of that, at one of its `levels`.
    """

    residual: Complex[Array, "*batch tones"]
    noise_variance: Float[Array, "*#batch #tones"]
    channel: Belief
    prior: Float[Array, "bits *batch tones"] | None
    constellation: Constellation
    levels: Levels | None = None

    @classmethod
    def of(cls, observation: Observation, channel: Belief, impulses: Belief) -> "Tones":
        """Combine an observation with beliefs about H and I."""
        tones = cls(
            observation.tones - impulses.mean,
            observation.background + impulses.variance,
            channel,
            observation.prior,
            observation.constellation,
        )
        return tones if observation.noise.interference is None else tones._with_levels(observation)

    def at_each_level(self, function: Callable[..., Any], *rows: Array) -> Any:
        """`function` of the tones at each level and of that level's `rows`, the levels first."""
        assert self.levels is not None
        at_one = jax.vmap(lambda added, *row: function(self._louder(added), *row))
        return at_one(self.levels.variances, *rows)

    def select(self, grid: Grid) -> "Tones":
        """Only the data tones."""
        tables = self.residual, self.noise_variance, self.channel, self.prior, self.levels
        residual, variance, channel, prior, levels = jax.tree.map(grid.select, tables)
        return Tones(residual, variance, channel, prior, self.constellation, levels)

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
        return jnp.where(is_data, jnp.minimum(energy, self.constellation.peak_energy), known)

    def point_logits(self) -> Float[Array, "points *batch tones"]:
        """log λ of every point of a constellation of constant modulus."""
        if self.levels is not None:
            return self._over_levels(Tones.point_logits)
        points = self._leading(self.constellation.points)
        fit = points.real * self.matched(0) + points.imag * self.matched(1)
        return fit * (2 / self.variance(1.0)) + self._log_prior(range(self.constellation.bits))

    def axis_logits(self, axis: int) -> Float[Array, "levels *batch tones"]:
        """log λ of every level on the real (0) or imaginary (1) axis of square QAM."""
        if self.levels is not None:
            return self._over_levels(lambda tones: tones.axis_logits(axis))
        levels = self._leading(self.constellation.axis_levels(axis))
        bits = self.constellation.bits // 2
        variance = self.variance(self.shared_energy())
        slope, curve = 2 * self.matched(axis), squared_magnitude(self.channel.mean)
        fit = levels * (slope / variance - levels * (curve / variance))
        return fit + self._log_prior(range(axis * bits, (axis + 1) * bits))

    def binary_llr(self, axis: int) -> Float[Array, "*batch tones"]:
        """The posterior LLR of one axis of 4-QAM: the difference of its two `axis_logits`."""
        if self.levels is not None:
            return jnp.subtract(*self.axis_logits(axis))
        llr = self.matched(axis) * (8**0.5 / self.variance(1.0))
        return llr if self.prior is None else llr + self.prior[axis]

    def _louder(self, added: Array) -> "Tones":
        return replace(self, noise_variance=self.noise_variance + added, levels=None)

    def _over_levels(self, logits: Callable[["Tones"], Array]) -> Array:
        """log Σ w(l)·λ(S | l), from the `logits` at one level."""
        assert self.levels is not None
        given = self.at_each_level(lambda tones: (each := logits(tones)) - log_sum(list(each)))
        return log_sum(list(given + jnp.log(self.levels.weights + 1e-30)[:, None]))

    def _with_levels(self, observation: Observation) -> "Tones":
        """Weigh the levels by like(l) = Σ β(S)·CN(e; 0, v), on each tone and along frequency."""
        grid, noise, parts = observation.grid, observation.noise, self._distances()
        known = squared_magnitude(self.residual - grid.known_symbols * self.channel.mean)
        nearest = total(reduce(jnp.minimum, list(distances)) for distances, _ in parts)
        loudest = jnp.where(grid.is_data, nearest, known).max(axis=-1, keepdims=True)

        def evidence(added: Array) -> Array:
            tones = self._louder(added)
            inverse = 1 / tones.variance(tones.shared_energy(grid.is_data, grid.energy))
            data = total(log_sum(list(prior - each * inverse)) for each, prior in parts)
            return jnp.where(grid.is_data, data, -known * inverse) + jnp.log(inverse)

        assert noise.interference is not None
        variances = Levels.guarded(noise, loudest)
        levels = Levels.infer(noise.interference, variances, jax.vmap(evidence)(variances))
        return replace(self, levels=levels)

    def _distances(self) -> list[tuple[Array, Any]]:
        """|e|² and log β of each point or, for square QAM, their shares on each axis.

        Levels are compared by |e|² itself, which the logits' expanded square would round away.
        """
        constellation, response = self.constellation, self.channel.mean
        if not constellation.is_square:
            errors = self.residual - self._leading(constellation.points) * response
            return [(squared_magnitude(errors), self._log_prior(range(constellation.bits)))]
        response = jnp.where(squared_magnitude(response) > 1e-20, response, 1e-10)
        size, bits = jnp.sqrt(squared_magnitude(response)), constellation.bits // 2
        turned = scale(correlate(self.residual, response), 1 / size)
        return [
            (
                (part - self._leading(constellation.axis_levels(axis)) * size) ** 2,
                self._log_prior(range(axis * bits, (axis + 1) * bits)),
            )
            for axis, part in enumerate((turned.real, turned.imag))
        ]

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


def log_sum(terms: list[Array]) -> Array:
    """A log-sum-exp, unrolled so that it fuses."""
    peak = jax.lax.stop_gradient(reduce(jnp.maximum, terms))
    return peak + jnp.log(total(exp_below(term, peak) for term in terms))


def label_bits(bits: int) -> Shaped[np.ndarray, "bits labels"]:
    """Each bit of every label, the most significant first."""
    return np.arange(2**bits) >> np.arange(bits)[::-1, None] & 1
