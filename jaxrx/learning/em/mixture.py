"""EM for a Gaussian mixture, on a histogram of |x|², so that its cost is the same at any length."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrx.learning.em.m_step import Parameters, Statistics, maximise, step_gain

_BINS = 2048  # 16 an octave, for powers from 2**-80 to 2**48
_TRIAL_ITERATIONS = 40
_LEAST_BACKGROUND_SHARE = 0.02


class Solution(NamedTuple):
    """Where EM stopped. The log-likelihood is per sample."""

    parameters: Parameters
    log_likelihood: float
    iterations: int
    converged: bool


class Histogram(NamedTuple):
    """The number of samples in narrow bins of power, and their summed power."""

    counts: Float[np.ndarray, " bins"]
    energies: Float[np.ndarray, " bins"]

    @classmethod
    def of(cls, power: Float[np.ndarray, " samples"]) -> Self:
        """Bin the powers that are not NaN by the leading bits of their float32 form."""
        known = power[~np.isnan(power)].astype(np.float32, copy=False)
        bins = np.clip((known.view(np.int32) >> 19) - (127 - 80) * 16, 0, _BINS - 1)
        return cls(np.bincount(bins, minlength=_BINS), np.bincount(bins, known, _BINS))

    @property
    def samples(self) -> int:
        """The number of samples."""
        return int(self.counts.sum())

    @property
    def powers(self) -> Float[np.ndarray, " bins"]:
        """The mean power in each bin, or zero if it is empty."""
        return self.energies / np.maximum(self.counts, 1)

    @property
    def floor(self) -> float:
        """The least variance allowed: the power that 1% of the samples stay under.

        A background that is on for more than 1% of the time lies above it, and a state that
        collapses onto a few tiny samples below.
        """
        quantile = self.powers[np.searchsorted(self.counts.cumsum(), 0.01 * self.samples)]
        return max(float(quantile), 1e-20)

    def log_likelihood(self, mixture: Parameters) -> float:
        """The mean log-density of the samples, in float64."""
        variances, probabilities = (np.asarray(values, float)[:, None] for values in mixture)
        weights = np.log(np.maximum(probabilities, 1e-300) / (np.pi * variances))
        densities = np.logaddexp.reduce(weights - self.powers / variances)
        return float(densities @ self.counts) / self.samples


def grow_mixtures(histogram: Histogram, max_iterations: int) -> Iterator[Solution]:
    """The best mixtures found with one, two, three, ... states.

    Each starts from the one before, with the split of a state that does best in a short trial.
    Receivers take the quietest state for the background, so a split is passed over if it spends
    that state on a rare lull, such as a fade-in.
    """
    mean = histogram.energies.sum() / histogram.samples
    solution = _fit(histogram, np.array([mean]), np.ones(1), max_iterations)
    while True:
        yield solution
        variances, probabilities = map(np.asarray, solution.parameters)
        starts = sorted(
            _splits(histogram, variances, probabilities),
            key=lambda start: (
                -_fit(histogram, start[0], start[1], _TRIAL_ITERATIONS).log_likelihood
            ),
        )
        with_dead_state = np.append(variances, variances.max()), np.append(probabilities, 0)
        for start in (*starts, with_dead_state):
            solution = _fit(histogram, *start, max_iterations)
            found = solution.parameters
            if found.weights[found.variances.argmin()] >= _LEAST_BACKGROUND_SHARE:
                break


def _splits(
    histogram: Histogram, variances: np.ndarray, probabilities: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Starts with one more state: each state cut in two, and a new one for the loudest sample."""
    for state, chosen in enumerate(np.eye(len(variances))):
        yield (
            np.append(variances * (1 - chosen / 2), 1.5 * variances[state]),
            np.append(probabilities * (1 - chosen / 2), probabilities[state] / 2),
        )
    yield (
        np.append(variances, histogram.powers.max()),
        np.append(probabilities, 1 / histogram.samples),
    )


def _fit(
    histogram: Histogram, variances: np.ndarray, probabilities: np.ndarray, max_iterations: int
) -> Solution:
    """Run EM, padded with dead states so that up to eight states share one compiled loop."""
    states = len(variances)
    padding = (0, -states % 8)
    start = np.pad(variances, padding, "edge"), np.pad(probabilities, padding)
    tolerance = max(1e-3, 1e-10 * histogram.samples)
    found, iterations, gain = jax.device_get(
        iterate(
            Parameters(*(jax.device_put(values.astype(float)) for values in start)),
            histogram.counts.astype(float),
            histogram.powers,
            histogram.floor,
            tolerance,
            max_iterations,
        )
    )
    mixture = Parameters(found.variances[:states], found.weights[:states])
    converged = bool(gain <= tolerance)
    return Solution(mixture, histogram.log_likelihood(mixture), int(iterations), converged)


@jax.jit
def iterate(
    start: Parameters,
    counts: Float[Array, " bins"],
    powers: Float[Array, " bins"],
    floor: ArrayLike,
    tolerance: ArrayLike,
    max_iterations: ArrayLike,
) -> tuple[Parameters, Array, Array]:
    """EM until a step gains at most `tolerance` nats: the mixture, the steps and the last gain."""

    def step(carry: tuple[Parameters, Array, Array]) -> tuple[Parameters, Array, Array]:
        old, iterations, _ = carry
        variances, probabilities = old.variances[:, None], old.weights[:, None]
        scores = jnp.log(probabilities / variances) - powers / variances
        shares = counts * jax.nn.softmax(scores, axis=0)
        statistics = Statistics(shares.sum(axis=1), (shares * powers).sum(axis=1))
        new = maximise(statistics, old, floor)
        return new, iterations + 1, step_gain(statistics, old, new)

    def unfinished(carry: tuple[Parameters, Array, Array]) -> Array:
        _, iterations, gain = carry
        return (iterations < max_iterations) & (gain > tolerance)

    return jax.lax.while_loop(unfinished, step, (start, jnp.array(0), jnp.array(jnp.inf)))
