import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx.receivers.preprocessors import (
    best_limit,
    best_limits,
    blanking_distortion,
    clipping_distortion,
    combined_distortion,
)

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


def test_the_two_thresholds_are_the_best_pair_and_beat_either_alone():
    noise = jaxrx.GaussianMixture([0.003, 10], [0.95, 0.05])
    grid = np.linspace(1, 6, 200, dtype=np.float32) ** 2

    @jax.jit
    def distortions(noise):
        limits = best_limits(noise, WANTED)
        every = combined_distortion(noise, WANTED, *jnp.meshgrid(grid, grid))
        alone = [each(noise, WANTED, grid) for each in (blanking_distortion, clipping_distortion)]
        return limits, combined_distortion(noise, WANTED, *limits), every.min(), jnp.array(alone)

    (low, high), found, least, alone = jax.device_get(distortions(noise))
    assert found < 1.002 * least and found < 0.95 * alone.min()

    rng, count = np.random.default_rng(0), 500_000
    signal, impulses = rng.normal(size=(2, count, 2)) @ [1, 1j] / 2**0.5
    samples = signal + impulses * 10**0.5 * (np.arange(count) % 20 == 0)
    output = samples * np.minimum(low**0.5 / abs(samples), 1) * (abs(samples) ** 2 <= high)
    passed = signal * np.vdot(signal, output) / np.vdot(signal, signal)
    assert (output - passed).var() / passed.var() == pytest.approx(found.item(), rel=0.04)


@pytest.mark.parametrize(
    ("name", "gains"),
    [
        ("blanking:threshold=2", [1, 0, 0]),
        ("clipping:threshold=2", [1, 2 / 2.1, 2 / 9]),
        ("clipping-blanking:clipping_threshold=2,blanking_threshold=3", [1, 2 / 2.1, 0]),
    ],
)
def test_a_given_threshold_counts_in_the_signal_s_rms_and_is_saved(name, gains, tmp_path):
    link = jaxrx.Link(tones=16, nulls=list(range(4, 16)))  # of RMS 1/2
    jaxrx.save_receiver(tmp_path / "r.json", jaxrx.make_receiver(name, link, NOISE))
    samples = np.array([1.9, 2.1, 9] + [1] * 13, np.complex64) / 2
    kept = (
        1 - np.asarray(jaxrx.load_receiver(tmp_path / "r.json", link)(samples).impulses) / samples
    )
    assert (kept.ravel()[:3] / kept.ravel()[3]).real == pytest.approx(gains, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("blanking:threshold=0", "positive multiple"),
        ("blanking:level=2", "takes threshold"),
        ("ep:threshold=2", "no parameter threshold"),
        ("clipping-blanking:clipping_threshold=3,blanking_threshold=2", "swap them"),
    ],
)
def test_a_wrong_threshold_is_refused(name, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.make_receiver(name, jaxrx.Link(tones=16), NOISE)


def test_the_two_thresholds_do_not_depend_on_the_size_of_the_batch():
    noise, wanted = jaxrx.AlphaStableNoise(1.5, power=0.3), np.full((256, 1, 1), 0.5, np.float32)
    many, one = (np.array(jax.jit(best_limits)(noise, each)) for each in (wanted, wanted[:1]))
    assert many == pytest.approx(np.broadcast_to(one, many.shape), rel=1e-2)
