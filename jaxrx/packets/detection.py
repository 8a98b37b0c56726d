"""The second stage: finding a packet's known samples, by matched filters behind two limiters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammainccinv

from jaxrx.common.spans import Spans
from jaxrx.packets.baseband import Samples, phasor, sent_baseband
from jaxrx.packets.screening import RepetitionScreen
from jaxrx.waveforms import Layout
from jaxrx.waveforms.known import Segment

Statistic = Float[np.ndarray, "filters places"]
Peak = tuple[
    int, np.ndarray, float
]  # its place, each filter's output, and its ratio to a threshold
Trace = Complex[np.ndarray, " samples"]

_FALSE_ALARMS = 1e-9  # at each place, in Gaussian noise
_TURN = 0.7  # cycles over a segment, from one filter of the bank to the next
_MOST_FOR_MOTION = 16  # time scales to either side; a long preamble bears less motion
_TOLERANT = 0.9  # of the energy of its paths, which a chirp keeps under any offset
_SHORT_DFT = 64  # samples in which the limiter along frequency looks for narrow interference
_WINDOW = np.sin(np.pi * (np.arange(_SHORT_DFT, dtype=np.float32) + 0.5) / _SHORT_DFT)
_CACHED = 2**15  # samples that go through the bank at once


class Candidate(NamedTuple):
    """A packet whose paths arrive in the cyclic prefix's length after sample `start`.

    Attributes:
        frequency: the carrier's offset, in cycles a sample.
        scale: how much longer the packet is than was sent.
    """

    start: int
    frequency: float
    scale: float


class PacketDetector:
    """Finds known `segments`. Unless it `is_robust`, it is the plain normalised correlator.

    The statistic is the energy of all paths within a prefix, summed over the segments, which need
    not agree in phase. A `Candidate` is where that is greatest for the segments' span around, and
    far above its usual level there. Given the `least_snr_db` that matters, a preamble that repeats
    itself is first sought by a `RepetitionScreen`.

    Attributes:
        frequency_step: from one filter of the bank to the next, in cycles a sample.
        scale_step: the same, of the time scale.
        margin: the samples to either side that bear on a candidate.
    """

    def __init__(
        self,
        layout: Layout,
        segments: Sequence[Segment],
        is_robust: bool,
        least_snr_db: float | None = None,
    ) -> None:
        self._layout, self._is_robust = layout, is_robust
        lengths = np.array([len(each.samples) * layout.tones // layout.size for each in segments])
        times = np.array([each.time for each in segments])
        self._length, self._span = int(lengths.max()), int((times + lengths).max())
        self.margin = self._length + 2 * self._span + 2 * _SHORT_DFT
        self._group = max(round(layout.prefix / 4), 1)
        self._box = math.ceil(layout.prefix / self._group) + 1
        copies: dict[bytes, list[int]] = {}
        for index, segment in enumerate(segments):
            copies.setdefault(segment.samples.tobytes(), []).append(index)
        limits = layout.tolerances
        reach = limits.frequency / layout.rate, max(limits.clock, limits.motion)
        kinds = [each[0] for each in copies.values()]
        sensitive = [each for each in kinds if not self._tolerates(segments[each].samples, reach)]
        longest = int(lengths[sensitive or kinds].max())
        self.frequency_step = _TURN / longest
        self.scale_step = self.frequency_step / abs(layout.frequencies).max()
        scales = _steps(
            min(reach[1], max(limits.clock, _MOST_FOR_MOTION * self.scale_step)), self.scale_step
        )
        self._grid = np.stack(np.meshgrid(_steps(reach[0], self.frequency_step), scales), axis=-1)
        self._offsets = self._grid.reshape(-1, 2) if sensitive else np.zeros((1, 2))
        self._interpolates = bool(sensitive) and longest < 1.5 * layout.period
        weights = lengths**0.5 / (lengths**0.5).sum()
        self._banks = [
            (
                self._bank(
                    segments[first].samples,
                    self._offsets if first in sensitive else np.zeros((1, 2)),
                ),
                times[each],
                weights[first],
            )
            for first, each in zip(kinds, copies.values(), strict=True)
        ]
        self._screen = None
        if least_snr_db is not None and len(segments) == 1 and not times[0]:
            template = sent_baseband(segments[0].samples, layout).read(0, self._length)[0]
            self._screen = RepetitionScreen.of(template, least_snr_db)
        share = len(layout.used) / layout.tones
        self._energy = lengths.sum() * share
        self._paths = max(self._box * self._group * share, 1) / (weights**2).sum()
        self._least = self._box * self._group / share  # what any signal in the band gives

    def __call__(self, samples: Samples, first: int) -> list[Candidate]:
        """The candidates in samples from number `first`; uncertain within `margin` of the ends.

        A packet is sought at all sensors together, and at each alone, so a bad one hides nothing.
        """
        if self._screen is None or len(samples) > 1:
            return self._search(samples, first)
        return self._search_screened(samples[0], first)

    def _search_screened(self, samples: Trace, first: int) -> list[Candidate]:
        """Only the spans that the screen passes go through the filters, end to end."""
        assert self._screen is not None
        skipped = -first % self._group
        samples, first = samples[skipped:], first + skipped
        passed = self._screen(samples, self._length, 2 * self._length)
        spans = Spans(passed // self._group * self._group)
        if spans.size < 2 * self._length:
            return self._search(samples[None], first) if spans.size else []
        joined = np.concatenate([samples[start:stop] for start, stop in spans.pairs])
        return [
            each._replace(start=first + next(spans.locate(each.start, each.start + 1))[0])
            for each in self._search(joined[None], 0)
        ]

    def _search(self, samples: Samples, first: int) -> list[Candidate]:
        skipped = -first % self._group  # so that two blocks agree on where a packet is
        each = [self._statistic(own) for own in samples[:, skipped:] if own.any()]
        peaks = [found for own in each for found in self._peaks(own, 1)]
        if len(each) > 1:
            peaks += self._peaks(np.mean(each, axis=0), len(each))
        if len(each) > 1 or self._span > self._length:
            peaks = _strongest(peaks, 0.9 * self._span / self._group)
        return [
            Candidate(first + skipped + place * self._group, *self._offset(by_filter))
            for place, by_filter, _ in peaks
        ]

    def _tolerates(self, sent: np.ndarray, offset: tuple[float, float]) -> bool:
        """Whether an `offset` only shifts a segment's peak, which then cannot measure it."""
        nominal, other = self._bank(sent, np.array([(0, 0), offset])).spectra
        width = self._box * self._group
        own, mismatched = (
            uniform_filter1d(abs(fft.ifft(nominal.conj() * each)) ** 2, width, mode="wrap").max()
            for each in (nominal, other)
        )
        return bool(mismatched > _TOLERANT * own)

    def _bank(self, sent: np.ndarray, offsets: Float[np.ndarray, "filters 2"]) -> "_Bank":
        """A segment's matched filter for each frequency and time scale."""
        baseband, origin = sent_baseband(sent, self._layout), np.zeros(1, int)
        time = np.arange(len(sent) * self._layout.tones // self._layout.size)
        templates = np.stack(
            [
                baseband.resample(origin, time, time / (1 + scale) - time)[0] * phasor(shift * time)
                for shift, scale in offsets
            ]
        )
        templates /= np.linalg.norm(templates, axis=1, keepdims=True)
        size = 1 << (5 * len(time) if len(time) < 2**13 else 2 * len(time)).bit_length()
        return _Bank(fft.fft(templates, size).conj().astype(np.complex64), len(time))

    def _statistic(self, samples: Trace) -> Statistic:
        samples = samples * (1 / float(abs(samples).max()))
        if self._is_robust:
            samples = self._without_tones(samples)
            samples *= 1 / (abs(samples) + np.float32(1e-12))
        if self._span == self._length and len(self._banks) == 1:
            return self._energies(samples, self._banks[0][0])
        total = np.zeros((len(self._offsets), max(len(samples) // self._group - self._box, 0)))
        for bank, times, weight in self._banks:
            energies = np.broadcast_to(weight * self._energies(samples, bank), total.shape)
            for row, own, (_, scale) in zip(total, energies, self._offsets, strict=True):
                for shift in np.rint(times * (1 + scale) / self._group).astype(int):
                    row[: len(own[shift:])] += own[shift:]
        return total

    def _peaks(self, statistic: Statistic, sensors: int) -> list[Peak]:
        """Those that exceed their threshold."""
        paths, reach = self._paths * sensors, 2 * (self._length // self._group)
        factor = gammainccinv(paths, _FALSE_ALARMS / len(self._offsets)) / paths
        best, peaks = statistic.max(axis=0), []
        ease = min(self._energy / (3 * factor * self._paths), 1)  # a short preamble is lower
        is_peak = (best > factor * self._least) & (best == maximum_filter1d(best, reach))
        for place in np.flatnonzero(is_peak).tolist():
            around = best[max(place - reach, 0) : place + reach]
            around = around[around > self._box * self._group / 2]  # silence has no level
            usual = np.partition(around, len(around) // 3)[len(around) // 3]
            if best[place] > factor * usual * ease:
                peaks.append((place, statistic[:, place], best[place] / factor))
        return peaks

    def _offset(self, by_filter: Float[np.ndarray, " filters"]) -> list[float]:
        """That of the best filter; or between filters, if only one OFDM symbol can tell it."""
        if not self._interpolates:
            return self._offsets[by_filter.argmax()].tolist()
        table = np.log(by_filter.reshape(self._grid.shape[:2]))
        row, column = np.unravel_index(table.argmax(), table.shape)
        axes = (self._grid[row, :, 0], table[row]), (self._grid[:, column, 1], table[:, column])
        return [float(peak(at, values[None])[0]) if len(at) > 1 else 0.0 for at, values in axes]

    def _without_tones(self, samples: Trace) -> Trace:
        """Cut whatever stands out along frequency down to thrice the band's median."""
        half, layout = _SHORT_DFT // 2, self._layout
        padded = np.pad(samples, (half, half + -len(samples) % half))
        spectra = fft.fft(sliding_window_view(padded, _SHORT_DFT)[::half] * _WINDOW)
        sizes = abs(spectra)
        band = np.unique(layout.used * _SHORT_DFT // layout.tones)
        limit = 3 * np.sort(sizes[:, band])[:, len(band) // 2, None]
        spectra *= limit / np.maximum(sizes, limit + np.float32(1e-20))
        pieces = fft.ifft(spectra, overwrite_x=True) * _WINDOW
        return (pieces[1:, :half] + pieces[:-1, half:]).ravel()[: len(samples)]

    def _energies(self, samples: Trace, bank: "_Bank") -> Statistic:
        """One segment's statistic, in units of what white noise gives one path."""
        group, (filters, size) = self._group, bank.spectra.shape
        hop = (size - bank.length) // group * group
        pieces = sliding_window_view(np.pad(samples, (0, size)), size)[: len(samples) : hop]
        grouped = np.empty((filters, len(pieces), hop // group), np.float32)
        ones, count = np.ones(2 * group, np.float32), max(_CACHED // size, 1)
        for first in range(0, len(pieces), count):
            spectra = fft.fft(pieces[first : first + count])
            for template, out in zip(bank.spectra, grouped, strict=True):
                parts = fft.ifft(spectra * template, overwrite_x=True)[:, :hop].view(np.float32)
                squares = (parts * parts).reshape(-1, 2 * group)
                out[first : first + count] = (squares @ ones).reshape(len(spectra), -1)
        places = len(samples) // group - self._box
        rows = grouped.reshape(filters, -1)
        energies = np.zeros_like(rows[:, :places])
        for shift in range(self._box):
            energies += rows[:, shift : shift + places]
        running = np.cumsum(samples.real**2 + samples.imag**2, dtype=float)[::group]
        span = bank.length // group + self._box
        power = np.pad(running, (0, span), "edge")[span:][:places] - running[:places]
        floor = 0.8 if self._is_robust else 1e-9 * running[-1] / len(samples) + 1e-30  # in silence
        return energies * (1 / np.maximum(power / (span * group), floor)).astype(np.float32)


class _Bank(NamedTuple):
    spectra: Complex[np.ndarray, "filters size"]
    length: int


def _steps(reach: float, step: float) -> Float[np.ndarray, " steps"]:
    """Multiples of `step` that come within half of it of all from −`reach` to `reach`."""
    count = max(math.ceil(reach / step - 0.5), 0)
    return np.arange(-count, count + 1) * step


def _strongest(peaks: list[Peak], reach: float) -> list[Peak]:
    """In order, without those within `reach` of a stronger one that is kept."""
    kept: list[Peak] = []
    for found in sorted(peaks, key=lambda each: -each[2]):
        if all(abs(found[0] - other[0]) >= reach for other in kept):
            kept.append(found)
    return sorted(kept, key=lambda each: each[0])


def peak(places: np.ndarray, scores: Float[np.ndarray, "packets places"]) -> np.ndarray:
    """Where a parabola through the best score and its neighbours has its top."""
    best = np.clip(scores.argmax(axis=1), 1, len(places) - 2)
    left, middle, right = np.take_along_axis(scores, best[:, None] + [-1, 0, 1], axis=1).T
    shift = (right - left) / (2 * np.maximum(2 * middle - left - right, 1e-30))
    return places[best] + np.clip(shift, -1, 1) * (places[1] - places[0])
