"""Carriers that come and go, which the noise between the packets need not show."""

from functools import lru_cache

import numpy as np
from scipy import fft

from jaxrx.learning.blind.residuals import first_guess
from jaxrx.learning.em.interference import initial_interference
from jaxrx.noise import NoiseModel
from jaxrx.packets.windows import PacketWindows
from jaxrx.waveforms import Layout

_PEAK = 30  # times an OFDM symbol's median tone; fading and noise reach a third of that
_SHARE = 0.25  # of the OFDM symbols
_BACKGROUND, _TOP = 0.03, 1e4  # the model's, of the signal; its highest level, of the background


def has_carrier(windows: PacketWindows, layout: Layout, sensor: int) -> bool:
    """Whether a few tones stand far above their neighbours, in many of a packet's OFDM symbols."""
    tones = layout.used[np.argsort(layout.bins[layout.used])]
    powers = abs(fft.fft(windows.samples[0, sensor])[:, tones]) ** 2
    parts = np.array_split(powers, max(len(tones) // 32, 1), axis=1)
    ratios = [part.max(axis=1) / (np.median(part, axis=1) + 1e-12) for part in parts]
    return bool(np.mean(np.greater(ratios, _PEAK), axis=1).max() > _SHARE)


@lru_cache(8)
def with_any_carrier(tones: int) -> NoiseModel:
    """Impulses and narrowband interference of any size, for a signal of unit power on its tones."""
    return (
        first_guess(tones).scaled(_BACKGROUND).with_interference(initial_interference(_TOP, tones))
    )
