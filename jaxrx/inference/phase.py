"""Periodic noise: the phase of each sample, and what that says about its OFDM symbol."""

from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from jaxrx.common.numerics import average, inverse_dft, scale, squared_magnitude, total
from jaxrx.inference.observation import Observation
from jaxrx.noise import GaussianMixture, PeriodicNoise

CELLS = 256  # the phases that are told apart
_STEP = 3.0  # in nats, the cost of drifting by a cell
_OUTLIERS = 1e-3  # the share of samples that may fit no state
_SMEAR = 0.03  # of the mean background: what whitening spreads from loud samples to quiet ones
_LOUD = 2.0  # times the level of the quietest part of an OFDM symbol


class LocalNoise(GaussianMixture):
    """Periodic noise at known phases: a mixture whose states differ from sample to sample."""

    chances: Float[Array, "states *batch time"]
    impulses: Float[Array, "states *batch time"]
    stationary: GaussianMixture

    def __init__(self, source: PeriodicNoise, chances: Array, impulses: Array) -> None:
        self.log_steps, self.logits = source.log_steps, source.logits
        self.spectrum, self.interference = source.spectrum, source.interference
        self.chances, self.impulses, self.stationary = chances, impulses, source.memoryless()

    @property
    def probabilities(self) -> Float[Array, "states *batch time"]:
        return self.chances

    @property
    def impulse_variances(self) -> Float[Array, "states *batch time"]:
        return self.impulses

    @property
    def impulse_power(self) -> Float[Array, "*batch 1"]:
        return average(total(self.chances * self.impulses))


def in_phase(observation: Observation) -> Observation:
    """With each OFDM symbol's own background and impulses, if the noise is periodic."""
    if not observation.noise.is_periodic:
        return observation
    noise = cast(PeriodicNoise, observation.noise)
    assert observation.windows is not None
    size, times = observation.grid.tones, np.array(observation.windows.times)
    spectra = jax.vmap(lambda region: region.tone_background(size))(noise.stacked_regions)
    probabilities, variances, levels = noise.region_tables()
    turns = (times[:, None] + np.arange(size)) / noise.period
    scores = _scores(*jax.lax.stop_gradient((observation, noise, spectra, turns)))
    region = noise.region_at(turns + follow(scores)[..., None] / CELLS)
    background, excess = _split(spectra, levels, region)
    local = LocalNoise(noise, probabilities.T[:, region], variances.T[:, region] + excess)
    return replace(observation, noise=local, background=background)


def _split(
    spectra: Float[Array, "regions #tones"],
    levels: Float[Array, " regions"],
    region: Integer[Array, "*batch time"],
) -> tuple[Float[Array, "*batch #tones"], Float[Array, "*batch time"]]:
    """Each OFDM symbol's background, and the variance that its samples have on top of that.

    A background has a spectrum but no place in time, and an impulse the opposite. So the loud part
    of a symbol is either averaged into its background or taken for an impulse that is sure to be
    there, whichever leaves the noise less entropy.
    """

    def mean_spectrum(region: Array) -> Array:
        shares = (region[..., None, :] == np.arange(len(levels))[:, None]).mean(axis=-1)
        return jnp.matmul(shares, spectra, precision="highest")

    level = levels[region]
    quietest = jnp.take_along_axis(region, level.argmin(axis=-1, keepdims=True), axis=-1)
    is_loud = level > _LOUD * levels[quietest]
    in_time = jnp.where(is_loud, jnp.log(level), jnp.log(spectra).mean(axis=-1)[region])
    is_impulse = is_loud & (average(in_time) < average(jnp.log(mean_spectrum(region))))
    background = mean_spectrum(jnp.where(is_impulse, quietest, region))
    return background, is_impulse * (level - levels[quietest])


def _scores(
    observation: Observation,
    noise: PeriodicNoise,
    spectra: Float[Array, "regions #tones"],
    turns: Float[Array, "symbols time"],
) -> Float[Array, "*batch symbols cells"]:
    """Each symbol's log-likelihood if the phase is `turns` plus so many cells.

    The signal counts as Gaussian. For each region, the samples are whitened as if all lay in it.
    """
    grid, (probabilities, variances, levels) = observation.grid, noise.region_tables()
    signal = grid.energy * observation.channel.tone_gains(grid.tones)
    signal += _SMEAR * (noise.shares * levels).sum()
    has_samples = (observation.samples != 0).any(axis=-1, keepdims=True)

    def in_region(spectrum: Array, chances: Array, impulses: Array) -> Array:
        precision = 1 / (spectrum + signal)
        power = squared_magnitude(inverse_dft(scale(observation.tones, jnp.sqrt(precision))))
        inverses = [1 / (1 + each * average(precision)) for each in impulses]
        fits = (p * v * jnp.exp(-power * v) for p, v in zip(chances, inverses, strict=True))
        density = total(fits) + _OUTLIERS / (1 + power) ** 2
        return jnp.where(has_samples, jnp.log(density) + average(jnp.log(precision)), 0)

    each = jax.vmap(in_region, out_axes=-1)(spectra, probabilities, variances)
    rows, cells = np.arange(len(turns))[:, None], (turns % 1 * CELLS).astype(int)
    folded = jnp.zeros_like(each, shape=(*each.shape[:-2], CELLS, len(spectra)))
    folded = folded.at[..., rows, cells, :].add(each - each.mean(axis=-1, keepdims=True))
    members = noise.region_at((jnp.arange(CELLS) + 0.5) / CELLS) == np.arange(len(spectra))[:, None]
    product = jnp.fft.rfft(folded.mT).conj() * jnp.fft.rfft(members)
    return jnp.fft.irfft(product.sum(axis=-2))


def follow(
    scores: Float[Array, "*batch steps cells"], jump: float = np.inf
) -> Integer[Array, "*batch steps"]:
    """The path of phases with the greatest total score, less the costs of its moves.

    At each step it may drift by a cell, or go anywhere at the cost of a `jump`.
    """

    def step(before: Array, score: Array) -> tuple[Array, Array]:
        now = before + score
        now -= now.max(axis=-1, keepdims=True)
        beside = jnp.maximum(jnp.roll(now, 1, axis=-1), jnp.roll(now, -1, axis=-1))
        return jnp.maximum(jnp.maximum(now, beside - _STEP), -jump), before

    scores = jnp.moveaxis(scores, -2, 0)
    past, future = (
        jax.lax.scan(step, jnp.zeros_like(scores[0]), scores, reverse=reverse)[1]
        for reverse in (False, True)
    )
    return jnp.moveaxis((past + scores + future).argmax(axis=-1), 0, -1)
