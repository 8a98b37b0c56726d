import jax
import numpy as np
import pytest

import jaxrx
from jaxrx.link import Multipath
from jaxrx.link.convolution import convolve
from jaxrx.link.multipath import draw_taps


@pytest.mark.parametrize("count", [1, 5, 60], ids=["one tap", "direct", "by FFT"])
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


class Rician(jaxrx.Channel):
    """A line of sight and two scattered paths, which the prior may misdescribe."""

    profile_told: tuple = (0.1, 0.0, 0.26)
    mean_told: tuple = (0.8,)

    def draw(self, key, times):
        return (
            jax.random.normal(key, (1, 3), complex) * np.sqrt([0.1, 0, 0.26]) + np.eye(3)[0] * 0.8
        )

    def prior(self):
        return jaxrx.TapPrior(self.profile_told, mean=self.mean_told)


class Turning(Rician):
    def draw(self, key, times):
        return super().draw(key, times) * np.exp(2j * np.pi * times / 400)[:, None]


class Shapeless(Rician):
    def draw(self, key, times):
        return super().draw(key, times)[0]


class Unseeded(Rician):
    def draw(self, key, times):
        return super().draw(key, times) * np.exp(1j * np.random.default_rng().random())


@pytest.mark.parametrize(
    "channel",
    [Multipath(), Multipath(None, (2.0, 1.0), True), Multipath((1, 1j), (1, 1)), Rician()],
)
def test_channels_keep_the_contract(channel):
    jaxrx.check_channel(channel, tones=16)


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (Rician(mean_told=(2,)), "every SNR would be off by -6"),
        (Rician(profile_told=(0.1, 0.26, 0)), "does not describe its draws"),
        (Turning(), "how fast they move"),
        (Shapeless(), r"shape \(3,\)"),
        (Unseeded(), "same key"),
        (Rician, "instance of a subclass"),
    ],
)
def test_a_broken_channel_is_told_how(channel, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.check_channel(channel, tones=16)


def test_a_run_meets_the_taps_of_each_moment_whether_real_or_complex():
    key, time = jax.random.key(0), np.arange(1003)
    sent = np.exp(2j * np.pi * 0.2 * time) * np.hanning(1003)
    taps = np.asarray(Turning().draw(key, time))
    expected = taps[:, 0] * sent + taps[:, 2] * np.pad(sent, (2, 0))[:-2]
    run = jax.jit(lambda samples: Turning().apply(key, samples))
    np.testing.assert_allclose(run(sent), expected, atol=5e-3)
    np.testing.assert_allclose(run(sent.real), expected.real, atol=5e-3)
    with pytest.raises(jaxrx.InputError, match="only aligned frames"):
        Multipath(None, (1.0,), True).apply(key, sent)
