"""The noise of a capture, learned between its packets and under them."""

from collections import deque

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxrx.common.errors import InputError
from jaxrx.learning.em.fit import fit_noise
from jaxrx.noise import MarkovNoise, NoiseModel
from jaxrx.noise.spectrum import tone_powers
from jaxrx.packets.mains import MainsLearner

_STATES = 5
_POOL = 2**17  # the latest samples of noise that are kept
_MOST_PATIENCE = 64  # quarters of the pool, between two fits that do not help
_EM_ITERATIONS = 200
_MISMATCH = 2  # a given model is rescaled if its median power is off by more than this factor


class NoiseLearner:
    """Gathers noise, and fits a model to it when asked. A `given` model is only rescaled.

    The `median` power that it stands for is its own, unless training has moved it.

    Attributes:
        model: as of the last `update`, in the capture's units; None before the first.
        rescaling: the factor on the power of the given model.
        mains: takes the noise of the present block too, and gives the model if that is periodic.
    """

    def __init__(self, tones: int, given: NoiseModel | None, median: float | None = None) -> None:
        self._tones, self._given, self._median = tones, given, median
        self._pool: deque[np.ndarray] = deque()
        self._held = self._seen = self._used = 0
        self._patience, self._fits = 1, 0
        self.model: NoiseModel | None = None
        self.rescaling = 1.0
        self.mains: MainsLearner | None = None

    def add(self, traces: np.ndarray, starts: ArrayLike) -> None:
        """Keep a trace of noise, or one in each row, which begin at these samples."""
        if self.mains is not None:
            self.mains.add(np.atleast_2d(traces), np.atleast_1d(starts))
        traces = np.atleast_2d(traces)[-max(_POOL // max(traces.shape[-1], 1), 1) :, -_POOL:]
        if traces.size and np.isfinite(traces).all():
            self._pool.append(traces)
            self._held, self._seen = self._held + traces.size, self._seen + traces.size
            while self._held - self._pool[0].size >= _POOL:
                self._held -= self._pool.popleft().size

    def update(self, is_final: bool = False) -> bool:
        """Learn from what was added, if it is enough to matter; say whether the model changed.

        The first fit has one layer, which is quick and mostly enough. The second is due at once.
        """
        due = min(self._used // 2, _POOL // 4 * self._patience)
        is_stale = self._seen - self._used > (0 if is_final or self._given is not None else due)
        if not (is_stale or self._fits == 1):
            return False
        self._used, old = self._seen, self.model
        if self._given is None:
            self._fits += 2 if is_final else 1
            self.model = self._fitted(interference=self._fits > 1)
        else:
            self.model = self._rescaled(self._given)
        return self.model is not old

    def note_outcome(self, rescued: float) -> None:
        """Wait longer for the next fit if the last `rescued` too small a share of the packets."""
        self._patience = 1 if rescued >= 0.5 else min(4 * self._patience, _MOST_PATIENCE)

    def _fitted(self, interference: bool) -> NoiseModel | None:
        if self.mains is not None and (periodic := self.mains.fit()) is not None:
            return periodic
        traces = [trace for traces in self._pool for trace in traces]
        try:
            fit = fit_noise(
                traces,
                model="markov",
                states=_STATES,
                max_iterations=_EM_ITERATIONS,
                interference=interference,
            )
        except InputError:  # too little, or digital silence
            return self.model
        return _with_spectrum(fit.noise, self._tones)

    def _rescaled(self, given: NoiseModel) -> NoiseModel:
        powers = abs(np.concatenate([traces.ravel() for traces in self._pool])) ** 2
        expected = self._median or np.median(abs(np.asarray(_draw(given))) ** 2)
        ratio = float(np.median(powers[powers > 0]) / expected) if powers.any() else 1.0
        if self.model is not None and 0.8 < ratio / self.rescaling < 1.25:
            return self.model
        rescaling = 1.0 if 1 / _MISMATCH <= ratio <= _MISMATCH else ratio
        if self.model is not None and rescaling == self.rescaling:
            return self.model
        self.rescaling = rescaling
        return given.scaled(rescaling)


def first_guess(tones: int) -> NoiseModel:
    """A unit background and impulses of any size, in the shape of a fitted model."""
    shares = np.array([0.85, 0.06, 0.05, 0.03, 0.01])
    transition = 0.3 * np.eye(_STATES) + 0.7 * shares
    return _with_spectrum(MarkovNoise(10.0 ** np.arange(_STATES), transition), tones)


def _with_spectrum(noise: NoiseModel, tones: int) -> NoiseModel:
    bins = 4 * tones
    spectrum = jax.numpy.ones(bins) if noise.spectrum is None else _resized(noise.spectrum, bins)
    return eqx.tree_at(lambda old: old.spectrum, noise, spectrum, is_leaf=lambda leaf: leaf is None)


_resized = jax.jit(tone_powers, static_argnums=1)


@jax.jit
def _draw(noise: NoiseModel) -> jax.Array:
    return noise.sample(jax.random.key(0), 2**15)
