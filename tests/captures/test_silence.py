"""Digital silence is found, and touches neither the mean, the model nor a replay."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxrx
from jaxrx.captures.capture import as_capture
from jaxrx.common.silence import find_silence

GAPS = [[0, 3000], [9000, 9020], [15_000, 19_000], [39_000, 40_000]]


def noise(size=100.0, impulses=0.05):
    """White complex counts, with impulses 20 dB above the background."""
    random = np.random.default_rng(0)
    scale = size * np.where(random.random((40_000, 1)) < impulses, 10, 1)
    return (scale * random.normal(size=(40_000, 2))).round() @ [1, 1j]


def with_gaps(samples, gaps=GAPS, level=0):
    samples = samples.copy()
    for start, stop in gaps:
        samples[start:stop] = level
    return samples


@pytest.mark.parametrize("block", [2**18, 1000, 1501])
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_silence_is_found_wherever_it_lies(monkeypatch, block, part):
    monkeypatch.setattr("jaxrx.common.silence._BLOCK", block)
    capture = as_capture(samples := with_gaps(part(noise() + 5000)))
    assert capture.silence.pairs.tolist() == GAPS
    assert_array_equal(capture, samples)
    assert_array_equal(capture.without_silence()[5:], samples[samples != 0][5:])
    assert find_silence(with_gaps(part(noise()), GAPS[2:], 0.5)).pairs.tolist() == GAPS[2:]


@pytest.mark.parametrize(
    "samples",
    [
        *(noise(size).real for size in (3, 1, 0.5, 0.2)),
        noise(0.1, impulses=0.002),
        np.eye(1, 4000, 2000)[0],
        np.zeros(4000),
        with_gaps(noise().real.clip(-900, 900), [[500, 800]], 900),
        np.repeat(noise().real[:4000], 10),
    ],
)
def test_coarse_steps_lone_impulses_and_clipping_are_not_silence(samples):
    assert not find_silence(samples)


def test_a_dropout_is_found_in_coarsely_quantised_noise():
    assert find_silence(with_gaps(noise(0.2).real + 9, GAPS[2:])).pairs.tolist() == GAPS[2:]


@pytest.mark.parametrize(
    ("part", "band"), [(np.real, None), (np.asarray, None), (np.asarray, (-0.1, 0.27))]
)
def test_baseband_is_zero_in_the_silence_and_unchanged_elsewhere(part, band):
    samples = part(noise() + 5000 + 3000 * np.sin(np.arange(40_000) * np.pi / 2 / 5))
    whole, broken = (
        jaxrx.to_baseband(each, band, sample_rate=1) for each in (samples, with_gaps(samples))
    )
    live = broken[:] != 0
    assert 0.79 < live.mean() < 0.8
    assert_allclose(broken[:][live], whole[:][live], atol=5)
    assert_array_equal(np.concatenate(list(broken.blocks(777))) != 0, live)
    assert "8,020 samples (20.1%) in 4 runs" in broken.notes[-1]


def test_the_model_and_the_replay_are_those_of_the_noise():
    short = [[start, start + 30] for start in range(20_000, 38_000, 200)]
    baseband = jaxrx.to_baseband(with_gaps(noise(10) + 500 + 500j, GAPS + short))
    fit = jaxrx.fit_noise(baseband, states=2)
    assert_allclose(fit.noise.variances, [200, 20_000], rtol=0.06)
    assert_allclose(fit.noise.probabilities, [0.95, 0.05], atol=0.004)
    assert fit.noise.spectrum is None
    assert [warning.split(":")[0] for warning in fit.warnings] == ["Dropouts"]
    with pytest.warns(UserWarning, match="10,720 samples .* left out of the replay"):
        replay = jaxrx.NoiseReplay(baseband[:])
    assert len(replay.recording) == 40_000 - 10_720
    assert_allclose(replay.power, 1190, rtol=0.06)
