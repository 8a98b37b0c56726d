"""Finding preambles: a bank of matched filters behind two limiters."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import gammainccinv

from jaxrx.packets.formats.layout import Layout
from jaxrx.packets.source import Samples

_FALSE_ALARMS = 1e-9  # at each place, in Gaussian noise
_TURN = 0.7  # cycles over the preamble, from one filter of the bank to the next
_SEGMENT = 64  # samples in which the limiter along frequency looks for narrow interference
_WINDOW = np.sin(np.pi * (np.arange(_SEGMENT, dtype=np.float32) + 0.5) / _SEGMENT)
_CACHED = 2**15  # samples that go through the bank at once


class Candidate(NamedTuple):
    """A preamble whose paths arrive in the cyclic prefix's length after sample `start`.

    `offset` is a complex link's carrier offset in cycles a sample, or a real one's time scale.
    """

    start: int
    offset: float


class PreambleDetector:
    """Finds a `layout`'s preambles. Unless it `is_robust`, it is the plain normalised correlator.

    The statistic is the energy of all paths within a prefix. A `Candidate` is where that is
    greatest for a preamble's length around, and far above its usual level there.
    """

    def __init__(self, layout: Layout, is_robust: bool) -> None:
        self._layout, self._is_robust, self._length = layout, is_robust, int(layout.end())
        if layout.is_real:
            reach, lever = layout.clock_offset, abs(layout.bins[layout.used]).max() / layout.tones
        else:
            reach, lever = layout.frequency_offset / layout.rate, 1
        self.spacing = _TURN / (self._length * lever)
        count = max(math.ceil(reach / self.spacing - 0.5), 0)
        self._offsets = np.arange(-count, count + 1) * self.spacing
        self._group = max(round(layout.prefix / 4), 1)
        self._box = math.ceil(layout.prefix / self._group) + 1
        self._size = 1 << (5 * self._length).bit_length()
        templates = np.stack([layout.template(offset) for offset in self._offsets])
        templates /= np.linalg.norm(templates, axis=1, keepdims=True)
        self._bank = fft.fft(templates, self._size).conj().astype(np.complex64)
        share = len(layout.used) / layout.tones
        paths = max(self._box * self._group * share, 1)
        self._least = self._box * self._group / share  # what any signal in the band gives
        self._factor = gammainccinv(paths, _FALSE_ALARMS / len(self._offsets)) / paths
        self.margin = 3 * self._length + 2 * _SEGMENT

    def __call__(self, samples: Samples, first: int) -> list[Candidate]:
        """The candidates in samples from number `first`; doubtful within `margin` of the ends."""
        skipped = -first % self._group  # so that two blocks agree on where a preamble is
        samples, first = samples[skipped:], first + skipped
        peak = float(abs(samples).max(initial=0))
        if not peak:
            return []
        samples = samples * (1 / peak)
        if self._is_robust:
            samples = self._without_tones(samples)
            samples *= 1 / (abs(samples) + np.float32(1e-12))
        energies = self._energies(samples)
        best, span = energies.max(axis=0), self._length // self._group
        found = []
        is_peak = (best > self._factor * self._least) & (best == maximum_filter1d(best, 2 * span))
        for place in np.flatnonzero(is_peak):
            around = best[max(place - 2 * span, 0) : place + 2 * span]
            usual = np.partition(around, len(around) // 3)[len(around) // 3]
            if best[place] > self._factor * usual:
                offset = self._offsets[energies[:, place].argmax()]
                found.append(Candidate(first + int(place) * self._group, float(offset)))
        return found

    def _without_tones(self, samples: Samples) -> Samples:
        """Cut whatever stands out along frequency down to thrice the band's median."""
        half, layout = _SEGMENT // 2, self._layout
        padded = np.pad(samples, (half, half + -len(samples) % half))
        spectra = fft.fft(sliding_window_view(padded, _SEGMENT)[::half] * _WINDOW)
        sizes = abs(spectra)
        band = np.unique(layout.used * _SEGMENT // layout.tones)
        limit = 3 * np.sort(sizes[:, band])[:, len(band) // 2, None]
        spectra *= limit / np.maximum(sizes, limit + np.float32(1e-20))
        pieces = fft.ifft(spectra, overwrite_x=True) * _WINDOW
        return (pieces[1:, :half] + pieces[:-1, half:]).ravel()[: len(samples)]

    def _energies(self, samples: Samples) -> Float[np.ndarray, "offsets places"]:
        """The statistic for each filter, in units of what white noise gives one path."""
        group, size = self._group, self._size
        hop = (size - self._length) // group * group
        segments = sliding_window_view(np.pad(samples, (0, size)), size)[: len(samples) : hop]
        grouped = np.empty((len(self._bank), len(segments), hop // group), np.float32)
        ones, count = np.ones(2 * group, np.float32), max(_CACHED // size, 1)
        for first in range(0, len(segments), count):
            spectra = fft.fft(segments[first : first + count])
            for template, out in zip(self._bank, grouped, strict=True):
                parts = fft.ifft(spectra * template, overwrite_x=True)[:, :hop].view(np.float32)
                squares = (parts * parts).reshape(-1, 2 * group)
                out[first : first + count] = (squares @ ones).reshape(len(spectra), -1)
        places = len(samples) // group - self._box
        rows = grouped.reshape(len(grouped), -1)
        energies = np.zeros_like(rows[:, :places])
        for shift in range(self._box):
            energies += rows[:, shift : shift + places]
        running = np.cumsum(samples.real**2 + samples.imag**2, dtype=float)[::group]
        span = self._length // group + self._box
        power = np.pad(running, (0, span), "edge")[span:][:places] - running[:places]
        floor = 1e-9 * running[-1] / len(samples) + 1e-30  # for digital silence
        return energies * (1 / np.maximum(power / (span * group), floor)).astype(np.float32)
