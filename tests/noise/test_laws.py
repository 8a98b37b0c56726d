"""The named laws, held against SciPy and their own definitions."""

import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrx

sample = eqx.filter_jit(lambda noise: noise.sample(jax.random.key(1), 200_000))


@pytest.mark.filterwarnings("ignore:at alpha = 0.5")
@pytest.mark.parametrize("alpha", [0.5, 1, 1.5, 1.9, 2])
def test_alpha_stable_noise_is_scipy_s_law_in_every_direction(alpha):
    noise = jaxrx.load_noise(f"alpha-stable:alpha={alpha}").scaled(7.0)
    samples, dispersion = np.asarray(sample(noise), complex), float(noise.dispersion)
    places = np.array([-300, -20, -3, -0.5, 1, 2, 10])
    expected = stats.levy_stable.cdf(places, alpha, 0)
    for angle in (0, 0.8, np.pi / 2):
        projection = (samples * np.exp(-1j * angle)).real / dispersion ** (1 / alpha)
        found = (projection[:, None] < places).mean(axis=0)
        assert (abs(found - expected) < 4.5 * np.sqrt(expected * (1 - expected) / 2e5) + 1e-5).all()
        for omega in (0.3, 1.0):
            assert np.cos(omega * projection).mean() == pytest.approx(
                np.exp(-(omega**alpha)), abs=0.006
            )
    geometric = np.exp(np.euler_gamma + np.log(abs(samples) ** 2).mean())
    assert geometric == pytest.approx(7, rel=0.04) and noise.geometric_power == pytest.approx(7)
    assert noise.has_finite_power == (alpha == 2)


@pytest.mark.parametrize("alpha", [1, 1.5, 1.9])
def test_the_receivers_mixture_has_the_density_of_the_characteristic_function(alpha):
    noise = jaxrx.AlphaStableNoise(alpha)
    variances, shares = np.asarray(noise.variances), np.asarray(noise.probabilities)
    omega = np.linspace(0, 60, 60_001)
    transform = omega * np.exp(-float(noise.dispersion) * omega**alpha) / (2 * np.pi)
    for radius in (0.3, 1, 2, 4, 10):
        exact = integrate.simpson(transform * special.j0(omega * radius), x=omega)
        mixture = (shares / np.pi / variances * np.exp(-(radius**2) / variances)).sum()
        assert mixture == pytest.approx(exact, rel=0.15)


def test_float32_s_error_floor_is_announced():
    with pytest.warns(UserWarning, match="JAX_ENABLE_X64"):
        jaxrx.AlphaStableNoise(0.7)


def test_the_mixtures_have_their_parameters():
    noise = jaxrx.load_noise("bernoulli-gaussian:probability=0.01,ratio_db=20")
    assert noise.impulse_variances[1] / noise.background == pytest.approx(100, rel=1e-5)
    assert (noise.probabilities[1], noise.power) == pytest.approx((0.01, 1), rel=1e-5)
    noise = jaxrx.load_noise("Class-A: overlap=0.1, gaussian-ratio=0.01", power=3)
    assert noise.background / noise.impulse_power == pytest.approx(0.01, rel=1e-4)
    assert (noise.probabilities[0], noise.power) == pytest.approx((np.exp(-0.1), 3), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("class-a", "needs a value for overlap and gaussian_ratio; for example"),
        ("class-b:overlap=1", "did you mean 'class-a'"),
        ("alpha-stabel", "did you mean 'alpha-stable'"),
        ("alpha-stable:alfa=1", "did you mean 'alpha'"),
        ("alpha-stable:1.5", "KEY=NUMBER"),
        ("alpha-stable:alpha=nan", "finite number"),
        ("alpha-stable:alpha=2.1", "from 0.5 to 2"),
        ("alpha-stable:alpha=1,alpha=2", "given twice"),
        ("alpha-stable:alpha=1,states=2.5", "whole number"),
        ("bernoulli-gaussian:probability=2,ratio_db=3", "from 0 to 1"),
        ("class-a:overlap=1,gaussian_ratio=1,power=-1", "positive"),
    ],
)
def test_a_mistake_in_a_law_is_named(text, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.load_noise(text)


def test_a_file_holds_a_law(tmp_path):
    path = tmp_path / "noise.json"
    jaxrx.save_noise(path, jaxrx.AlphaStableNoise(1.5, power=2))
    stored = Path(__file__).parents[1] / "samples" / "noise-v3.json"
    assert json.loads(path.read_text()) == json.loads(stored.read_text())
    assert eqx.tree_equal(jaxrx.load_noise(stored), jaxrx.AlphaStableNoise(1.5, power=2))
    path.write_text('{"law": "class-a", "overlap": 0.1, "gaussian_ratio": 1, "site": "lab"}')
    assert eqx.tree_equal(jaxrx.load_noise(path, overlap=1), jaxrx.GaussianMixture.class_a(1, 1))
    path.write_text('{"law": "a note of mine", "variances": [2], "probabilities": [1]}')
    assert jaxrx.load_noise(path).power == pytest.approx(2)
