"""The noises of the paper's studies, with impulses 20 and 30 dB over the background, and two more.

"two-layer" adds bursts of interference, 15 to 45 dB over the background, on an eighth of the tones.
"simulated-mains" is made up in the manner of Nassar and others (2012), and is no measurement.
"""

from collections.abc import Callable

import numpy as np

from jaxrx.noise.interference import Interference
from jaxrx.noise.models import GaussianMixture, MarkovNoise, NoiseModel
from jaxrx.noise.periodic import PeriodicNoise


def _simulated_mains() -> PeriodicNoise:
    """Half a cycle of 60 Hz, in a band of 100 kHz: a lull, a loud stretch and a broad impulse."""

    def spectrum(*decibels: float) -> np.ndarray:
        """From the band's lower edge to its upper one."""
        places = np.linspace(-0.5, 0.5, len(decibels))
        return 10 ** (np.interp(np.fft.fftfreq(64), places, decibels) / 10)

    lull = GaussianMixture([1, 101], [0.99, 0.01], spectrum=spectrum(5, 0, -5))
    loud = GaussianMixture([50, 550], [0.98, 0.02], spectrum=spectrum(0, 4, 10, 0, -4, 4, -6, -8))
    impulse = GaussianMixture([500], [1], spectrum=spectrum(2, -2))
    return PeriodicNoise(100_000 / 120, [lull, loud, impulse], [0.7, 0.27, 0.03])


NOISE_PRESETS: dict[str, Callable[[], NoiseModel]] = {
    "awgn": lambda: GaussianMixture([1], [1]),
    "paper-iid": lambda: GaussianMixture([1, 101, 1001], [0.9, 0.07, 0.03]),
    "paper-bursty": lambda: MarkovNoise(
        [1, 101, 1001], [[0.989, 0.006, 0.005], [0.064, 0.857, 0.079], [0.183, 0.150, 0.667]]
    ),
    "two-layer": lambda: GaussianMixture(
        [1, 101, 1001],
        [0.97, 0.02, 0.01],
        interference=Interference(
            [0, 30, 1000, 30_000],
            [[0.99, 0.01, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.25, 0.65, 0.1], [0, 0, 0.4, 0.6]],
        ),
    ),
    "simulated-mains": _simulated_mains,
}
