import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxrx import (
    GaussianMixture,
    InputError,
    Link,
    PeriodicNoise,
    Placement,
    load_noise,
    make_receiver,
    save_noise,
)
from jaxrx.inference.observation import Observation
from jaxrx.inference.phase import in_phase

QUIET, LOUD = GaussianMixture([1], [1]), GaussianMixture([1e6], [1], spectrum=[3, 1, 0.1, 1])
LINK = Link(tones=32, cyclic_prefix=3, nulls=Placement(12, "sideband"), data_symbols=30)
sample, simulate = eqx.filter_jit(PeriodicNoise.sample), eqx.filter_jit(Link.simulate)


def test_a_draw_keeps_its_power_and_drifts_within_its_limit():
    noise = PeriodicNoise(200, [QUIET, LOUD], [0.75, 0.25]).with_power(3)
    power = abs(np.asarray(sample(noise, jax.random.key(0), 200_000))) ** 2
    assert power.mean() == pytest.approx(3, rel=0.03)
    loud = np.flatnonzero(power > 1e-2)
    onsets = loud[1:][np.diff(loud) > 100]
    periods = np.diff(onsets[::100]) / 100
    assert 0.0017 < abs(periods / 200 - 1).max() < 0.0022


def test_the_phase_is_found_under_a_signal_that_is_as_strong_as_the_loud_noise():
    noise = PeriodicNoise(250.3, [QUIET, LOUD], [0.6, 0.4]).scaled(1e-6)
    for seed in range(3):
        frame = simulate(LINK, jax.random.key(seed), noise)
        seen = jax.jit(in_phase)(Observation.of(LINK, noise, frame.samples))
        truth = (abs(LINK.remove_prefix(frame.noise.samples)) ** 2 > 1e-4).mean(axis=-1)
        found = seen.background.mean(axis=-1) + seen.noise.impulse_power[:, 0]
        np.testing.assert_allclose(found, truth, atol=0.15)


def test_knowing_the_phase_saves_bits():
    hum = GaussianMixture([100], [1], spectrum=[1, 1, 1000, 1, 1, 1, 1, 1, 1, 1, 1, 1])
    noise = PeriodicNoise(250.3, [QUIET, hum], [0.6, 0.4]).scaled(0.02)
    frame = simulate(LINK, jax.random.key(0), noise)
    signs = 2.0 * frame.bits - 1
    periodic, stationary = (
        jax.nn.softplus(signs * make_receiver(name, LINK, noise)(frame.samples).llr).mean()
        for name in ("ep", "ep-nofb")
    )
    assert periodic < 0.6 * stationary


def test_a_file_keeps_the_model(tmp_path):
    noise, path = load_noise("simulated-mains"), tmp_path / "noise.json"
    save_noise(path, noise)
    assert json.loads(path.read_text())["version"] == 2
    again = load_noise(path)
    for one, other in zip(jax.tree.leaves(noise), jax.tree.leaves(again), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-3)


def test_the_sample_file_needs_only_the_regions():
    noise = load_noise(Path(__file__).parents[1] / "samples/noise-v2-periodic.json")
    assert float(noise.period) == 1000 and noise.regions[1].spectrum[0] == 2.5
    assert float(noise.power) == pytest.approx(5) == float(noise.memoryless().power)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.01, [QUIET], [1]), "in samples"),
        ((100, [], []), "number of regions"),
        ((100, [QUIET, LOUD], [0.5, 0.6]), "sum to 1"),
        ((100, [QUIET, "loud"], [0.5, 0.5]), "GaussianMixture"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        PeriodicNoise(*arguments)
