import jax
import numpy as np
import pytest

import jaxrx
from jaxrx.learning.em.blocks import Blocks


def sample(name, length=2**14):
    noise = jaxrx.load_noise(name)
    return np.asarray(jax.jit(lambda key: noise.sample(key, length))(jax.random.key(0)))


def test_a_fit_tells_interference_from_impulses_in_any_unit():
    truth, trace = jaxrx.load_noise("two-layer"), sample("two-layer")
    fit = jaxrx.fit_noise(1e-6 * trace)
    found = fit.noise.scaled(1e12)
    assert fit.interference_gain > 1
    assert float(found.background) == pytest.approx(1, rel=0.3)
    assert float(found.impulse_power) == pytest.approx(float(truth.impulse_power), rel=0.5)
    drawn = np.mean(abs(trace) ** 2) - float(truth.background + truth.impulse_power)
    assert float(found.interference_power) == pytest.approx(drawn, rel=0.1)


def test_a_steady_colour_is_no_interference():
    noise = jaxrx.GaussianMixture([1, 100, 1000], [0.9, 0.07, 0.03], spectrum=[8, 4, 1, 1, 1, 4])
    trace = np.asarray(jax.jit(lambda key: noise.sample(key, 2**14))(jax.random.key(0)))
    assert not Blocks.of(trace).are_white()
    assert jaxrx.fit_noise(trace).noise.interference is None


def test_the_layer_can_be_declined():
    assert jaxrx.fit_noise(sample("two-layer"), interference=False).noise.interference is None


@pytest.mark.parametrize("name", ["awgn", "paper-bursty"])
def test_white_noise_is_not_searched(name):
    assert Blocks.of(sample(name)).are_white()


def test_blocks_lie_between_gaps_and_keep_the_rare_loud_ones():
    trace = np.tile(np.append(np.ones(100, complex), np.nan), 3000)
    trace[101 * 1234] = 50
    blocks = Blocks.of(trace)
    assert blocks.samples.shape[1] == 64
    assert blocks.weights.sum() == pytest.approx(3000)
    assert blocks.weights[blocks.samples[:, 0] == 50].tolist() == [1]
    assert Blocks.of(trace[:1000]) is None
