import numpy as np
import pytest


class Traces:
    """Seeded noise from NumPy, independent of the models that are being learned."""

    def __init__(self):
        self.random = np.random.default_rng(0)

    def gaussian(self, length=40_000):
        return self.random.normal(size=2 * length, scale=0.5**0.5).view(complex)

    def impulses(self, length=40_000):
        """10% of the samples, 20 and 30 dB over a background of one."""
        variances = self.random.choice([0, 100, 1000], length, p=[0.9, 0.07, 0.03])
        return self.gaussian(length) * variances**0.5

    def iid(self, length=40_000):
        return self.gaussian(length) + self.impulses(length)

    def bursts(self, on, off, length=40_000):
        """Impulses of variance 400, which are on and off for these mean times."""
        runs = self.random.geometric([1 / off, 1 / on], (3 * length // (on + off) + 20, 2)).ravel()
        return 20 * np.repeat(np.arange(len(runs)) % 2, runs)[:length] * self.gaussian(length)


@pytest.fixture
def traces():
    return Traces()
