"""What the path did to one packet, measured on its first known OFDM symbols."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import uniform_filter1d

from jaxrx.packets.baseband import Baseband
from jaxrx.packets.stream import front_end
from jaxrx.packets.windows import cut, median, used_tones
from jaxrx.waveforms import Waveform
from jaxrx.waveforms.known import runs

LEAD = 2  # OFDM symbols
_LIMIT = 6.0  # times the median power; what a receiver for impulses would take out lies above
_SPILL = 2  # samples to either side of the prefix that count as in it
_CHANCE = 4.0  # standard deviations that noise does not reach
_DECAYS = np.geomspace(0.03, 1.5, 30)  # time constants to try, in lengths of the DFT
_PARTS = 24  # of the band, over each of which a spectrum is smoothed


class PathMeasurement(NamedTuple):
    """Powers are on a tone, relative to all the signal that arrives.

    Attributes:
        gains: the signal's spectrum on the used tones, from the lowest frequency.
        noise: without the echoes and the strongest impulses.
        late: the share of the signal that arrives after the cyclic prefix.
        decay: the time constant of that share's power, in seconds.
    """

    gains: Float[np.ndarray, " used"]
    noise: float
    late: float
    decay: float


class _Figures(NamedTuple):
    """Of one packet, relative to the signal that stays on its own tone and OFDM symbol."""

    gains: Float[np.ndarray, " used"]
    error: float  # what differs from one known symbol to the next: noise, and the echoes' leakage
    before: float  # the power just before the packet
    late: float  # what stays of the echoes after the prefix
    decay: float  # as their profile shows it, in DFTs


def measure_path(waveform: Waveform, basebands: Iterable[Baseband]) -> PathMeasurement | None:
    """From the packet that starts `LEAD` OFDM symbols into each of the `basebands`.

    The profile shows only a DFT's length of the echoes. The noise that the packets have, over what
    there is before the quietest, shows the rest. The result is None if no tone is known twice.
    """
    each = [found for baseband in basebands if (found := _figures(waveform, baseband))]
    if not each:
        return None
    gains, error, _, late, decay = (np.median(column, axis=0) for column in zip(*each, strict=True))
    leakages = late / (1 / leaking_share(_DECAYS) - 1)
    leaked = max(np.interp(decay, _DECAYS, leakages), error - min(x.before for x in each))
    leaked = min(leaked, leakages[-1], 0.99 * error)
    decay = np.interp(leaked, leakages, _DECAYS) * waveform.layout.tones / waveform.layout.rate
    total = 1 + leaked
    return PathMeasurement(gains, (error - leaked) / total, min((late + leaked) / total, 1), decay)


def _figures(waveform: Waveform, baseband: Baseband) -> _Figures | None:
    layout, known = waveform.layout, waveform.known
    rows = runs(known.times, layout.period)[0]
    rows = rows[known.tones[rows].all(axis=1)]
    detector, synchronise = front_end(waveform, True)
    margin, reach = detector.margin, int((LEAD + 1) * layout.period)
    found = detector(baseband.read(-margin, 2 * margin + reach), -margin)
    places = synchronise(baseband, [each for each in found if abs(each.start) < reach][-1:])
    if len(rows) < 2 or not places:
        return None

    def tones_at(times: np.ndarray) -> Complex[np.ndarray, "rows used"]:
        windows = cut(baseband, places, times)
        powers = abs(windows.samples) ** 2 + 1e-30
        limited = windows.samples * np.minimum(_LIMIT * median(powers) / powers, 1) ** 0.5
        return used_tones(windows._replace(samples=limited), layout, False)[0, places[0].best]

    heard, sent, bins = tones_at(known.times[rows]), known.tones[rows], layout.bins[layout.used]
    energy = (abs(sent) ** 2).sum(axis=0)
    response = (heard * sent.conj()).sum(axis=0) / energy
    errors = (abs(heard - response * sent) ** 2).sum(axis=0) / (len(heard) - 1)
    steady = (abs(response) ** 2 - errors / energy)[np.argsort(bins)]
    unit = max(steady.mean(), 1e-3 * errors.mean()) + 1e-30
    spectrum = np.zeros(layout.tones, complex)
    spectrum[bins % layout.tones] = response
    floor = np.mean(errors / energy) / layout.tones
    profile = abs(fft.ifft(spectrum)) ** 2 * layout.tones / len(bins) - floor
    late, decay = _tail(profile[int(layout.prefix) + 1 + _SPILL : -_SPILL], floor, layout.tones)
    gains = np.maximum(uniform_filter1d(steady / unit, max(len(bins) // _PARTS, 1)), 1e-6)
    before = np.inf
    if places[0].origin > layout.period:
        before = np.mean(abs(tones_at(np.array([-layout.tones - _SPILL]))) ** 2) / unit
    return _Figures(gains, errors.mean() / unit + 1e-6, before, late / unit, decay)


def _tail(profile: Float[np.ndarray, " delays"], floor: float, tones: int) -> tuple[float, float]:
    """The energy of a `profile` beyond the prefix, if it stands out, and its time constant.

    Of an echo that is late by x DFTs, only the share (1 − x)² stays on its own tone and symbol.
    """
    late = np.arange(len(profile)) / tones
    shapes = np.exp(-late / _DECAYS[:, None]) * (1 - late) ** 2
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
    best = (fits := shapes @ profile).argmax()
    if fits[best] < _CHANCE * floor:
        return 0.0, _DECAYS[0]
    return max(fits[best] * shapes[best].sum(), profile.sum()), _DECAYS[best]


def leaking_share(decay: Any) -> Any:
    """Of echoes after the prefix, with a time constant of `decay` DFTs, what becomes noise."""
    return 2 * decay + 2 * decay**2 * np.expm1(-1 / decay)
