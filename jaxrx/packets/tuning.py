"""Whether a capture without packets is off its link's centre, or has I and Q swapped."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxrx.common.errors import InputError
from jaxrx.noise import GaussianMixture
from jaxrx.packets.packet import Packet
from jaxrx.packets.receive import receive_packets
from jaxrx.packets.stream import front_end
from jaxrx.waveforms import Layout, Waveform

Trace = Complex[np.ndarray, " samples"]

_KEPT, _MOST_KEPT = 2**17, 2**23  # samples at baseband, and in the capture
_MOST_BANDS = 4
_CONTRAST = 0.2  # nepers by which a band's power must exceed what lies beside it
_MOST_TRIALS = 12  # to either side of a band's estimated centre


class Tuning(NamedTuple):
    """The arguments of `receive_packets` under which packets pass."""

    offset: float
    conjugate: bool


class TuningSearch:
    """Keeps the loudest stretch of a complex capture, and tries other tunings on it.

    Args:
        waveform: whose packets are sought.
        sample_rate: of the capture, in Hz.
    """

    def __init__(self, waveform: Waveform, sample_rate: float) -> None:
        self._waveform, self._rate, layout = waveform, sample_rate, waveform.layout
        longest = 0 if waveform.is_stream else layout.end(waveform.symbols(waveform.longest))
        self._size = min(int(max(_KEPT, longest) * sample_rate / layout.rate), _MOST_KEPT)
        self._before: list[Trace] = []
        self._now: list[Trace] = []
        self._loudest: list[Trace] = []
        self._energies, self._most = [0.0, 0.0], -1.0

    def add(self, block: Complex[np.ndarray, "*sensors samples"]) -> None:
        """Take the next samples. Of several sensors, the first is used."""
        if not len(samples := np.atleast_2d(block)[0]):
            return
        self._now.append(samples)
        self._energies[1] += float(samples[::16].var(dtype=complex).real) * len(samples)
        if sum(self._energies) > self._most:
            self._most, self._loudest = sum(self._energies), self._before + self._now
        if sum(map(len, self._now)) >= self._size:
            self._before, self._now, self._energies = self._now, [], [self._energies[1], 0.0]

    def __call__(self) -> list[Tuning]:
        """The tunings that give a packet whose check holds, one for each band that has any."""
        if not self._loudest:
            return []
        samples = np.concatenate(self._loudest)
        found: list[Tuning] = []
        width = float(np.ptp(self._waveform.layout.band))
        for centre in [0.0, *_bands(samples, self._rate, self._waveform.layout)]:
            places = (-each.offset if each.conjugate else each.offset for each in found)
            if all(abs(centre - place) > width / 2 for place in places):
                found += filter(None, [next(self._trials(samples, centre), None)])
        return sorted(found)

    def _trials(self, samples: Trace, centre: float) -> Iterator[Tuning]:
        """Those that pass near a centre, whose estimate may be off by a tone or two."""
        layout = self._waveform.layout
        filter_step = front_end(self._waveform, True)[0].frequency_step * layout.rate
        step = max(1.5 * layout.tolerances.frequency, filter_step)
        count = min(math.ceil(1.5 * layout.rate / layout.tones / step), _MOST_TRIALS)
        unit = 10 ** math.floor(math.log10(step / 3))
        middle = sum(layout.band) / 2 - layout.centre_frequency
        for shift in sorted(range(-count, count + 1), key=abs) if centre else [0]:
            for sign in (1, -1):
                offset = sign * (centre + shift * step) - middle * bool(centre)
                if packet := self._first_packet(samples, Tuning(offset, sign < 0)):
                    offset += packet.frequency_offset * bool(centre and not layout.is_real)
                    yield Tuning(round(offset / unit) * unit, sign < 0)

    def _first_packet(self, samples: Trace, tuning: Tuning) -> Packet | None:
        try:
            packets = receive_packets(
                self._waveform,
                samples,
                noise=GaussianMixture([1], [1]),
                receiver="dft",
                sample_rate=self._rate,
                **tuning._asdict(),
            )
        except InputError:  # the band would reach beyond the capture's
            return None
        return next((packet for packet in packets if packet.ok), None)


def _bands(samples: Trace, rate: float, layout: Layout) -> list[float]:
    """The centres in Hz of the bands of the link's width that have the sharpest two edges."""
    spacing = layout.rate / layout.tones
    size = fft.next_fast_len(int(min(4 * rate / spacing, len(samples) / 8, 2**20)) + 1)
    half = round((np.ptp(layout.band) + spacing) / 2 / rate * size)
    side = max(half // 8, 1)
    if len(samples) < size or not 1 <= half < size / 2:
        return []
    pieces = (samples - samples.mean())[: len(samples) // size * size].reshape(-1, size)
    pieces = pieces / (abs(pieces).max() or 1) * np.hanning(size).astype(np.float32)
    power = (abs(fft.fft(pieces)) ** 2).mean(axis=0, dtype=float)
    level = np.log(power + 1e-3 * np.quantile(power, 0.9) + 1e-300)

    def mean(first: int, stop: int) -> Float[np.ndarray, " bins"]:
        sums = np.cumsum(np.roll(np.tile(level, 2), 1 - first))
        return (sums[stop - first :][:size] - sums[:size]) / (stop - first)

    lower = mean(-half, side - half) - mean(-half - side, -half)
    upper = mean(half - side + 1, half + 1) - mean(half + 1, half + side + 1)
    score = np.where(np.minimum(lower, upper) > _CONTRAST, lower + upper, 0)
    centres: list[float] = []
    while len(centres) < _MOST_BANDS and score[best := int(score.argmax())]:
        centres.append(float(fft.fftfreq(size, 1 / rate)[best]))
        score[np.arange(best - half, best + half) % size] = 0
    return centres
