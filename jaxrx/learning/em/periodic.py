"""Fitting periodic noise once its phases are known: the regions of the period, and their models."""

import math
from itertools import islice
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float, Integer

from jaxrx.common.errors import InputError
from jaxrx.inference.phase import CELLS
from jaxrx.learning.em.background import background_spectrum
from jaxrx.learning.em.cycle import Cycle, Samples, envelopes, find_cycle, folded
from jaxrx.learning.em.mixture import Histogram, grow_mixtures
from jaxrx.learning.em.recording import Recording, power_of
from jaxrx.noise import GaussianMixture, NoiseModel, PeriodicNoise

MOST_REGIONS = 8
_SEARCHED, _PERIODS = (
    2**17,
    48,
)  # the least in which a period is sought; a fit takes eight times more
_MOST_SAMPLES = 2**22
_LEAST_SAMPLES = 256  # in a region
_CHANCE = 60.0  # a boundary must explain so many times the variance of a sample's envelopes
_RELEVANCE = 2e-3  # and this share of that variance in every sample


class Region(NamedTuple):
    """A part of the period, with log-likelihoods as in `NoiseFit`."""

    share: float
    noise: GaussianMixture
    log_likelihood: float
    held_out_log_likelihood: float


def periodic_stretch(recording: Recording, hint: int) -> tuple[Samples, Cycle] | None:
    """The start of a periodic recording, in its own units, and its cycle.

    `hint` is roughly the period if that is long, and otherwise zero.
    """
    searched = max(_SEARCHED, _PERIODS * hint)
    for count in sorted(
        {min(n, recording.length, _MOST_SAMPLES) for n in (searched, 8 * searched)}
    ):
        samples = recording.head(count)
        if not (cycle := find_cycle(samples, recording.sample_rate)):
            return None
    assert cycle is not None
    return samples * recording.unit**0.5, cycle


def fit_regions(
    samples: Samples, cycle: Cycle, states: int, spectrum: bool, max_iterations: int
) -> list[Region]:
    """The regions of noise with NaN for a gap, each with up to so many `states`.

    There are none if the phase makes no difference, or if a part of the period holds no noise.
    """
    phases = np.where(np.isnan(samples), np.nan, cycle.phases)
    if np.count_nonzero(~np.isnan(phases)) < 2 * _LEAST_SAMPLES:
        return []
    starts = _boundaries(envelopes(samples), phases) / CELLS
    if len(starts) < 2:
        return []
    edges, phases = np.append(starts - starts[0], 1), (phases - starts[0]) % 1
    bins = bins_for(cycle.period) if spectrum else 0
    try:
        return [
            Region(
                high - low,
                *_fit(samples[(phases >= low) & (phases < high)], states, bins, max_iterations),
            )
            for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        ]
    except InputError:
        return []


def periodic_noise(
    cycle: Cycle, regions: list[Region], stationary: GaussianMixture | None = None
) -> PeriodicNoise:
    """The model that the regions make up."""
    shares, models = [each.share for each in regions], [each.noise for each in regions]
    return PeriodicNoise(cycle.period, models, shares, stationary=stationary)


def colour_gain(noise: NoiseModel) -> float:
    """About what the regions' spectra add to a log-likelihood that takes them as white."""
    periodic = cast(PeriodicNoise, noise)
    if not noise.is_periodic or (spectra := periodic.stacked_regions.spectrum) is None:
        return 0.0
    return float(np.asarray(periodic.shares) @ -np.log(np.asarray(spectra)).mean(axis=1))


def bins_for(period: float) -> int:
    """The most bins in a region's spectrum. A short stretch cannot resolve more."""
    return min(max(1 << int(math.log2(period / 2)), 64), 4096)


def _boundaries(
    rows: Float[np.ndarray, "bands samples"], phases: Float[np.ndarray, " samples"]
) -> Integer[np.ndarray, " regions"]:
    """The first cell of each region. By Ward's rule, the most alike neighbours merge in turn."""
    sums, counts = folded(rows, phases * CELLS, CELLS)
    starts, explained = np.arange(CELLS), (sums**2 / np.maximum(counts, 1)).sum() / counts.sum()
    scatter = float(np.nanvar(rows, axis=1).sum() - explained)
    worthwhile = scatter * max(_CHANCE, _RELEVANCE * counts.sum())
    while len(starts) > 1:
        means, before = sums / np.maximum(counts, 1), np.roll(counts, 1)
        gaps = ((means - np.roll(means, 1, axis=1)) ** 2).sum(axis=0)
        costs = gaps * counts * before / np.maximum(counts + before, 1)
        if len(starts) <= MOST_REGIONS and costs.min() > worthwhile:
            if counts.min() >= _LEAST_SAMPLES:
                break
            costs[np.minimum(counts, before) > counts.min()] = np.inf
        gone = costs.argmin()
        sums[:, gone - 1] += sums[:, gone]
        counts[gone - 1] += counts[gone]
        sums, counts, starts = (np.delete(each, gone, axis=-1) for each in (sums, counts, starts))
    return starts


def _fit(
    samples: Samples, most_states: int, bins: int, max_iterations: int
) -> tuple[GaussianMixture, float, float]:
    """One region's mixture, with as many states as lower the Bayesian information criterion."""
    recording = Recording(samples)
    power = power_of(recording.excerpt)
    histogram, best = Histogram.of(power), None
    cost = math.log(histogram.samples) / histogram.samples
    for candidate in islice(grow_mixtures(histogram, max_iterations), most_states):
        if best is not None and candidate.log_likelihood < best.log_likelihood + cost:
            break
        best = candidate
    assert best is not None
    variances, probabilities = (np.asarray(values, float) for values in best.parameters)
    seen, unseen = map(Histogram.of, np.split(power, [len(power) * 3 // 4]))
    second = next(islice(grow_mixtures(seen, max_iterations), len(variances) - 1, None))
    colour = background_spectrum(recording, best.parameters) if bins else None
    if colour is not None and (group := len(colour) // bins) > 1:
        colour = np.roll(colour, group // 2).reshape(bins, group).mean(axis=1)
    order, log_unit = np.argsort(variances), math.log(recording.unit)
    noise = GaussianMixture(
        variances[order] * recording.unit, probabilities[order], spectrum=colour
    )
    held_out = unseen.log_likelihood(second.parameters)
    return noise, best.log_likelihood - log_unit, held_out - log_unit
