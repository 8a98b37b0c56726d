import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx.receivers.preprocessors import best_limit, blanking_distortion, clipping_distortion

NOISE = jaxrx.GaussianMixture([10**-2.5, 100 + 10**-2.5], [0.99, 0.01])
WANTED = np.array([1 + 10**-2.5])


@pytest.mark.parametrize(
    ("distortion", "gain", "threshold", "snr_db"),
    [
        (blanking_distortion, lambda size, top: size <= top, 3.06, 17.4),
        (clipping_distortion, lambda size, top: np.minimum(top / size, 1), 1.68, 13.2),
    ],
)
def test_the_best_threshold_has_the_output_snr_that_simulation_shows(
    distortion, gain, threshold, snr_db
):
    @jax.jit
    def best(noise):
        limit = best_limit(distortion, noise, WANTED)
        return limit**0.5, -10 * jnp.log10(distortion(noise, WANTED, limit) + noise.background)

    found, predicted = map(np.ndarray.item, jax.device_get(best(NOISE)))
    assert found == pytest.approx(threshold, abs=0.01)
    assert predicted == pytest.approx(snr_db, abs=0.06)

    rng, count = np.random.default_rng(0), 500_000
    signal, noise = rng.normal(size=(2, count, 2)) @ [1, 1j] / 2**0.5
    samples = signal + noise * np.sqrt(10**-2.5 + 100 * (np.arange(count) % 100 == 0))
    output = samples * gain(abs(samples), found)
    passed = signal * np.vdot(signal, output) / np.vdot(signal, signal)
    assert 10 * np.log10(passed.var() / (output - passed).var()) == pytest.approx(snr_db, abs=0.3)


def test_the_gradient_of_clipping_follows_the_threshold():
    link = jaxrx.Link(tones=16)
    samples = (np.random.default_rng(0).standard_t(2, (8, 16, 2)) @ [1, 1j]).astype(np.complex64)
    receiver = jaxrx.make_receiver("clipping", link, jaxrx.GaussianMixture([0.1, 30], [0.9, 0.1]))

    @jax.jit
    @jax.value_and_grad
    def removed(shift):
        logits = receiver.noise.logits.at[1].add(shift)
        moved = eqx.tree_at(lambda old: old.noise.logits, receiver, logits)
        return jnp.var(moved(samples).impulses)

    slope = (removed(0.02)[0] - removed(-0.02)[0]) / 0.04
    assert float(removed(0.0)[1]) == pytest.approx(float(slope), rel=0.05)
