"""The noises of the paper's studies: impulses 20 and 30 dB over the background."""

from collections.abc import Callable

from jaxrx.noise.models import GaussianMixture, MarkovNoise, NoiseModel

NOISE_PRESETS: dict[str, Callable[[], NoiseModel]] = {
    "awgn": lambda: GaussianMixture([1], [1]),
    "paper-iid": lambda: GaussianMixture([1, 101, 1001], [0.9, 0.07, 0.03]),
    "paper-bursty": lambda: MarkovNoise(
        [1, 101, 1001], [[0.989, 0.006, 0.005], [0.064, 0.857, 0.079], [0.183, 0.150, 0.667]]
    ),
}
