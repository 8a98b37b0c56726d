"""A capture as a link's receiver sees it: at the link's baseband, at any place and time scale."""

import math
from fractions import Fraction

import numpy as np
from jaxtyping import Complex
from scipy import fft

from jaxrx.captures.capture import Capture, name_of
from jaxrx.common.errors import InputError
from jaxrx.packets.formats.layout import Layout

Samples = Complex[np.ndarray, " samples"]

_ROLL_OFF = 0.25  # as in `to_baseband`, so that a model which is fitted there holds here
_MARGIN = 64  # samples at baseband, in which the filter dies away
_CHUNK = 256
_MOST_PHASES = 64  # the denominator of a ratio of rates that is worth finding


class Source:
    """Reads a capture at the `layout`'s rate, without DC, and with zeros beyond its ends.

    A complex capture is centred on the link's band. `step` is the number of its samples to one
    of the receiver's.
    """

    def __init__(self, capture: Capture, layout: Layout) -> None:
        rate = capture.sample_rate or layout.sample_rate
        _check(capture, layout, rate)
        self.capture, self.layout, self.step = capture, layout, rate / layout.rate
        self.length = int(len(capture) / self.step)
        self._dc: complex = 0
        self._held_from, self._held = 0, capture[:0]
        self._first, self._baseband = 0, np.zeros(0, np.complex64)

    def hold(self, first: int, stop: int) -> Samples:
        """Read a stretch and keep it, and take the DC offset from it. Its quiet parts tell most."""
        self._held_from = int(max(first, 0) * self.step)
        raw = self.capture[self._held_from : int(stop * self.step)]
        chunks = raw[: len(raw) // _CHUNK * _CHUNK].reshape(-1, _CHUNK)
        spreads = abs(chunks - chunks[:, :1]).mean(axis=1, dtype=float)  # zero in digital silence
        if len(live := np.flatnonzero(spreads)):
            least = np.sort(spreads[live])[len(live) // 50]
            weights = (least / np.maximum(spreads[live], least)) ** 2
            self._dc = np.average(chunks.mean(axis=1)[live], weights=weights).item()
        self._held, self._baseband = raw - self._dc, self._baseband[:0]
        self._first, self._baseband = first, self.read(first, stop - first)
        return self._baseband

    def read(self, first: int, count: int, scale: float = 0.0) -> Samples:
        """Samples from number `first`, each 1 + `scale` after the last, at any common phase."""
        if not scale and 0 <= (place := first - self._first) <= len(self._baseband) - count:
            return self._baseband[place : place + count]
        if self.step == 1 and self.capture.is_complex and not scale:
            return self._raw(first, first + count).astype(np.complex64, copy=False)
        spacing, margin = self.step * (1 + scale), math.ceil(_MARGIN * self.step)
        origin = math.floor(first * self.step) - margin
        unit = 1 if scale else Fraction(self.step).limit_denominator(_MOST_PHASES).numerator
        size = unit * fft.next_fast_len(math.ceil((count * spacing + 2 * margin) / unit), real=True)
        lowest, spectrum = self._spectrum(self._raw(origin, origin + size))
        spectrum *= phasor(np.arange(len(spectrum)) * ((first * self.step - origin) / size))
        # The carrier keeps its nominal frequency, so a time scale shifts the band as Doppler does.
        centre = self.layout.centre / self.layout.tones
        turn = lowest * spacing / size + centre * (scale if self.capture.is_complex else -1)
        return _chirp_transform(spectrum, spacing / size, count) * phasor(turn * np.arange(count))

    def _raw(self, start: int, stop: int) -> np.ndarray:
        if 0 <= (place := start - self._held_from) <= len(self._held) - (stop - start):
            return self._held[place : place + stop - start]
        samples = np.zeros(stop - start, self.capture.dtype)
        inside = self.capture[max(start, 0) : max(stop, 0)]
        samples[max(-start, 0) :][: len(inside)] = inside - self._dc
        return samples

    def _spectrum(self, raw: np.ndarray) -> tuple[int, Samples]:
        """The bins that pass a root-Nyquist filter for the receiver's band, and the lowest one."""
        layout, size, width = self.layout, len(raw), len(raw) / self.step
        if self.capture.is_complex:
            least, centre, spectrum = -(size // 2), 0.0, fft.fftshift(fft.fft(raw))
        else:
            least, centre = 0, layout.centre / layout.tones * width
            spectrum = fft.rfft(raw) * 2**0.5
        # The signal stays in the filter's flat part, so that none of it folds onto other tones.
        widest = (abs(layout.bins[layout.used] - layout.centre).max() + 0.5) / layout.tones
        roll_off = min(max(1 - 2 * widest, 1e-3), _ROLL_OFF) if self.step > 1 else 1e-3
        distance = abs(np.arange(least, least + len(spectrum)) - centre) / width
        edge = np.clip((distance - 0.5) / roll_off + 0.5, 0, 1)
        low, high = np.flatnonzero(edge < 1)[[0, -1]]
        gain = np.cos(np.pi / 2 * edge[low : high + 1]) / size
        return least + int(low), (spectrum[low : high + 1] * gain).astype(np.complex64)


def _check(capture: Capture, layout: Layout, rate: float) -> None:
    if not (capture.is_complex or layout.is_real):
        raise InputError(
            f"{name_of(capture)} holds real samples, and this link needs complex baseband; "
            "if two of its channels are I and Q, give --channel iq"
        )
    bins = layout.bins[layout.used] - (layout.centre if capture.is_complex else 0)
    needed = (2 * abs(bins).max() + 1) * layout.sample_rate / layout.size
    if rate < min(needed, layout.sample_rate):
        low, high = layout.band
        raise InputError(
            f"{name_of(capture)} has {rate:,.0f} samples a second, and the link's band of "
            f"{low:,.0f} to {high:,.0f} Hz needs at least {needed:,.0f}; check --sample-rate, "
            "or record at a higher rate"
        )


def _chirp_transform(values: Samples, turn: float, count: int) -> Samples:
    """Σ values[k]·exp(j2π·turn·k·n) for n below `count`, by Bluestein's convolution.

    SciPy's `czt` works only in double precision. Where 1/`turn` is whole, one DFT does it.
    """
    if abs((period := round(1 / turn)) * turn - 1) < 1e-12:
        folded = np.pad(values, (0, -len(values) % period)).reshape(-1, period).sum(axis=0)
        return fft.ifft(folded, norm="forward")[:count]
    size = fft.next_fast_len(len(values) + count - 1)
    chirp = phasor(np.arange(max(len(values), count), dtype=float) ** 2 * (turn / 2))
    kernel = np.concatenate([chirp[len(values) - 1 : 0 : -1], chirp[:count]]).conj()
    product = fft.fft(values * chirp[: len(values)], size) * fft.fft(kernel, size)
    return fft.ifft(product)[len(values) - 1 :][:count] * chirp[:count]


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(j2π·turns), reduced in double precision and evaluated in single."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real, values.imag = np.cos(angle), np.sin(angle)
    return values
