"""The linear steps and the denoiser against the dense formulas."""

import jax
import numpy as np
import pytest

import jaxrx
from jaxrx.inference.coupling import couple
from jaxrx.inference.denoiser import denoise
from jaxrx.inference.ep import smooth
from jaxrx.inference.observation import Belief, Observation


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def cavity(mean, variance, precision, natural_mean):
    """A marginal with its own site divided out."""
    left = 1 / (1 / variance - precision)
    return left * (mean / variance - natural_mean), left


@pytest.mark.parametrize("taps", [3, 20])
def test_the_channel_step_is_the_taps_posterior_less_each_site(taps):
    rng, tones = np.random.default_rng(0), 48
    profile = np.geomspace(1, 0.1, taps) / np.geomspace(1, 0.1, taps).sum()
    precision = rng.uniform(0, 20, (2, tones)) * (rng.random(tones) < 0.8)
    natural_mean = complex_normal(rng, 2, tones) * precision
    link = jaxrx.Link(tones=tones, cyclic_prefix=taps, pilots=[0], power_delay_profile=profile)
    observation = Observation(
        *[None] * 5, link.grid, link.constellation, link.channel.prior(), link.windows
    )
    found = jax.jit(smooth)(observation, precision, natural_mean)

    steering = np.fft.fft(np.eye(tones))[:, :taps]
    for row, site in enumerate(zip(precision, natural_mean, strict=True)):
        inverse = np.diag(1 / profile) + steering.conj().T * site[0] @ steering
        covariance = steering @ np.linalg.solve(inverse, steering.conj().T)
        mean, variance = cavity(covariance @ site[1], np.diag(covariance).real, *site)
        np.testing.assert_allclose(found.mean[row], mean, atol=2e-3)
        np.testing.assert_allclose(found.variance[row], variance, rtol=2e-3)


@pytest.mark.parametrize("burst", [5, 20])
def test_the_solve_on_a_burst_is_the_full_posterior(burst):
    rng, size = np.random.default_rng(0), 48
    tones = Belief(complex_normal(rng, size), rng.uniform(0.05, 2, size))
    samples = Belief(complex_normal(rng, size) / 10, np.full(size, 0.01))
    samples.variance[9 : 9 + burst] = rng.uniform(1, 30, burst)
    on_tones, on_samples = jax.jit(couple, static_argnums=2)(tones, samples, (8, 24), 0.02)

    dft = np.fft.fft(np.eye(size), norm="ortho")
    covariance = np.linalg.inv(np.diag(1 / samples.variance) + dft.conj().T / tones.variance @ dft)
    natural = [site.mean / site.variance for site in (tones, samples)]
    mean = covariance @ (dft.conj().T @ natural[0] + natural[1])
    spread = np.diag(dft @ covariance @ dft.conj().T).real
    expected = cavity(dft @ mean, spread, 1 / tones.variance, natural[0])
    np.testing.assert_allclose([on_tones.mean, on_tones.variance], expected, atol=2e-3)
    expected = cavity(mean, np.diag(covariance).real, 1 / samples.variance, natural[1])
    found = np.array([on_samples.mean, on_samples.variance])
    np.testing.assert_allclose(
        found[:, 9 : 9 + burst], np.array(expected)[:, 9 : 9 + burst], atol=5e-3
    )


def test_the_denoiser_gives_the_mixtures_posterior_moments():
    noise, variance = jaxrx.GaussianMixture([1, 21, 501], [0.8, 0.15, 0.05]), 3.0
    look = complex_normal(np.random.default_rng(0), 30) * np.geomspace(0.1, 30, 30)
    gain, spread = jax.jit(denoise)(noise, look, variance)

    impulses = np.array([[0], [20], [500]])
    weights = [[0.8], [0.15], [0.05]] * np.exp(-(abs(look) ** 2) / (impulses + variance))
    weights /= impulses + variance
    weights /= weights.sum(axis=0)
    gains = impulses / (impulses + variance)
    mean = (weights * gains).sum(axis=0) * look
    second = (weights * (gains * variance + abs(gains * look) ** 2)).sum(axis=0)
    np.testing.assert_allclose(gain * look, mean, rtol=1e-4)
    np.testing.assert_allclose(spread, second - abs(mean) ** 2, rtol=1e-4)
