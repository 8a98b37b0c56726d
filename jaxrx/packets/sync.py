"""Synchronisation: from a candidate to the DFT windows of its OFDM symbols."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxrx.link import Grid
from jaxrx.packets.detection import Candidate
from jaxrx.packets.formats.layout import Layout
from jaxrx.packets.source import Source, phasor

_TRIALS = np.linspace(-1.5, 1.5, 49)  # offsets to try, in steps of the detector's bank
_FINE = 2  # points of the delay profile to a sample
_BATCH = 64  # candidates that are locked onto together
_SLIGHT = 0.015  # of the tones' spacing; what then leaks between them is 31 dB down
_CHUNK = 8  # OFDM symbols over which the pilots keep their phase


class Lock(NamedTuple):
    """Where a packet is, in the receiver's samples.

    Attributes:
        origin: the packet's start, had it come just so early that its paths lie in the prefix.
        frequency: the carrier's offset, in cycles a sample.
        scale: how much longer the packet is than was sent, as far as resampling undoes it.
        drift: the rest of that, which the windows follow.
        lead: the time from `origin` to the first path.
        power: of a tone.
        noise: on a tone, roughly.
    """

    origin: int
    frequency: float = 0.0
    scale: float = 0.0
    drift: float = 0.0
    lead: float = 0.0
    power: float = 1.0
    noise: float = 1.0

    def at(self, time: float) -> float:
        """Where in the capture the packet's own `time` falls."""
        return self.origin + self.lead + time * (1 + self.scale + self.drift)


class Cut(NamedTuple):
    """DFT windows in units of a tone's amplitude, and the middle of each one's delay profile."""

    windows: Complex[np.ndarray, "packets symbols tones"]
    delays: Float[np.ndarray, "packets symbols"]


class Synchroniser:
    """Locks onto packets. If it `is_robust`, it first limits what stands out from the signal."""

    def __init__(self, layout: Layout, spacing: float, is_robust: bool) -> None:
        self._layout, self._is_robust, self._trials = layout, is_robust, _TRIALS * spacing
        self._sent = layout.preamble[:, layout.used].astype(np.complex64)
        self._energy = (abs(self._sent) ** 2).sum(axis=0) + 1e-6
        self._turns = layout.bins[layout.used] / layout.tones
        levers = self._turns if layout.is_real else -np.ones(1)
        self._undo = phasor(levers[:, None, None] * np.outer(layout.preamble_times, self._trials))
        bins = layout.bins[layout.used]
        self._taper = np.sin(np.pi * (bins - bins.min() + 1) / (np.ptp(bins) + 2)) ** 2
        # Where the clock cannot move a tone far, the windows follow it and nothing is resampled.
        is_slight = layout.clock_offset * abs(bins).max() < _SLIGHT
        self._harmless = 1.5 * layout.clock_offset * is_slight
        # A path outside the prefix costs its distance from it. Inside, it is best a third in.
        self._lags = fft.fftfreq(_FINE * layout.tones, 1 / layout.tones)
        outside = np.clip(abs(self._lags - layout.prefix / 2) - layout.prefix / 2, 0, None)
        inside = np.minimum(abs(self._lags - layout.prefix / 3), layout.prefix) ** 2
        costs = np.minimum(outside, layout.prefix + 1) + 2e-3 * inside / (layout.prefix + 1)
        self._costs = fft.rfft(costs).conj()

    def lock(self, source: Source, candidates: Sequence[Candidate]) -> list[Lock]:
        """Refine the candidates' offsets and timing on their preambles."""
        batches = (
            candidates[first : first + _BATCH] for first in range(0, len(candidates), _BATCH)
        )
        return [lock for batch in batches for lock in self._lock(source, batch)]

    def follow_clock(self, cut: Cut, times: np.ndarray, grid: Grid, lock: Lock) -> Lock:
        """With the `drift` under which the `grid`'s pilots keep their phases best.

        The receiver tracks what is left, so a packet too short to drift by a radian needs none.
        """
        layout = self._layout
        step = 0.5 / (2 * np.pi * abs(self._turns).max() * (times[-1] - times[0]))
        doubt = min(layout.clock_offset, self._trials[-1] / 3 if layout.is_real else np.inf)
        if (count := int(doubt / step)) < 2 or not layout.plan.pilots:
            return lock
        known = _known(grid)[: len(times), layout.used]
        seen = self._tones(*cut)[0] * known.conj()
        seen *= seen[: layout.training].mean(axis=0).conj()
        rows, tones = np.nonzero(known[layout.training :])
        chunks = np.flatnonzero(np.diff(rows // _CHUNK, prepend=-1))
        rows += layout.training
        drifts = np.arange(-count - 1, count + 2) * step
        levers, products = self._turns[tones] * (times[rows] - times[0]), seen[rows, tones]
        turned, onward, fits = products * phasor(drifts[0] * levers), phasor(step * levers), []
        for _ in drifts:
            fits.append(abs(np.add.reduceat(turned, chunks)).sum())
            turned *= onward
        scores = 2 * np.array(fits) / (lock.noise + 1e-3) - 2 * (drifts / doubt) ** 2
        return lock._replace(drift=float(_peak(drifts, scores[None])[0]))

    def cut(self, source: Source, locks: Sequence[Lock], times: np.ndarray) -> Cut:
        """The windows that begin at these `times` of each packet, with its offsets undone."""
        layout, within = self._layout, np.arange(self._layout.tones)
        columns = np.array([(lock.frequency, lock.drift, lock.power) for lock in locks])
        frequency, drift, power = columns.T[..., None]
        exact = times * (1 + drift)
        starts = np.rint(exact).astype(int)
        windows = np.array(
            [
                source.read(lock.origin, own[-1] + layout.tones, lock.scale)[own[:, None] + within]
                for lock, own in zip(locks, starts, strict=True)
            ]
        )
        windows *= phasor(starts * (layout.centre / layout.tones - frequency))[..., None]
        windows *= (phasor(-frequency * within) * power**-0.5).astype(np.complex64)[:, None]
        if layout.plan.nulls[:1] == (0,) and not layout.is_real:
            windows -= windows.mean(axis=(1, 2), keepdims=True)  # the sender's carrier leaks
        return Cut(windows, exact - starts + layout.prefix / 2)

    def _lock(self, source: Source, candidates: Sequence[Candidate]) -> list[Lock]:
        layout = self._layout

        def locked(origin: int, offset: float, *rest: float) -> Lock:
            frequency, scale = (0, offset) if layout.is_real else (offset, 0)
            return Lock(origin, frequency, scale * (abs(scale) > self._harmless), 0, *rest)

        rough = [locked(*candidate) for candidate in candidates]
        windows, delays = self.cut(source, rough, layout.preamble_times)
        unit = abs(windows).max(axis=(1, 2)) + np.float32(1e-30)
        tones = self._tones(windows / unit[:, None, None], delays - layout.prefix / 2)
        trials = (tones * self._sent.conj()).transpose(2, 0, 1) @ self._undo
        scores = np.tensordot(1 / self._energy, trials.real**2 + trials.imag**2, 1)
        best = scores.argmax(axis=1)
        response = trials[:, np.arange(len(best)), best].T / self._energy
        error = tones * self._undo[..., best].T - response[:, None] * self._sent
        noise = (abs(error) ** 2).mean(axis=2, dtype=float).sum(axis=1) / (len(self._sent) - 1)
        total = (abs(response) ** 2).mean(axis=1, dtype=float)
        power = np.maximum(total - noise / self._energy.mean(), total / 4) + 1e-30
        shift, lead = self._timing(response)
        starts, offsets = map(np.array, zip(*candidates, strict=True))
        places = starts + shift, offsets + _peak(self._trials, scores), lead
        columns = *places, power * unit.astype(float) ** 2, noise / power + 1e-9
        rows = zip(*(column[total > 0].tolist() for column in columns), strict=True)
        return [locked(*row) for row in rows]

    def _tones(self, windows: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """The used tones of windows that begin early by `delays`, as if they did not."""
        used, spectra = self._layout.used, fft.fft(windows, norm="ortho")
        if self._is_robust:
            sizes = abs(spectra)
            limit = 4 * median(sizes[:, -self._layout.training :, used]) + 1e-9
            samples = fft.ifft(spectra * (limit / np.maximum(sizes, limit)), norm="ortho")
            powers = samples.real**2 + samples.imag**2
            limit = 4 * median(powers) + 1e-18
            spectra = fft.fft(samples * (limit / np.maximum(powers, limit)), norm="ortho")
        return spectra[..., used] * phasor(delays[..., None] * self._turns)

    def _timing(self, response: Complex[np.ndarray, "packets used"]) -> tuple[np.ndarray, ...]:
        """The shift that puts the paths into the prefix, and where the first of them is then."""
        layout, size = self._layout, len(self._lags)
        spectrum = np.zeros((len(response), size), np.complex64)
        spectrum[:, layout.bins[layout.used] % size] = response * self._taper
        profile = abs(fft.ifft(spectrum)) ** 2
        floor = np.minimum(7 * median(profile), profile.max(axis=1, keepdims=True) / 2)
        costs = fft.irfft(fft.rfft(np.maximum(profile - floor, 0)) * self._costs)
        costs[:, abs(self._lags) > layout.prefix + 2] = np.inf
        shift = np.rint(self._lags[costs.argmin(axis=1)]).astype(int)
        places = _FINE * (shift[:, None] - 1) + np.arange(int(_FINE * (layout.prefix + 3)))
        ahead = np.take_along_axis(profile, places % size, axis=1)
        here, after = ahead[:, :-1], ahead[:, 1:]
        is_path = (here >= here.max(axis=1, keepdims=True) / 4) & (here >= after)
        return shift, is_path.argmax(axis=1) / _FINE - 1


@lru_cache(8)
def _known(grid: Grid) -> Complex[np.ndarray, "symbols tones"]:
    return grid.known_symbols.astype(np.complex64)


def median(values: np.ndarray) -> np.ndarray:
    """For each packet, along the first axis; the other axes stay, with length one."""
    rows = np.sort(values.reshape(len(values), -1))
    return rows[:, rows.shape[1] // 2].reshape(-1, *[1] * (values.ndim - 1))


def _peak(places: np.ndarray, scores: Float[np.ndarray, "packets places"]) -> np.ndarray:
    """Where a parabola through the best score and its neighbours has its top."""
    best = np.clip(scores.argmax(axis=1), 1, len(places) - 2)
    left, middle, right = np.take_along_axis(scores, best[:, None] + [-1, 0, 1], axis=1).T
    shift = (right - left) / (2 * np.maximum(2 * middle - left - right, 1e-30))
    return places[best] + np.clip(shift, -1, 1) * (places[1] - places[0])
