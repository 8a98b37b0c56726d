import numpy as np
import pytest
from scipy.signal import lfilter

from jaxrx import PeriodicNoise, fit_noise
from jaxrx.learning.blind.mains import MainsLearner
from jaxrx.learning.em.cycle import find_cycle


def mains(period, length, seed=0):
    """White noise, 20 dB louder and low-pass for 30% of a period that drifts by 0.2%."""
    random = np.random.default_rng(seed)
    white = random.normal(scale=0.5**0.5, size=2 * length).view(complex)
    phases = (np.cumsum(np.linspace(0.998, 1.002, length)) / period + random.random()) % 1
    return np.where(phases < 0.3, lfilter([6], [1, -0.8], white), white), phases


def test_a_fit_finds_the_period_and_the_regions_across_two_recordings():
    fit = fit_noise([mains(400, 30_000, seed)[0] * 1e-3 for seed in (0, 1)], interference=False)
    assert isinstance(fit.noise, PeriodicNoise) and not fit.warnings
    assert float(fit.noise.period) == pytest.approx(400, rel=5e-4)
    second, first = np.argsort(fit.noise.shares)[-2:]
    quiet, loud = fit.noise.regions[first], fit.noise.regions[second]
    np.testing.assert_allclose(np.sort(fit.noise.shares)[-2:], [0.3, 0.7], atol=0.02)
    np.testing.assert_allclose([quiet.power, loud.power], [1e-6, 1e-4], rtol=0.06)
    assert quiet.spectrum is None and loud.spectrum[0] > 30 * loud.spectrum.min()
    entropy = 1 + np.log(np.pi * 1e-6) + 0.3 * np.log(100)
    assert fit.held_out_log_likelihood == pytest.approx(-entropy, abs=0.04)


@pytest.mark.parametrize(("rate", "hertz"), [(8e3, 120), (48e3, 50), (1e5, 60), (5e5, 100)])
def test_the_phase_is_followed_under_a_signal_and_across_gaps(rate, hertz):
    noise, phases = mains(rate / hertz, int(60 * rate / hertz))
    noise += 4 * np.exp(2j * np.pi * np.random.default_rng(2).random(len(noise)))
    noise[np.arange(len(noise)) * hertz / rate % 7.3 < 2] = np.nan
    error = np.exp(2j * np.pi * (find_cycle(noise, rate).phases - phases))
    assert np.std(np.angle(error / error.mean())) / (2 * np.pi) < 0.008 + hertz / rate


def test_a_period_that_is_not_the_mains_is_left_alone():
    assert find_cycle(mains(400, 30_000)[0], 400 * 80) is None


def test_under_packets_only_the_known_noise_shapes_the_model():
    noise, _ = mains(400, 40_000)
    learner = MainsLearner(noise + 3 * np.exp(1j * np.arange(len(noise)) ** 2), 700, 400 * 100)
    starts = np.arange(0, len(noise) - 64, 150)
    learner.add(noise[starts[:, None] + np.arange(64)], starts + 700.0)
    found = learner.fit()
    assert float(found.regions[found.shares.argmax()].power) == pytest.approx(1, rel=0.1)
    assert float(found.power) == pytest.approx(30.7, rel=0.1)
