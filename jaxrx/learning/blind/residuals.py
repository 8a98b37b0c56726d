"""The noise of a capture, learned between its packets and under them."""

import operator
from collections import deque
from contextlib import suppress
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Complex
from numpy.typing import ArrayLike

from jaxrx.common.errors import InputError
from jaxrx.learning.blind.mains import MainsLearner
from jaxrx.learning.blind.rescaling import log_rescaling
from jaxrx.learning.em.fit import fit_noise
from jaxrx.noise import MarkovNoise, NoiseModel
from jaxrx.noise.sensors import SensorNoise
from jaxrx.noise.spectrum import tone_powers

_STATES = 5
_POOL = 2**17  # the latest samples of noise that are kept
_MOST_PATIENCE = 64  # quarters of the pool, between two fits that do not help
_EM_ITERATIONS = 200


class NoiseLearner:
    """Gathers each sensor's noise, and fits models to it when asked.

    Args:
        tones: the size of the receiver's DFT.
        given: a model for every sensor, or a `SensorNoise`, which is then only rescaled.
        median: the power that half the samples of the `given` noise exceed, if training has moved
            its model.

    Attributes:
        model: as of the last `update`, in the capture's units; None before the first. For several
            sensors it is a `SensorNoise`.
        best: the sensor that `noise` and `rescaling` describe.
    """

    def __init__(self, tones: int, given: Any, median: float | None = None) -> None:
        self._tones, self._given, self._median = tones, given, median
        self._sensors: list[_SensorLearner] = []
        self._seen = self._used = 0
        self._patience, self._fits = 1, 0
        self.model: Any = None
        self.best = 0

    @property
    def noise(self) -> NoiseModel | None:
        """The model of the `best` sensor."""
        return self._sensors[self.best].model if self._sensors else None

    @property
    def is_given(self) -> bool:
        """Whether the model is the user's, and only its level is learned."""
        return self._given is not None

    @property
    def rescaling(self) -> float:
        """The factor on the power of the given model, at the `best` sensor."""
        return self._sensors[self.best].rescaling if self._sensors else 1.0

    def begin_block(
        self, samples: Complex[np.ndarray, "sensors samples"], first: int, rate: float
    ) -> None:
        """Seek a cycle in these `samples`, packets and all, from number `first` at `rate` Hz."""
        for sensor, own in zip(self._for(len(samples)), samples, strict=True):
            sensor.mains = MainsLearner(own, first, rate)

    def add(self, traces: Complex[np.ndarray, "sensors traces time"], starts: ArrayLike) -> None:
        """Keep `traces` of noise, which begin at these samples: [traces] or [sensors, traces]."""
        starts = np.broadcast_to(starts, traces.shape[:2])
        self._seen += max(map(_SensorLearner.add, self._for(len(traces)), traces, starts))

    def update(self, is_final: bool = False) -> bool:
        """Learn from what was added, if it is enough to matter; say whether the model changed.

        The first fit leaves out interference, which is quick and mostly enough. The second is due
        at once.
        """
        due = min(self._used // 2, _POOL // 4 * self._patience)
        is_stale = self._seen - self._used > (0 if is_final or self._given is not None else due)
        if not (is_stale or self._fits == 1):
            return False
        self._used, old = self._seen, [sensor.model for sensor in self._sensors]
        if self._given is None:
            self._fits += 2 if is_final else 1
        for number, sensor in enumerate(self._sensors):
            if self._given is None:
                sensor.fit(self._tones, interference=self._fits > 1)
            else:
                given = self._given[number] if self._given.sensors else self._given
                sensor.rescale(given, self._median and self._median * _share(given, self._given))
        new = [sensor.model for sensor in self._sensors]
        if all(map(operator.is_, old, new)):
            return False
        spare = next(model for model in new if model is not None)  # for a sensor that is silent
        models = [spare if model is None else model for model in new]
        self.model = SensorNoise(models) if models[1:] else models[0]
        return True

    def note_outcome(self, rescued: float) -> None:
        """Wait longer for the next fit if the last `rescued` too small a share of the packets."""
        self._patience = 1 if rescued >= 0.5 else min(4 * self._patience, _MOST_PATIENCE)

    def _for(self, sensors: int) -> list["_SensorLearner"]:
        if not self._sensors:
            if self._given is not None and self._given.sensors not in (None, sensors):
                raise InputError(
                    f"the noise is that of {self._given.sensors} sensors, and the capture has "
                    f"{sensors}; give one model for all, or none"
                )
            self._sensors = [_SensorLearner() for _ in range(sensors)]
        return self._sensors


class _SensorLearner:
    """One sensor's latest noise, and its `model`. The `mains` gives that if it is periodic."""

    def __init__(self) -> None:
        self._pool: deque[np.ndarray] = deque()
        self._held = 0
        self.model: NoiseModel | None = None
        self.rescaling = 1.0
        self.mains: MainsLearner | None = None

    def add(self, traces: np.ndarray, starts: np.ndarray) -> int:
        """Keep a trace in each row, and say how many samples that took."""
        if self.mains is not None:
            self.mains.add(traces, starts)
        traces = traces[-max(_POOL // max(traces.shape[-1], 1), 1) :, -_POOL:]
        if not (traces.size and np.isfinite(traces).all()):
            return 0
        self._pool.append(traces.copy())
        self._held += traces.size
        while self._held - self._pool[0].size >= _POOL:
            self._held -= self._pool.popleft().size
        return traces.size

    def fit(self, tones: int, interference: bool) -> None:
        if self.mains is not None and (periodic := self.mains.fit()) is not None:
            self.model = periodic
            return
        with suppress(InputError):  # too little, or digital silence
            fit = fit_noise(
                [trace for traces in self._pool for trace in traces],
                model="markov",
                states=_STATES,
                max_iterations=_EM_ITERATIONS,
                interference=interference,
            )
            self.model = _with_spectrum(fit.noise, tones)

    def rescale(self, given: NoiseModel, median: float | None) -> None:
        """Take the `given` model, at the level of the median power if that is far from its own."""
        powers = abs(np.concatenate([[0], *(traces.ravel() for traces in self._pool)])) ** 2
        expected = median or np.median(abs(np.asarray(_draw(given))) ** 2)
        ratio = np.median(powers[powers > 0]) / expected if powers.any() else 1.0
        rescaling = float(np.exp(log_rescaling(np.log(ratio))))
        if self.model is None or not 0.8 < rescaling / self.rescaling < 1.25:
            self.model, self.rescaling = given.scaled(rescaling), rescaling


def _share(own: NoiseModel, given: Any) -> float:
    return float(own.power / given.power)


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
