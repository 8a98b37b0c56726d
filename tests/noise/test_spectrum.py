import jax
import numpy as np
import pytest

from jaxrx import GaussianMixture

SPECTRUM = 1 / abs(1 - 0.9j * np.exp(-2j * np.pi * np.arange(64) / 64)) ** 2  # peak at +1/4
FRAMES = 2000


@pytest.mark.parametrize("tones", [16, 100])
def test_each_tone_of_a_draw_has_the_stated_background_plus_white_impulses(tones):
    noise = GaussianMixture([2, 3], [0.9, 0.1], spectrum=SPECTRUM)

    @jax.jit
    def drawn_and_stated(noise):
        keys = jax.random.split(jax.random.key(0), FRAMES)
        return jax.vmap(lambda key: noise.sample(key, tones))(keys), noise.tone_background(tones)

    frames, background = jax.device_get(drawn_and_stated(noise))
    measured = np.mean(abs(np.fft.fft(frames, norm="ortho")) ** 2, axis=0)
    assert background.argmax() == tones // 4
    assert background.mean() == pytest.approx(2, rel=1e-4)
    np.testing.assert_allclose(measured, background + 0.1, rtol=5 * FRAMES**-0.5)


def test_a_flat_spectrum_and_none_are_both_white():
    background = jax.jit(lambda noise: noise.tone_background(16))
    for spectrum in (None, [5, 5, 5]):
        noise = GaussianMixture([2], [1], spectrum=spectrum)
        np.testing.assert_allclose(background(noise), 2, rtol=1e-5)
