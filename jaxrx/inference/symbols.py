"""One tone's symbol hypotheses, scored: log λ(S) = log β(S) + log CN(e; 0, v), up to a constant.

The hypotheses are the first axis. Square QAM is scored as two real axes of √M levels each.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Shaped

from jaxrx.inference.observation import Belief, Observation
from jaxrx.link import Constellation
from jaxrx.numerics import squared_magnitude, total


class Tones(eqx.Module):
    """Tones with the expected impulses taken out: residual = S·H + CN(0, noise_variance)."""

    residual: Complex[Array, "*batch tones"]
    noise_variance: Float[Array, "*#batch #tones"]
    channel: Belief
    prior: Float[Array, "bits *batch tones"] | None
    constellation: Constellation = eqx.field(static=True)

    @classmethod
    def of(cls, observation: Observation, channel: Belief, impulses: Belief) -> "Tones":
        """Combine an observation with beliefs about H and I."""
        return cls(
            observation.tones - impulses.mean,
            observation.background + impulses.variance,
            channel,
            observation.prior,
            observation.constellation,
        )

    def select(self, bins: np.ndarray) -> "Tones":
        """Only the given bins."""
        return jax.tree.map(lambda leaf: leaf if leaf.shape[-1] == 1 else leaf[..., bins], self)

    @property
    def matched(self) -> Complex[Array, "*batch tones"]:
        """The matched filter's output."""
        return self.residual * self.channel.mean.conj()

    def variance(self, energy: Float[Array, "..."] | np.ndarray | float) -> Float[Array, "..."]:
        """v = γ0 + vI + |S|²·vH for a symbol of this energy."""
        return self.noise_variance + energy * self.channel.variance

    def leading(self, values: np.ndarray) -> Shaped[Array, "hypotheses ..."]:
        """A value per hypothesis, shaped to broadcast against the tones."""
        return jnp.asarray(values).reshape(-1, *[1] * self.residual.ndim)

    def point_logits(self) -> Float[Array, "points *batch tones"]:
        """log λ of every point."""
        points = self.leading(self.constellation.points)
        variance = self.variance(squared_magnitude(points))
        logits = -squared_magnitude(self.residual - points * self.channel.mean) / variance
        return logits - jnp.log(variance) + self._log_prior(range(self.constellation.bits))

    def shared_variance(self) -> Float[Array, "*#batch #tones"]:
        """One v for all points of square QAM, which makes its two axes independent.

        It is exact for 4-QAM and for a known channel. Otherwise |S|² is taken as its
        expectation under a Gaussian prior, which is close to that of every likely point.
        """
        if self.constellation.bits == 2:
            return self.variance(1.0)
        unit = self.variance(1.0)
        inverse = 1 / (squared_magnitude(self.channel.mean) + unit)
        energy = squared_magnitude(self.matched * inverse) + unit * inverse
        return self.variance(jnp.minimum(energy, 2 * self.constellation.levels.max() ** 2))

    def axis_logits(self, axis: int) -> Float[Array, "levels *batch tones"]:
        """log λ of every level on the real (0) or imaginary (1) axis of square QAM."""
        levels, bits = self.leading(self.constellation.levels), self.constellation.bits // 2
        matched = self.matched.imag if axis else self.matched.real
        fit = levels * (2 * matched - levels * squared_magnitude(self.channel.mean))
        return fit * (1 / self.shared_variance()) + self._log_prior(
            range(axis * bits, (axis + 1) * bits)
        )

    def binary_llr(self, axis: int) -> Float[Array, "*batch tones"]:
        """The posterior LLR of one axis of 4-QAM: the difference of its two `axis_logits`."""
        matched = self.matched.imag if axis else self.matched.real
        llr = matched * (8**0.5 / self.variance(1.0))
        return llr if self.prior is None else llr + self.prior[axis]

    def _log_prior(self, places: range) -> Float[Array, "labels *batch tones"] | float:
        if self.prior is None:
            return 0.0
        ones = label_bits(len(places))
        return total(
            self.leading(0.5 - one) * self.prior[place]
            for one, place in zip(ones, places, strict=True)
        )


def label_bits(bits: int) -> Shaped[np.ndarray, "bits labels"]:
    """Each bit of every label, the most significant first."""
    return np.arange(2**bits) >> np.arange(bits)[::-1, None] & 1
