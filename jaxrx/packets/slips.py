"""Samples that a recorder dropped or repeated: finding the next frame, and telling which it was."""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxrx.packets.baseband import Baseband
from jaxrx.packets.delay import PhaseErrors
from jaxrx.packets.windows import Synchronisation
from jaxrx.waveforms import Layout

_MOST_WINDOWS = 25  # that a search tries, through one OFDM symbol
_MOST_PEAKS = 5  # of a search, among which the decoder chooses
_SHORT = 1 / 8  # of a frame; a delay under this is not put down to a drop of all the rest
_COPY, _SILENCE = 0.8, 0.25  # the least correlation of the one, and the most power of the other


def likely_jumps(
    layout: Layout, symbols: int, errors_at: Callable[[float], PhaseErrors]
) -> list[float]:
    """By how much a frame of so many OFDM `symbols` may be late or early.

    `errors_at` gives its phases if it is cut late by so much.
    """
    clean = max(min(layout.prefix, layout.tones / 4), 1)  # by which a window may be off
    count = min(math.ceil(layout.period / clean), _MOST_WINDOWS) | 1
    width, peaks = layout.period / count, []
    for centre in width * (np.arange(count + 1) - count // 2):
        if len((errors := errors_at(centre)).levers):
            step = 0.5 / (np.ptp(errors.levers) + 1e-9)
            fits = abs(errors.sums(-width / 2, step, int(width / step) + 2))
            peaks.append((fits.max(), centre - width / 2 + step * fits.argmax()))
    jumps = [jump for _, jump in sorted(peaks, reverse=True)[:_MOST_PEAKS]]
    reach = min(symbols // 2, _MOST_PEAKS)  # the phases do not say which symbol begins the frame
    others = [each for each in range(-reach, reach + 1) if each]
    return sorted(jumps) + [best + layout.period * each for best in jumps[:1] for each in others]


def frames_lost(
    baseband: Baseband, place: Synchronisation, start: float, gap: float, length: float
) -> int:
    """How many frames of this `length` were sent in a `gap` between two decoded ones.

    The gap follows the frame at `start`. What it has beyond whole frames is what a drop left of
    another, unless it is short, silent or a copy of the samples before it.
    """
    whole, extra = divmod(max(gap, 0), length)
    if extra < _SHORT * length:
        return int(whole)
    times = np.arange(int(2 * length + min(gap, 2 * length)))
    origins, window = np.full_like(place.origins, round(start)), int(0.8 * extra) + 1
    now, before = (
        baseband.resample(origins, times, np.full(len(times), -lag))[place.best]
        for lag in (0, extra)
    )
    power, earlier, product = (
        uniform_filter1d(each, window)
        for each in (abs(now) ** 2, abs(before) ** 2, now * before.conj())
    )
    is_copy = (abs(product) > _COPY * (power + earlier) / 2).any()
    return int(whole) + (not (is_copy or power.min() < _SILENCE * np.median(power)))
