from itertools import product

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import logsumexp

import jaxrx

LINK = jaxrx.Link(tones=6, cyclic_prefix=1, nulls=[2], pilots=[0], power_delay_profile=[2.0, 1.0])
TRANSITION = np.array([[0.9, 0.1], [0.4, 0.6]])
VARIANCES = np.array([0.5, 20.0])


def random_frame(link, count):
    """Frames that hold only what a bound reads; it never needs their samples."""
    rng, symbols = np.random.default_rng(0), link.symbols_per_frame
    states = (rng.random((count, link.frame_length)) < 0.3).astype(int)
    noise = rng.normal(size=(*states.shape, 2)) @ [1, 1j] * np.sqrt(VARIANCES[states] / 2)
    labels = rng.integers(4, size=(count, symbols, len(link.plan.data)))
    taps = rng.normal(size=(count, symbols, 2, 2)) @ [1, 1j]
    return jaxrx.Frame(None, None, labels, taps, jaxrx.noise.NoiseDraw(noise, states))


def expected_llr(frame, log_likelihood):
    """Put each point on each tone in turn, and score the noise that it leaves."""
    points, channel = LINK.constellation.points, np.fft.fft(frame.taps[0, 0], LINK.tones)
    for tone, sent in zip(LINK.plan.data, frame.labels[0, 0], strict=True):
        wave = channel[tone] * np.fft.ifft(np.eye(LINK.tones)[tone], norm="ortho")
        left = [frame.noise.samples[0, 1:] + (points[sent] - point) * wave for point in points]
        scores = np.reshape([log_likelihood(noise) for noise in left], (2, 2))
        yield from (np.subtract(*logsumexp(scores, axis=axis)) for axis in (1, 0))


@pytest.mark.parametrize("has_memory", [False, True])
def test_the_matched_filter_bound_sums_over_every_state_sequence(has_memory):
    frame, paths = random_frame(LINK, 2), np.array(list(product([0, 1], repeat=LINK.tones)))
    shares, variances = np.array([0.8, 0.2]), VARIANCES[paths]
    steps = (TRANSITION if has_memory else np.array([shares] * 2))[paths[:, :-1], paths[:, 1:]]
    weights = shares[paths[:, 0]] * steps.prod(axis=1) / variances.prod(axis=1)
    expected = expected_llr(frame, lambda n: logsumexp(-(1 / variances) @ abs(n) ** 2, b=weights))
    name = "mfb-bound" if has_memory else "mfb-bound-nofb"
    bound = jaxrx.make_receiver(name, LINK, jaxrx.MarkovNoise(VARIANCES, TRANSITION))
    np.testing.assert_allclose(bound(frame).llr[0], list(expected), atol=1e-3)


def test_in_a_coloured_background_it_is_the_gaussian_rule_given_the_states():
    frame, first_lag = random_frame(LINK, 2), 0.3 + 0.3j
    spectrum = 1 + 2 * (first_lag * np.exp(-2j * np.pi * np.arange(16) / 16)).real
    impulses = (VARIANCES - VARIANCES[0])[frame.noise.states[0, 1:]]
    covariance = VARIANCES[0] * toeplitz([1, first_lag, 0, 0, 0, 0]) + np.diag(impulses)
    expected = expected_llr(frame, lambda n: -np.vdot(n, np.linalg.solve(covariance, n)).real)
    noise = jaxrx.GaussianMixture(VARIANCES, [0.8, 0.2], spectrum=spectrum)
    llr = jaxrx.make_receiver("mfb-bound", LINK, noise)(frame).llr[0]
    np.testing.assert_allclose(llr, list(expected), atol=1e-3)


def test_the_genie_finds_impulses_in_exactly_the_samples_that_have_them():
    link = jaxrx.Link(tones=32, cyclic_prefix=2, nulls=jaxrx.Placement(8, "random"))
    noise = jaxrx.GaussianMixture([1e-4, 1.0], [0.9, 0.1])
    frame = eqx.filter_jit(link.simulate)(jax.random.key(1), noise)
    reception = jaxrx.make_receiver("genie-bound", link, noise)(frame)
    hit = np.asarray(link.remove_prefix(frame.noise.states), bool)
    assert hit.any() and (reception.bits == frame.bits).all()
    np.testing.assert_array_equal(abs(reception.impulses) > 0.05, hit)


@pytest.mark.parametrize("name", ["genie-bound", "mfb-bound"])
def test_a_replay_has_no_states_to_tell(name):
    frame = eqx.tree_at(lambda frame: frame.noise.states, random_frame(LINK, 1), None)
    noise = jaxrx.GaussianMixture(VARIANCES, [0.8, 0.2], spectrum=np.arange(1, 17))
    with pytest.raises(jaxrx.InputError, match=f"{name} needs the true state"):
        jaxrx.make_receiver(name, LINK, noise)(frame)
