"""What the estimators are given, and the form of what they exchange."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, Integer

from jaxrx.common.numerics import dft
from jaxrx.inference.combining import Weight
from jaxrx.link import ChannelPrior, Constellation, Grid, Link
from jaxrx.link.priors.contract import Windows
from jaxrx.noise import NoiseModel
from jaxrx.noise.tabulated import tabulated


class Belief(eqx.Module):
    """A Gaussian belief about each tone that leaves out that tone's own observation: (p̂, γp)."""

    mean: Complex[Array, "*#batch #tones"]
    variance: Float[Array, "*#batch #tones"]


class Observation(eqx.Module):
    """Received OFDM symbols and all that is known beforehand, scaled to a mean channel gain of 1.

    `prior` holds the decoder's LLRs of each tone's bits, or None if all symbols are equally likely.
    If it `expects_outliers`, the tones have an outlier level even with no interference.
    With a `weight`, it is that of one sensor among several: see `combining.py`.
    """

    samples: Complex[Array, "*batch tones"]
    tones: Complex[Array, "*batch tones"]
    noise: NoiseModel
    background: Float[Array, "*#symbols #tones"]
    prior: Float[Array, "bits *batch tones"] | None
    grid: Grid
    constellation: Constellation
    channel: ChannelPrior
    windows: Windows | None = None
    expects_outliers: bool = eqx.field(static=True, default=False)
    weight: Weight = None

    @classmethod
    def of(
        cls,
        link: Link,
        noise: NoiseModel,
        samples: Complex[Array, "*batch frame_length"],
        weight: Weight = None,
    ) -> "Observation":
        """Observe whole frames, which `noise` describes in their own units."""
        gain = link.channel_gain
        samples = link.remove_prefix(samples) * gain**-0.5
        # With a background below this, rounding would decide between two likelihoods.
        least = float(jnp.finfo(samples.dtype).eps)
        noise = noise.scaled(jnp.maximum(1 / gain, least / noise.background))
        return cls(
            samples=samples,
            tones=dft(samples),
            noise=noise,
            background=noise.tone_background(link.tones),
            prior=None,
            grid=link.grid,
            constellation=link.constellation,
            channel=link.channel.prior().normalised(),
            windows=link.windows,
            weight=weight,
        )

    @property
    def fading(self) -> tuple[float, ...]:
        """The power delay profile of a channel that has to be estimated."""
        assert self.channel.profile is not None
        return self.channel.profile

    @property
    def has_levels(self) -> bool:
        """Whether each tone is at one of several levels of noise: see `levels.py`."""
        return self.expects_outliers or self.noise.interference is not None

    def pooled(self, values: Inexact[Array, "*batch symbols n"]) -> Array:
        """`values`, added up over the OFDM symbols that share a channel."""
        return values.sum(axis=-2, keepdims=True) if self.channel.is_shared else values

    def row(self, index: Integer[Array, ""]) -> "Observation":
        """With the grid and the background of one OFDM symbol, whose samples the caller sets."""
        background = self.background if self.background.ndim == 1 else self.background[index]
        return replace(self, grid=self.grid.row(index), background=background)

    def with_prior(self, prior: Float[Array, "bits *batch tones"] | None) -> "Observation":
        """The same observation under other beliefs about the bits."""
        return eqx.tree_at(lambda old: old.prior, self, prior, is_leaf=lambda leaf: leaf is None)

    def with_interference_as_background(
        self, found: Float[Array, "*batch tones"] | None = None
    ) -> "Observation":
        """With the variance `found` on each tone as background, or else any interference's mean."""
        if self.noise.interference is None:
            background = self.background if found is None else self.background + found
            return replace(self, background=background, expects_outliers=False)
        background = self.background + (self.noise.interference_power if found is None else found)
        return replace(self, noise=self.noise.interference_as_background(), background=background)

    def for_loop(self) -> "Observation":
        """With what every iteration needs of the noise model worked out beforehand."""
        return replace(self, noise=tabulated(self.noise))

    def unknown_impulses(self) -> Belief:
        """The belief about I before any tone is observed."""
        variance = jnp.full((*self.tones.shape[:-1], 1), self.noise.impulse_power)
        return Belief(jnp.zeros_like(self.tones), variance)
