"""Periodic noise in a block of a capture.

The phase is found in the block as it was recorded, packets and all. The regions are then fitted
to the samples whose noise is known.
"""

from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float

from jaxrx.learning.em.cycle import Cycle, find_cycle
from jaxrx.learning.em.periodic import MOST_REGIONS, bins_for, fit_regions
from jaxrx.noise import PeriodicNoise
from jaxrx.noise.periodic import resized

_MOST_SAMPLES = 2**18
_STATES, _EM_ITERATIONS = 4, 200
_LEAST_STRENGTH = 0.1  # a weaker cycle is not worth the memory of a Markov model


class MainsLearner:
    """Learns from the recorded `samples` from number `first`, at this `rate`."""

    def __init__(self, samples: Complex[np.ndarray, " samples"], first: int, rate: float) -> None:
        self._samples, self._first, self._rate = samples[:_MOST_SAMPLES], first, rate
        self._known: list[tuple[np.ndarray, np.ndarray]] = []

    def add(
        self, traces: Complex[np.ndarray, "traces time"], starts: Float[np.ndarray, " traces"]
    ) -> None:
        """Keep traces of noise that begin at these samples."""
        self._known.append((traces, starts))

    def fit(self) -> PeriodicNoise | None:
        """The model, if the block has a cycle. All have one shape, and so share a program."""
        if (cycle := self._cycle) is None or cycle.strength < _LEAST_STRENGTH:
            return None
        noise = np.full(len(self._samples), np.nan, np.complex64)
        for traces, starts in self._known:
            places = np.rint(starts - self._first).astype(int)[:, None] + np.arange(traces.shape[1])
            is_inside = (places >= 0) & (places < len(noise)) & (traces != 0)
            noise[places[is_inside]] = traces[is_inside]
        if not (regions := fit_regions(noise, cycle, _STATES, True, _EM_ITERATIONS)):
            return None
        spare, bins = MOST_REGIONS - len(regions), bins_for(self._rate / 50)
        models = [resized(each.noise, _STATES, bins) for each in regions]
        shares = [each.share for each in regions]
        return PeriodicNoise(cycle.period, models[:1] * spare + models, [0] * spare + shares)

    @cached_property
    def _cycle(self) -> Cycle | None:
        return find_cycle(np.where(self._samples == 0, np.nan, self._samples), self._rate)
