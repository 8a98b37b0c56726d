import itertools

import jax
import numpy as np
import pytest

from jaxrx.noise import GaussianMixture, MarkovNoise, forward_backward, markov

TRANSITION = np.array([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.5, 0.0, 0.5]])
INITIAL = np.array([0.2, 0.5, 0.3])


def enumerate_paths(likelihoods, initial, transition):
    """The posterior, states by time, and the log-evidence, by summing over every path."""
    states, length = likelihoods.shape
    times, posterior = np.arange(length), np.zeros(likelihoods.shape)
    for path in map(np.array, itertools.product(range(states), repeat=length)):
        prior = initial[path[0]] * transition[path[:-1], path[1:]].prod()
        posterior[path, times] += prior * likelihoods[path, times].prod()
    return posterior / posterior.sum(axis=0), np.log(posterior[:, 0].sum())


@pytest.mark.parametrize("length", [1, 6])
def test_forward_backward_and_evidence_match_enumeration(length):
    likelihoods = np.random.default_rng(0).exponential(size=(3, 2, 2, length)) ** 3
    arguments = list(likelihoods), INITIAL, TRANSITION
    posterior = np.array(jax.jit(forward_backward)(*arguments))
    evidence = jax.jit(markov.log_evidence)(*arguments)
    for row, column in np.ndindex(2, 2):
        expected = enumerate_paths(likelihoods[:, row, column], INITIAL, TRANSITION)
        np.testing.assert_allclose(posterior[:, row, column], expected[0], atol=1e-5)
        np.testing.assert_allclose(evidence[row, column], expected[1], atol=1e-4)


def test_the_posterior_of_a_long_trace_ignores_a_factor_per_step():
    random = np.random.default_rng(1)
    likelihoods = random.exponential(size=(3, 2000))
    factors = 10 ** random.uniform(-12, 12, 2000)
    smooth = jax.jit(forward_backward)
    plain, scaled = (smooth(list(likelihoods * f), INITIAL, TRANSITION) for f in (1, factors))
    np.testing.assert_allclose(scaled, plain, atol=1e-5, equal_nan=False)


@pytest.mark.parametrize(
    "noise",
    [
        lambda: MarkovNoise([0.5, 30, 5e5], TRANSITION),
        lambda: GaussianMixture([0.5, 30, 5e5], INITIAL),
    ],
)
def test_a_model_s_log_likelihood_matches_enumeration(noise):
    noise = noise()
    samples = np.array([0, 0.3 + 1j, -5j, 900, 2, 0.1])
    variances = np.array([0.5, 30, 5e5])[:, None]
    densities = np.exp(-(abs(samples) ** 2) / variances) / (np.pi * variances)
    initial = np.asarray(noise.probabilities, float)
    transition = np.tile(initial, (3, 1)) if noise.transition is None else TRANSITION
    _, expected = enumerate_paths(densities, initial, transition)
    found = jax.jit(type(noise).log_likelihood)(noise, samples)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("rate", [1, 1e-7])
def test_the_stationary_distribution_is_the_eigenvector_however_slow_the_chain(rate):
    values, vectors = np.linalg.eig(TRANSITION.T)
    expected = vectors[:, values.real.argmax()].real
    slow = np.eye(3) + rate * (TRANSITION - np.eye(3))
    found = jax.jit(markov.stationary)(slow)
    np.testing.assert_allclose(found, expected / expected.sum(), rtol=1e-5)
