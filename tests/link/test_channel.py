import jax
import numpy as np
import pytest

from jaxrx.link.channel import convolve, draw_taps


@pytest.mark.parametrize("count", [1, 5, 20], ids=["one tap", "direct", "by FFT"])
def test_each_symbol_has_its_own_taps_and_spills_into_the_next(count):
    random = np.random.default_rng(0)
    blocks = random.normal(size=(3, 24, 2)) @ [1, 1j]
    taps = random.normal(size=(3, count, 2)) @ [1, 1j]
    expected = np.zeros(3 * 24 + count - 1, complex)
    for index in range(3):
        expected[24 * index :][: 24 + count - 1] += np.convolve(blocks[index], taps[index])
    np.testing.assert_allclose(jax.jit(convolve)(blocks, taps).ravel(), expected[:72], atol=2e-5)


def test_taps_are_independent_circular_gaussians_with_the_profile():
    profile, count = [0.6, 0.0, 0.3, 0.1], 40_000
    taps = np.asarray(jax.jit(lambda key: draw_taps(key, profile, count))(jax.random.key(0)))
    tolerance = 4 * 0.6 * np.sqrt(2 / count)
    np.testing.assert_allclose(taps.conj().T @ taps / count, np.diag(profile), atol=tolerance)
    np.testing.assert_allclose(taps.T @ taps / count, 0, atol=tolerance)
    faded = np.mean(abs(taps[:, 0]) ** 2 < 0.06)
    assert faded == pytest.approx(1 - np.exp(-0.1), abs=4 * np.sqrt(0.1 / count))
