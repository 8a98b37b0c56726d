import jax
import numpy as np
import pytest

import jaxrx
from jaxrx.noise import Interference

MOVES = [[0.99, 0.01], [0.09, 0.91]]


def test_samples_have_the_models_power_on_its_share_of_the_tones():
    noise = jaxrx.GaussianMixture([2], [1], interference=Interference([0, 1000], MOVES))
    samples = np.asarray(jax.jit(lambda key: noise.sample(key, 2**19))(jax.random.key(0)))
    assert np.mean(abs(samples) ** 2) == pytest.approx(float(noise.power), rel=0.15)
    window = np.hanning(256) / np.sqrt(np.sum(np.hanning(256) ** 2))
    tones = abs(np.fft.fft(samples.reshape(-1, 256) * window)) ** 2
    assert 0.08 < np.mean(tones > 100) < 0.2


@pytest.mark.parametrize("tones", [64, 100, 4096])
def test_a_burst_keeps_its_share_and_its_bandwidth_in_a_dft_of_any_size(tones):
    layer = Interference([0, 1000], MOVES)
    moves = np.asarray(layer.transition_for(tones))
    np.testing.assert_allclose([0.9, 0.1] @ moves, [0.9, 0.1], rtol=1e-4)
    assert 1 / moves[1, 0] / tones == pytest.approx(1 / 0.09 / 256, rel=0.2)


def test_interference_as_background_keeps_the_power_and_the_impulses():
    noise = jaxrx.load_noise("two-layer")
    plain = noise.one_layer()
    assert plain.interference is None
    np.testing.assert_allclose(plain.power, noise.power, rtol=1e-5)
    np.testing.assert_allclose(plain.impulse_variances, noise.impulse_variances, rtol=1e-5)


@pytest.mark.parametrize(
    ("levels", "moves", "cause"),
    [
        ([1, 10], MOVES, "start with 0"),
        ([0, -3], MOVES, "start with 0"),
        ([0], [[1]], "number of levels"),
        ([0, 1, 2], MOVES, "to match 3 levels"),
    ],
)
def test_mistakes_are_named(levels, moves, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        Interference(levels, moves)
