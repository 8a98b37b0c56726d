"""Baum-Welch: EM for a Markov chain of variances, around any E-step."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array

from jaxrx.learning.em.m_step import Parameters, Statistics, maximise, step_gain
from jaxrx.learning.em.mixture import Solution

_LONGEST_LEAP = 30
_SLACK = 3.0  # nats that a leap may lose; the next steps win them back, and a relay is not exact


def baum_welch(
    expect: Callable[[Parameters], tuple[Statistics, float]],
    start: Parameters,
    floor: float,
    max_iterations: int,
    on_iteration: Callable[[int], None] = lambda _: None,
    tolerance: float = 2e-8,
) -> Solution:
    """Iterate until a step gains under 0.01 nat, or under `tolerance` a sample if that is more.

    Every third step leaps ahead along the last two, and is undone if the likelihood falls.
    """
    current, before_leap, best = start, None, Solution(start, -np.inf, 0, False)
    for iteration in range(1, max_iterations + 1):
        statistics, log_likelihood = expect(current)
        on_iteration(iteration)
        samples = float(statistics.counts.sum())
        new, gain = update(statistics, current, floor)
        converged = bool(gain <= max(0.01, tolerance * samples))
        found = Solution(current, log_likelihood / samples, iteration, converged)
        if before_leap and not log_likelihood >= best.log_likelihood * samples - _SLACK:
            current, before_leap = before_leap, None
            continue
        if converged:
            return found
        if iteration % 3 == 0:
            current, before_leap = _leap(best.parameters, current, new, statistics, floor), new
        else:
            current, before_leap = new, None
        best = found
    return best._replace(iterations=max_iterations)


def _leap(
    first: Parameters, second: Parameters, third: Parameters, statistics: Statistics, floor: float
) -> Parameters:
    """Extrapolate two EM steps in logarithms: Varadhan and Roland's SQUAREM."""
    start, middle, end = (
        np.log(np.column_stack(chain).astype(float)) for chain in (first, second, third)
    )
    step, bend = middle - start, end - 2 * middle + start
    weights = np.column_stack([statistics.occupancy, statistics.counts])
    length = np.sqrt((weights * step**2).sum() / ((weights * bend**2).sum() + 1e-30))
    length = np.clip(length, 1, _LONGEST_LEAP)
    values = np.exp(end + np.clip(start + 2 * length * step + length**2 * bend - end, -2, 2))
    transition = values[:, 1:] / values[:, 1:].sum(axis=1, keepdims=True)
    return jax.device_put(Parameters(np.maximum(values[:, 0], floor), transition))


@jax.jit
def update(statistics: Statistics, old: Parameters, floor: float) -> tuple[Parameters, Array]:
    """The M-step, and what it gains."""
    new = maximise(statistics, old, floor)
    return new, step_gain(statistics, old, new)
