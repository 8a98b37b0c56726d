"""The third stage: a candidate's offsets and timing, refined on its known OFDM symbols."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from jaxtyping import Float
from scipy import fft

from jaxrx.packets.baseband import Baseband, phasor, sent_baseband
from jaxrx.packets.detection import Candidate, PacketDetector, peak
from jaxrx.packets.windows import Synchronisation, Timing, cut, median, used_tones
from jaxrx.waveforms import Layout
from jaxrx.waveforms.known import KnownSignal, runs

Profile = Float[np.ndarray, "packets sensors lags"]

_TRIALS = np.linspace(-1.5, 1.5, 49)  # offsets to try, in steps of the detector's bank
_FINE = 2  # points of the delay profile to a sample
_USUAL_NOISE = 0.1  # of the signal, where nothing measures it
_BATCH = 64  # candidates that are refined together


class Synchroniser:
    """Refines what a `detector` finds. If it `is_robust`, it first limits what stands out.

    The search is over the carrier's offset if the waveform may have one, and else over the time
    scale. The channel is taken to hold through each group of known symbols that lie close together.
    """

    def __init__(
        self, layout: Layout, known: KnownSignal, detector: PacketDetector, is_robust: bool
    ) -> None:
        self.layout, self.is_robust, self._times, self._sent = layout, is_robust, *known[1:3]
        self._preamble = None
        if known.preamble is not None:
            self._preamble = sent_baseband(known.preamble, layout).read(
                0, int(layout.end(-layout.training))
            )
        self._has_offset = layout.tolerances.frequency > 0
        step = detector.frequency_step if self._has_offset else detector.scale_step
        self._groups = _groups(known.times, layout.period)
        self._trials = _TRIALS * step * (max(map(len, self._groups)) > 1)
        self.scale_error = layout.tolerances.clock
        if not self._has_offset and self._trials.any():
            self.scale_error = min(self.scale_error, step / 2)
        elif layout.tolerances.motion:
            self.scale_error = max(self.scale_error, detector.scale_step / 6)
        levers = -np.ones(1) if self._has_offset else layout.frequencies
        self._undo = phasor(levers[:, None, None] * np.outer(known.times, self._trials))
        bins = layout.bins[layout.used]
        self._taper = np.sin(np.pi * (bins - bins.min() + 1) / (np.ptp(bins) + 2)) ** 2
        # A time scale that the clock alone may explain, and that leaks little, is left for later.
        self._harmless = 1.5 * layout.tolerances.clock * layout.has_slight_clock_error
        # A path outside the prefix costs its distance from it. Inside, it is best a third in.
        self._lags = fft.fftfreq(_FINE * layout.tones, 1 / layout.tones)
        outside = np.clip(abs(self._lags - layout.prefix / 2) - layout.prefix / 2, 0, None)
        inside = np.minimum(abs(self._lags - layout.prefix / 3), layout.prefix) ** 2
        costs = np.minimum(outside, layout.prefix + 1) + 2e-3 * inside / (layout.prefix + 1)
        self._costs = fft.rfft(costs).conj()

    def __call__(self, baseband: Baseband, found: Sequence[Candidate]) -> list[Synchronisation]:
        """An estimate for each candidate, unless its samples are all zero."""
        batches = (found[first : first + _BATCH] for first in range(0, len(found), _BATCH))
        return [packet for batch in batches for packet in self._refine(baseband, batch)]

    def by_preamble(self, baseband: Baseband, found: Synchronisation) -> Synchronisation:
        """Another estimate, for known tones that mislead: the preamble's timing, and no offsets."""
        shifts, lead, tones = 0, found.lead, self.layout.tones
        if self._preamble is not None:
            heard = baseband.read(found.origin - tones // 2, self._preamble.shape[1] + tones)
            size = fft.next_fast_len(heard.shape[1])
            matched = fft.ifft(fft.fft(heard, size) * fft.fft(self._preamble, size).conj())
            profile = fft.ifftshift(abs(matched[:, :tones]) ** 2, axes=1).repeat(_FINE, axis=1)
            (shifts,), (leads,) = self._timing(profile[None])
            lead = leads[found.best]
        origins = np.full_like(found.origins, found.origin) + shifts
        power, noise = (
            found.power * (1 + found.noise),
            _USUAL_NOISE * found.noise / found.noise.min(),
        )
        return Synchronisation(origins, power, noise, lead=lead, is_smooth=False)

    def _refine(self, baseband: Baseband, found: Sequence[Candidate]) -> list[Synchronisation]:
        ones = np.ones(len(baseband.read(found[0].start, 0)), int)
        rough = [Synchronisation(x.start * ones, ones, ones, *self._offsets(*x[1:])) for x in found]
        windows = cut(baseband, rough, self._times)
        unit = abs(windows.samples).max(axis=(2, 3), keepdims=True) + np.float32(1e-30)
        windows = windows._replace(samples=windows.samples / unit)
        tones = used_tones(windows, self.layout, self.is_robust)
        products = tones * self._sent.conj()
        scores = sum(self._scores(products, group) for group in self._groups)
        scores = self._combined(scores / ((abs(tones) ** 2).mean(axis=(2, 3))[..., None] + 1e-30))
        steady = tones * self._undo[..., scores.argmax(axis=1)].T[:, None]
        profile, power, noise = self._channel(steady)
        shifts, leads = self._timing(profile)
        is_live = power > 0
        noise = np.where(is_live, noise / (power + 1e-30), 1e9) + 1e-9
        power = np.where(is_live, power * unit[..., 0, 0].astype(float) ** 2, 1)
        packets = []
        for row, more in enumerate(peak(self._trials, scores).tolist()):
            (start, frequency, scale), lead = found[row], leads[row, noise[row].argmin()]
            offsets = (frequency + more, scale) if self._has_offset else (frequency, scale + more)
            levels = power[row], noise[row]
            packet = Synchronisation(start + shifts[row], *levels, *self._offsets(*offsets), lead)
            packets += [packet] * bool(is_live[row].any())
        return packets

    def _offsets(self, frequency: float, scale: float) -> tuple[float, Timing]:
        limits = self.layout.tolerances
        most = 1.5 * (limits.clock + limits.motion)  # a short preamble's estimate may be far beyond
        scale = min(max(scale, -most), most)
        return frequency, Timing(scale * (abs(scale) > self._harmless))

    def _scores(self, products: np.ndarray, group: np.ndarray) -> np.ndarray:
        """The energy that one channel for a group explains, under each of the trial offsets."""
        packets, sensors, _, used = products.shape
        by_tone = products[:, :, group].reshape(-1, len(group), used).transpose(2, 0, 1)
        sums = by_tone @ self._undo[:, group]
        weights = 1 / ((abs(self._sent[group]) ** 2).sum(axis=0) + 1e-6)
        return np.tensordot(weights, sums.real**2 + sums.imag**2, 1).reshape(packets, sensors, -1)

    def _combined(self, scores: Float[np.ndarray, "packets sensors trials"]) -> np.ndarray:
        """The sum over the sensors. One that explains no more than noise would, hardly counts."""
        chance = sum(self._sent[group].any(axis=0).sum() for group in self._groups)
        share = 1 - chance / (scores.max(axis=2, keepdims=True) + 1e-30)
        return (scores * np.maximum(share, 0.01) ** 2).sum(axis=1)

    def _channel(self, tones: np.ndarray) -> tuple[Profile, np.ndarray, np.ndarray]:
        """The delay profile, and the powers of signal and noise on a tone."""
        layout, size = self.layout, len(self._lags)
        profile = np.zeros((*tones.shape[:2], size))
        (total, error), freedom, share = np.zeros((2, *tones.shape[:2])), 0, 0.0
        for group in self._groups:
            sent, heard = self._sent[group], tones[:, :, group]
            is_known = abs(sent).any(axis=0)
            energy = np.where(is_known, (abs(sent) ** 2).sum(axis=0), np.inf)
            response = (heard * sent.conj()).sum(axis=2) / energy
            spectrum = np.zeros(profile.shape, np.complex64)
            spectrum[..., layout.bins[layout.used] % size] = response * self._taper
            profile += abs(fft.ifft(spectrum, norm="forward")) ** 2
            total += (abs(response[..., is_known]) ** 2).mean(axis=2, dtype=float)
            share += (1 / energy[is_known]).mean()
            counts = (sent != 0) | sent.all(axis=1).any()  # beside pilots lie data, not zeros
            error += (abs(heard - response[:, :, None] * sent) ** 2 * counts).sum(axis=(2, 3))
            freedom += int(counts.sum() - is_known.sum())
        if freedom >= len(layout.used) / 2:
            noise = error / freedom
        else:  # no tone is known twice, so the noise is what lies between the paths
            gain = share * (self._taper[is_known] ** 2).sum() * math.log(2)
            noise = median(profile)[..., 0] / gain
        return profile, np.maximum(total - noise * share, total / 4) / len(self._groups), noise

    def _timing(self, profile: Profile) -> tuple[np.ndarray, np.ndarray]:
        """The shift that puts the paths into the prefix, and where the first of them is then."""
        layout, size = self.layout, len(self._lags)
        noise = median(profile) * (1 + 6 / len(self._groups) ** 0.5)
        floor = np.minimum(noise, profile.max(axis=2, keepdims=True) / 2)
        costs = fft.irfft(fft.rfft(np.maximum(profile - floor, 0)) * self._costs)
        if profile.shape[1] == 1 or not self._sent.all(axis=1).any():  # sensors may lie far apart
            costs[..., abs(self._lags) > layout.prefix + 2] = np.inf
        shift = np.rint(self._lags[costs.argmin(axis=2)]).astype(int)
        places = _FINE * (shift[..., None] - 1) + np.arange(int(_FINE * (layout.prefix + 3)))
        ahead = np.take_along_axis(profile, places % size, axis=2)
        here, after = ahead[..., :-1], ahead[..., 1:]
        is_path = (here >= here.max(axis=2, keepdims=True) / 4) & (here >= after)
        return shift, is_path.argmax(axis=2) / _FINE - 1


def _groups(times: Float[np.ndarray, " symbols"], period: float) -> list[np.ndarray]:
    """The runs of known symbols, each with the next if the longest run would span the gap."""
    each = runs(times, period)
    reach = period * max(max(map(len, each)), 5) * 1.001
    pairs = [np.append(a, b) for a, b in pairwise(each) if times[b[0]] - times[a[-1]] <= reach]
    return pairs + [run for run in each if not any(run[0] in pair for pair in pairs)]
