import jax
import numpy as np
import pytest

import jaxrx
from jaxrx.receivers.sbl import learn_impulses

NOISE = jaxrx.GaussianMixture([1e-4, 100], [0.95, 0.05])


def test_the_iterations_match_the_dense_formulas():
    rng, size = np.random.default_rng(0), 24
    bins = np.sort(rng.permutation(size)[:9])
    rows, floor = np.fft.fft(np.eye(size), norm="ortho")[bins], np.diag(rng.uniform(0.1, 1, 9))
    tones, prior = rows[:, 5] * 20 + rng.normal(size=9) / 2, np.ones(size)
    ours = jax.jit(lambda z: learn_impulses(z, bins, floor, np.ones(size, "f"), 4))(tones)
    for _ in range(4):
        gain = prior[:, None] * rows.conj().T @ np.linalg.inv(floor + rows * prior @ rows.conj().T)
        mean, variance = gain @ tones, prior * (1 - np.diag(gain @ rows).real)
        learned = abs(mean) ** 2 + variance
        prior = np.minimum(learned, learned**2 / prior)
    np.testing.assert_allclose(ours, (mean, variance), rtol=1e-3, atol=1e-4)


def test_pilots_on_a_known_channel_find_an_impulse():
    link = jaxrx.Link(tones=16, pilots=[0, 1, 3, 7, 9, 12], pilot_values=[1, 1j, -1, 2, 1, -1j])
    impulse = 10j * (np.arange(16) == 5)
    samples = jax.jit(link.transmit)(np.arange(20) % 3 == 0) + impulse
    found = jaxrx.make_receiver("sbl", link, NOISE)(samples).impulses
    np.testing.assert_allclose(found[0], impulse, atol=0.05)


def test_without_known_tones_nothing_is_cancelled():
    reception = jaxrx.make_receiver("sbl", jaxrx.Link(tones=4), NOISE)(np.array([9j, 0, 1, 0]))
    assert reception.status == jaxrx.Status.OK and not reception.impulses.any()


def test_too_many_known_tones_are_refused():
    link = jaxrx.Link(tones=8192, nulls=jaxrx.Placement(5000))
    with pytest.raises(jaxrx.InputError, match="null and pilot tones is 5,000"):
        jaxrx.make_receiver("sbl", link, NOISE)
