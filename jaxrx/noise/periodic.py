"""Noise that repeats with the mains: a period cut into regions, each with a mixture of its own."""

from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Integer, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.common.limits import check_size
from jaxrx.common.numerics import scale
from jaxrx.common.sampling import to_complex_normal, uniform_rows
from jaxrx.noise import checks, markov
from jaxrx.noise.models import GaussianMixture, Values
from jaxrx.noise.source import NoiseDraw
from jaxrx.noise.spectrum import colour, resample

MAX_REGIONS = 32
SHORTEST_PERIOD = 16
_DRIFT, _WANDER = 2e-3, 1000  # a simulated period swings by this share, once in so many periods
_STATIONARY_STATES = 4


class PeriodicNoise(GaussianMixture):
    """Cyclostationary noise. Its `regions` follow each other, and take their `shares` of a period.

    A draw starts at any phase, and its period drifts by 0.2%. A turbo receiver finds the phase in
    each frame. What the class inherits describes the noise to whoever ignores the phase.

    Args:
        period: In samples; it need not be whole.
        regions: The noise in each part of the period, in order.
        shares: Each region's share of the period; they sum to 1.
        stationary: The noise with its phase ignored. By default a summary of the regions.

    Raises:
        InputError: If the period is under 16 samples, or a region is not a plain mixture.

    >>> quiet, loud = GaussianMixture([1], [1]), GaussianMixture([20, 420], [0.9, 0.1])
    >>> round(float(PeriodicNoise(1000, [quiet, loud], [0.75, 0.25]).power), 2)
    15.75
    """

    period: Float[Array, ""]
    shares: Float[Array, " regions"]
    stacked_regions: GaussianMixture  # the regions, along a first axis of every leaf

    def __init__(
        self,
        period: float,
        regions: Sequence[GaussianMixture],
        shares: Values,
        *,
        stationary: GaussianMixture | None = None,
    ) -> None:
        if not SHORTEST_PERIOD <= period < 1e9:
            raise InputError(
                f"the period is {period}; give it in samples, {SHORTEST_PERIOD} or more"
            )
        check_size("the number of regions", len(regions), MAX_REGIONS)
        if any(not _is_plain(each) or each.interference for each in regions):
            raise InputError("each region must be a GaussianMixture, with no interference")
        if stationary is not None and not _is_plain(stationary):
            raise InputError("the stationary model of periodic noise must be a GaussianMixture")
        weights = checks.distribution("the shares", shares, (len(regions),), "regions")
        self.period, self.shares = jnp.asarray(period, float), weights / weights.sum()
        self.stacked_regions = _stacked(regions)
        plain = _summary(regions, np.asarray(self.shares)) if stationary is None else stationary
        self.log_steps, self.logits, self.spectrum = plain.log_steps, plain.logits, plain.spectrum
        self.interference = plain.interference

    @property
    def regions(self) -> tuple[GaussianMixture, ...]:
        """The regions, in order."""
        leaves, structure = jax.tree.flatten(self.stacked_regions)
        return tuple(_bare(jax.tree.unflatten(structure, row)) for row in zip(*leaves, strict=True))

    @property
    def power(self) -> Float[Array, ""]:
        powers = jax.vmap(lambda region: region.power)(self.stacked_regions)
        return (self.shares * powers).sum() + self.interference_power

    @property
    def geometric_power(self) -> Float[Array, ""]:
        if self.interference is not None:
            return super().geometric_power
        powers = jax.vmap(lambda region: region.geometric_power)(self.stacked_regions)
        return jnp.exp((self.shares * jnp.log(powers)).sum())

    @property
    def is_periodic(self) -> bool:
        return True

    def scaled(self, factor: ArrayLike) -> Self:
        return eqx.tree_at(
            lambda model: model.stacked_regions,
            super().scaled(factor),
            self.stacked_regions.scaled(factor),
        )

    def with_white(self, added: ArrayLike) -> Self:
        power = added * self.background
        stack = jax.vmap(lambda region: region.with_white(power / region.background))(
            self.stacked_regions
        )
        return eqx.tree_at(lambda model: model.stacked_regions, super().with_white(added), stack)

    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        if self.interference is not None:
            return super().draw(key, length)
        phase_key, background_key, key = jax.random.split(key, 3)
        (start, angle), turns = (
            jax.random.uniform(phase_key, (2,)),
            jnp.arange(length) / self.period,
        )
        swing = jnp.sin(2 * np.pi * (angle + turns / _WANDER)) - jnp.sin(2 * np.pi * angle)
        region = self.region_at(turns + start + swing * (_DRIFT * _WANDER / 2 / np.pi))
        probabilities, variances, backgrounds = self.region_tables()
        uniform = uniform_rows(key, 3, length)
        states = (uniform[0, :, None] >= probabilities.cumsum(axis=1)[region, :-1]).sum(axis=1)
        impulses = scale(to_complex_normal(uniform[1:]), jnp.sqrt(variances)[region, states])
        spectra = self.stacked_regions.spectrum
        size = length if spectra is None else 1 << (length + 2 * spectra.shape[1]).bit_length()
        gaussian = to_complex_normal(uniform_rows(background_key, 2, size))
        if spectra is not None:
            gaussian = jax.vmap(colour, (None, 0))(gaussian, spectra)[region, jnp.arange(length)]
        return NoiseDraw(impulses + scale(gaussian, jnp.sqrt(backgrounds)[region]))

    def region_at(self, phase: Float[Array, "*batch"]) -> Integer[Array, "*batch"]:
        """The region at each `phase`, in periods."""
        return markov.pick(phase % 1, self.shares)

    def region_tables(self) -> tuple[Array, Array, Array]:
        """Each region's state probabilities, impulse variances and background."""
        of_one = lambda one: (one.probabilities, one.impulse_variances, one.background)  # noqa: E731
        return jax.vmap(of_one)(self.stacked_regions)


def _is_plain(noise: object) -> bool:
    """Whether a mixture's variances and probabilities are all there is to its impulses."""
    return (
        isinstance(noise, GaussianMixture)
        and noise.with_interference(None).is_iid
        and noise.law is None
    )


def _stacked(regions: Sequence[GaussianMixture]) -> GaussianMixture:
    states = max(each.states for each in regions)
    bins = max(0 if each.spectrum is None else len(each.spectrum) for each in regions)
    alike = [resized(each, states, bins) for each in regions]
    return jax.tree.map(lambda *leaves: jnp.asarray(np.stack(leaves)), *alike)


def resized(mixture: GaussianMixture, states: int, bins: int) -> GaussianMixture:
    """The same noise with so many `states` and `bins`, which are no fewer than it has."""
    more = (0, states - mixture.states)
    variances, probabilities = np.asarray(mixture.variances), np.asarray(mixture.probabilities)
    spectrum = np.ones(1) if mixture.spectrum is None else np.asarray(mixture.spectrum)
    return GaussianMixture(
        np.pad(variances, more, "edge"),
        np.pad(probabilities, more),
        spectrum=resample(jnp.asarray(spectrum), bins) if bins else None,
    )


def _bare(mixture: GaussianMixture) -> GaussianMixture:
    """Without the states and the flat spectrum that `resized` may have added."""
    states = np.flatnonzero(np.asarray(mixture.probabilities) > 1e-11)[-1] + 1
    spectrum = (
        None if mixture.spectrum is None or np.ptp(mixture.spectrum) == 0 else mixture.spectrum
    )
    return GaussianMixture(
        mixture.variances[:states], mixture.probabilities[:states], spectrum=spectrum
    )


def _summary(regions: Sequence[GaussianMixture], shares: np.ndarray) -> GaussianMixture:
    """All the regions' states merged into a few, on the spectrum of the quietest."""
    variances = np.concatenate([each.variances for each in regions]).astype(float)
    pairs = zip(shares, regions, strict=True)
    weights = np.concatenate([share * np.asarray(each.probabilities) for share, each in pairs])
    logs = np.log(variances)
    edges = np.linspace(logs.min(), logs[weights > 1e-9].max() + 1e-3, _STATIONARY_STATES + 1)
    groups = np.digitize(logs, edges[1:-1])
    totals = np.bincount(groups, weights, _STATIONARY_STATES) + 1e-20
    energies = np.bincount(groups, weights * variances, _STATIONARY_STATES)
    quietest = min(regions, key=lambda each: float(each.background))
    merged = np.maximum(energies / totals, np.exp(edges[:-1]))
    return GaussianMixture(merged, totals, spectrum=quietest.spectrum)
