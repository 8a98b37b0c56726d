import numpy as np
import pytest

import jaxrx
from jaxrx.captures.capture import BLOCK


def curves(axes):
    return {line.get_label(): line.get_data() for line in axes.lines}


def test_the_trace_shows_every_impulse_and_the_spectrum_a_tone():
    count = BLOCK + 5000
    samples = np.random.default_rng(0).normal(size=count) + np.cos(np.pi / 4 * np.arange(count))
    samples[[BLOCK - 1, BLOCK]] = 50, -70
    trace, spectrum, *_ = jaxrx.plot_capture(samples).axes
    time, values = trace.lines[0].get_data()
    assert (values.max(), values.min()) == (50, -70)
    assert time[values.argmin()] == pytest.approx(BLOCK, abs=count / 1000)
    frequency, level = spectrum.lines[0].get_data()
    assert (frequency.min(), frequency[level.argmax()]) == (0, 1 / 8)
    assert np.median(level) == pytest.approx(10 * np.log10(1 / 1.5), abs=0.3)


@pytest.mark.parametrize("is_complex", [False, True])
def test_gaussian_noise_follows_the_gaussian_tail(is_complex):
    samples = 3 + 1e-4 * np.random.default_rng(0).normal(size=(40_000, 2)) @ [1, 1j]
    tail = curves(jaxrx.plot_capture(samples if is_complex else samples.real).axes[2])
    (_, seen), (_, gaussian) = tail["capture"], tail["Gaussian"]
    np.testing.assert_allclose(seen, gaussian[: len(seen)], atol=0.01)


def test_a_true_model_follows_the_tail():
    random = np.random.default_rng(0)
    variances = random.choice([2e-6, 5e-4], 40_000, p=[0.9, 0.1])
    samples = np.sqrt(variances / 2) * (random.normal(size=(40_000, 2)) @ [1, 1j])
    model = jaxrx.GaussianMixture([2e-6, 5e-4], [0.9, 0.1])
    tail = curves(jaxrx.plot_capture(samples, model).axes[2])
    (_, seen), (_, expected) = tail["capture"], tail["noise model"]
    np.testing.assert_allclose(seen, expected[: len(seen)], atol=0.01)


def test_the_spectrogram_shows_a_burst_at_its_time_and_frequency():
    time = np.arange(100_000)
    samples = np.random.default_rng(0).normal(size=(len(time), 2)) @ [1, 1j]
    samples += 30 * np.exp(0.5j * np.pi * time) * (abs(time - 70_000) < 500)
    (image,) = jaxrx.plot_capture(samples, jaxrx.load_noise("two-layer")).axes[3].images
    levels, (start, end, low, high) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    assert start + (end - start) * column / levels.shape[1] == pytest.approx(70_000, abs=800)
    assert low + (high - low) * row / levels.shape[0] == pytest.approx(0.25, abs=0.01)
