import jax
import numpy as np
import pytest

from jaxrx import GaussianMixture, InputError, MarkovNoise
from jaxrx.noise import NOISE_PRESETS

LENGTH = 1 << 17


@jax.jit
def draw(noise):
    return noise.draw(jax.random.key(0), LENGTH)


@pytest.mark.parametrize("name", ["paper-iid", "paper-bursty"])
def test_draws_have_the_model_s_variances_and_transitions(name):
    noise = NOISE_PRESETS[name]()
    drawn = jax.device_get(draw(noise))
    rows = [noise.probabilities] * 3 if noise.transition is None else noise.transition
    for state, (variance, row) in enumerate(zip([1, 101, 1001], np.array(rows), strict=True)):
        samples = drawn.samples[drawn.states == state] / variance**0.5
        error = len(samples) ** -0.5
        assert np.mean(abs(samples) ** 2) == pytest.approx(1, abs=4 * error)
        assert np.mean(abs(samples) ** 4) == pytest.approx(2, abs=20 * error)
        assert abs(np.mean(samples**2)) < 5 * error  # circular
        following = np.bincount(drawn.states[1:][drawn.states[:-1] == state]) / len(samples)
        assert (abs(following - row) < 4 * error * np.sqrt(row * (1 - row))).all()


def test_a_chain_starts_in_its_stationary_distribution():
    noise = MarkovNoise([1, 10], [[0.999, 0.001], [0.003, 0.997]])
    first = jax.jit(jax.vmap(lambda key: noise.draw(key, 2).states[0]))
    share = np.mean(np.asarray(first(jax.random.split(jax.random.key(0), 4000))))
    assert share == pytest.approx(0.25, abs=4 * (0.25 * 0.75 / 4000) ** 0.5)


def test_the_paper_s_noises_share_one_marginal_distribution():
    marginal = NOISE_PRESETS["paper-bursty"]().memoryless()
    assert marginal.transition is None
    np.testing.assert_allclose(marginal.probabilities, [0.9, 0.07, 0.03], atol=2e-3)
    assert marginal.power == pytest.approx(marginal.background + marginal.impulse_power)


@pytest.mark.parametrize("power", [1e-24, 1.0, 1e24])
def test_scaling_keeps_the_shape(power):
    noise = NOISE_PRESETS["paper-iid"]().with_power(power)
    np.testing.assert_allclose(noise.variances, np.array([1, 101, 1001]) * power / 38, rtol=2e-5)


@pytest.mark.parametrize(("overlap", "ratio"), [(0.01, 1e-3), (0.35, 0.1), (3.0, 0.5)])
def test_class_a_has_middleton_s_moments(overlap, ratio):
    noise = GaussianMixture.class_a(overlap, ratio, power=2.0)
    variances, probabilities = np.array(noise.variances), np.array(noise.probabilities)
    assert probabilities[0] == pytest.approx(np.exp(-overlap), rel=1e-4)
    assert variances[0] == pytest.approx(2 * ratio / (1 + ratio), rel=1e-4)
    assert probabilities @ variances == pytest.approx(2, rel=1e-4)
    excess = 1 / (overlap * (1 + ratio) ** 2)
    assert probabilities @ variances**2 == pytest.approx(4 * (1 + excess), rel=1e-3)


def test_gradients_are_finite_with_equal_variances_and_impossible_transitions():
    noise = MarkovNoise([1, 1, 1e6], [[1, 0, 0], [0, 1, 0], [0.5, 0, 0.5]])
    samples = np.array([0, 1e4, 1j, 0])
    value, gradient = jax.jit(jax.value_and_grad(lambda n: n.log_likelihood(samples)))(noise)
    assert all(np.isfinite(leaf).all() for leaf in [value, *jax.tree.leaves(gradient)])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GaussianMixture([], []), "number of states is 0"),
        (lambda: GaussianMixture(range(1, 34), [1 / 33] * 33), "limit of 32"),
        (lambda: GaussianMixture([2, 1], [0.5, 0.5]), "ascending"),
        (lambda: GaussianMixture([0, 1], [0.5, 0.5]), "positive"),
        (lambda: GaussianMixture([1, np.nan], [0.5, 0.5]), "finite"),
        (lambda: GaussianMixture([1e-40], [1]), "rescale"),
        (lambda: GaussianMixture(["loud"], [1]), "real numbers"),
        (lambda: GaussianMixture(np.array([1 + 1j]), [1]), "real numbers"),
        (lambda: GaussianMixture([1, 2], [1]), "shape"),
        (lambda: GaussianMixture([1, 2], [1.5, -0.5]), "negative"),
        (lambda: GaussianMixture([1, 2], [0.5, 0.4]), "sum to 1"),
        (lambda: GaussianMixture([1], [1], spectrum=[0, -3]), "linear powers"),
        (lambda: MarkovNoise([1, 2], [[0.9, 0.2], [0.1, 0.8]]), "each row"),
        (lambda: MarkovNoise([1, 2], [[0.9, 0.1], [1]]), "regular array"),
        (lambda: GaussianMixture.class_a(0, 0.1), "positive overlap"),
        (lambda: GaussianMixture.class_a(100, 0.1), "limit of 32"),
    ],
)
def test_a_wrong_model_is_refused_with_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()
