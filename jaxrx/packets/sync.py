"""Synchronisation: from a candidate to the DFT windows of its OFDM symbols."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxrx.link import Grid
from jaxrx.packets.detection import Candidate
from jaxrx.packets.formats.layout import Layout
from jaxrx.packets.source import Source, phasor

Rows = Complex[np.ndarray, "symbols tones"]

_TRIALS = np.linspace(-1.5, 1.5, 49)  # offsets to try, in steps of the detector's bank
_FINE = 2  # points of the delay profile to a sample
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

    windows: Rows
    delays: Float[np.ndarray, " symbols"]


class Synchroniser:
    """Locks onto packets. If it `is_robust`, it first limits what stands out from the signal."""

    def __init__(self, layout: Layout, spacing: float, is_robust: bool) -> None:
        self._layout, self._is_robust, self._trials = layout, is_robust, _TRIALS * spacing
        self._sent = layout.preamble[:, layout.used].astype(np.complex64)
        self._energy = (abs(self._sent) ** 2).sum(axis=0) + 1e-6
        self._turns = layout.bins[layout.used] / layout.tones
        levers = self._turns if layout.is_real else -np.ones(1)
        self._undo = phasor(self._trials[:, None, None] * np.outer(layout.preamble_times, levers))
        bins = layout.bins[layout.used]
        self._taper = np.sin(np.pi * (bins - bins.min() + 1) / (np.ptp(bins) + 2)) ** 2
        # A path outside the prefix costs its distance from it. Inside, it is best a third in.
        self._lags = fft.fftfreq(_FINE * layout.tones, 1 / layout.tones)
        outside = np.clip(abs(self._lags - layout.prefix / 2) - layout.prefix / 2, 0, None)
        inside = np.minimum(abs(self._lags - layout.prefix / 3), layout.prefix) ** 2
        costs = np.minimum(outside, layout.prefix + 1) + 2e-3 * inside / (layout.prefix + 1)
        self._costs = fft.rfft(costs).conj()

    def lock(self, source: Source, candidate: Candidate) -> Lock | None:
        """Refine a candidate's offset and timing on its preamble; None if that is silent."""
        layout, kind = self._layout, "scale" if self._layout.is_real else "frequency"
        lock = Lock(candidate.start)._replace(**{kind: candidate.offset})  # type: ignore[arg-type]
        windows, delays = self.cut(source, lock, layout.preamble_times)
        if not (unit := float(abs(windows).max())):
            return None
        tones = self._tones(windows / unit, delays - layout.prefix / 2)
        trials = (tones * self._sent.conj() * self._undo).sum(axis=1)
        scores = (trials.real**2 + trials.imag**2) @ (1 / self._energy)
        best = int(scores.argmax())
        response = trials[best] / self._energy
        error = tones * self._undo[best] - response * self._sent
        noise = float(np.vdot(error, error).real) / (error.size - len(response))
        total = float(np.vdot(response, response).real) / len(response)
        power = max(total - noise / self._energy.mean(), total / 4)
        shift, lead = self._timing(response)
        offset = candidate.offset + _peak(self._trials, scores)
        return Lock(
            candidate.start + shift, lead=lead, power=power * unit**2, noise=noise / power
        )._replace(**{kind: offset})  # type: ignore[arg-type]

    def follow_clock(self, cut: Cut, times: np.ndarray, grid: Grid, lock: Lock) -> Lock:
        """With the `drift` under which the `grid`'s pilots keep their phases best.

        The receiver tracks what is left, so a packet too short to drift by a radian needs none.
        """
        layout = self._layout
        step = 0.5 / (2 * np.pi * abs(self._turns).max() * (times[-1] - times[0]))
        if (count := int(layout.clock_offset / step)) < 1:
            return lock
        known = grid.known_symbols[: len(times), layout.used]
        seen = self._tones(cut.windows, cut.delays) * known.conj()
        seen *= seen[: layout.training].mean(axis=0).conj()
        rows, tones = np.nonzero(known[layout.training :])
        rows += layout.training
        if not len(rows):
            return lock
        drifts = np.arange(-count - 1, count + 2) * step
        levers, products = self._turns[tones] * (times[rows] - times[0]), seen[rows, tones]
        chunks = np.flatnonzero(np.diff((rows - layout.training) // _CHUNK, prepend=-1))
        fits = [abs(np.add.reduceat(products * phasor(d * levers), chunks)).sum() for d in drifts]
        scores = 2 * np.array(fits) / (lock.noise + 1e-3) - 2 * (drifts / layout.clock_offset) ** 2
        return lock._replace(drift=_peak(drifts, scores))

    def cut(self, source: Source, lock: Lock, times: Float[np.ndarray, " symbols"]) -> Cut:
        """The windows that begin at these `times` of a packet, with its offsets undone."""
        layout, exact = self._layout, times * (1 + lock.drift)
        starts, within = np.rint(exact).astype(int), np.arange(layout.tones)
        samples = source.read(lock.origin, starts[-1] + layout.tones, lock.scale)
        windows = samples[starts[:, None] + within]
        windows *= phasor(starts * (layout.centre / layout.tones - lock.frequency))[:, None]
        windows *= phasor(-lock.frequency * within) * np.float32(lock.power**-0.5)
        if layout.plan.nulls[:1] == (0,):
            windows -= windows.mean()  # the transmitter's carrier, which leaks through
        return Cut(windows, exact - starts + layout.prefix / 2)

    def _tones(self, windows: Rows, delays: np.ndarray) -> Complex[np.ndarray, "symbols used"]:
        """The used tones of windows that begin early by `delays`, as if they did not."""
        used, spectra = self._layout.used, fft.fft(windows, norm="ortho")
        if self._is_robust:
            sizes = abs(spectra)
            limit = 4 * _median(sizes[-self._layout.training :, used]) + 1e-9
            samples = fft.ifft(spectra * (limit / np.maximum(sizes, limit)), norm="ortho")
            powers = samples.real**2 + samples.imag**2
            limit = 4 * _median(powers) + 1e-18
            spectra = fft.fft(samples * (limit / np.maximum(powers, limit)), norm="ortho")
        return spectra[:, used] * phasor(np.outer(delays, self._turns))

    def _timing(self, response: Complex[np.ndarray, " used"]) -> tuple[int, float]:
        """The shift that puts the paths into the prefix, and where the first of them is then."""
        layout = self._layout
        spectrum = np.zeros(len(self._lags), np.complex64)
        spectrum[layout.bins[layout.used] % len(spectrum)] = response * self._taper
        profile = abs(fft.ifft(spectrum)) ** 2
        paths = np.maximum(profile - min(7 * _median(profile), profile.max() / 2), 0)
        costs = fft.irfft(fft.rfft(paths) * self._costs)
        costs[abs(self._lags) > layout.prefix + 2] = np.inf
        shift = round(self._lags[costs.argmin()])
        ahead = np.roll(profile, _FINE * (1 - shift))[: int(_FINE * (layout.prefix + 3))]
        is_path = (ahead[:-1] >= ahead[:-1].max() / 4) & (ahead[:-1] >= ahead[1:])
        return shift, int(is_path.argmax()) / _FINE - 1


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def _peak(places: np.ndarray, scores: np.ndarray) -> float:
    """Where a parabola through the best score and its neighbours has its top."""
    best = min(max(int(scores.argmax()), 1), len(scores) - 2)
    left, middle, right = scores[best - 1 : best + 2].tolist()
    bend = 2 * middle - left - right
    shift = min(max((right - left) / (2 * bend), -1), 1) if bend > 0 else 0
    return float(places[best] + shift * (places[1] - places[0]))
