"""The noises of the paper's studies, with impulses 20 and 30 dB over the background, and one more.

"two-layer" adds bursts of interference, 15 to 45 dB over the background, on an eighth of the tones.
"""

from collections.abc import Callable

from jaxrx.noise.interference import Interference
from jaxrx.noise.models import GaussianMixture, MarkovNoise, NoiseModel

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
}
