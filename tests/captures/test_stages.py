"""The streaming stages: the downconverter and the DC remover."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxrx import InputError
from jaxrx.captures import DCRemover, Downconverter

# The sample rate, whether it is complex, the centre and the rate.
CASES = [
    (48_000, False, 8_250, 12_000),
    (44_100, False, 8_250, 12_000),
    (48_000.37, False, 8_250, 12_000),
    (44_101, False, 8_250, 12_000),
    (1_010_000, False, 8_250, 12_000),
    (10e6, False, 8_250, 12_000),
    (8_000, False, 1_800, 4_000),  # the filter reaches beyond 0 Hz
    (25e6, True, 3e5, 20e6),
    (40e6, True, -10e6, 20e6),
    (20e6, True, 3e5, 20e6),
    (18e6, True, 0, 20e6),
    (20e6 * 131 / 101, True, 0, 20e6),
]


def through(stage, samples, cuts=()):
    blocks = np.split(samples, cuts, axis=-1)
    return np.concatenate([*map(stage.push, blocks), stage.flush()], axis=-1)


def white(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


@pytest.mark.parametrize("oversampling", [1, 2])
@pytest.mark.parametrize(("sample_rate", "is_complex", "centre", "rate"), CASES)
def test_tones_keep_their_time_phase_and_power(sample_rate, is_complex, centre, rate, oversampling):
    offsets = np.array([[-0.36], [0.11]]) * rate  # one on each of two sensors
    time = np.arange(int(600 * sample_rate / rate)) / sample_rate
    tones = np.exp(2j * np.pi * (centre + offsets) * time + 1j)
    stage = Downconverter(
        sample_rate, is_complex=is_complex, centre=centre, rate=rate, oversampling=oversampling
    )
    cuts = np.sort(np.random.default_rng(0).integers(len(time), size=9))
    baseband = through(stage, tones if is_complex else 2**0.5 * tones.real, [0, 1, *cuts])
    count = np.ceil(len(time) * rate * oversampling / sample_rate - 1e-9)
    expected = np.exp(2j * np.pi * offsets * np.arange(count) / (rate * oversampling) + 1j)
    assert (baseband.shape, baseband.dtype) == (expected.shape, np.complex64)
    inner = slice(140 * oversampling, -140 * oversampling)
    assert_allclose(baseband[:, inner], expected[:, inner], atol=5e-3)


@pytest.mark.parametrize("sample_rate", [44_100, 48_000.37, 400_000])
def test_white_noise_stays_white_and_blocks_do_not_show(sample_rate):
    noise = white(int(2 * sample_rate)).real * 2**0.5
    settings = {"is_complex": False, "centre": 9_000, "rate": 12_000}
    whole = through(Downconverter(sample_rate, **settings), noise)
    twice = through(Downconverter(sample_rate, **settings, oversampling=2), noise, [7, 999, 5000])
    assert_allclose(twice[::2], whole, atol=1e-5)
    correlations = [np.vdot(whole[: -lag or None], whole[lag:]) / len(whole) for lag in range(4)]
    assert_allclose(np.array(correlations) * sample_rate / 24_000, [1, 0, 0, 0], atol=0.025)


def test_baseband_passes_untouched():
    samples = white(99).astype(np.complex64)
    assert Downconverter(2e7, is_complex=True, centre=0, rate=2e7).push(samples) is samples


def test_a_sample_rate_far_above_the_band_is_refused():
    with pytest.raises(InputError, match="too far above the band"):
        Downconverter(1e9, is_complex=False, centre=8_000, rate=12_000)


@pytest.mark.parametrize("scale", [1e-15, 1, 1e18])
def test_offsets_that_step_are_removed_among_impulses_and_packets(scale):
    samples = white(2, 90_000)
    samples[:, 20_000:50_000] *= 10  # a packet, which holds a step
    samples[:, 5_000::7_001] += 3_000
    samples[:, 70_000:70_600] += 500
    offset = np.repeat([40 - 30j, 4j, -60, 0], [11_111, 22_222, 26_667, 30_000]) * [[1], [-2]]
    stored = ((samples + offset) * scale).astype(np.complex64)
    whole = through(DCRemover(), stored) / scale
    assert np.count_nonzero(abs(whole - samples) > 0.5) <= 2
    assert abs(whole - samples)[:, 62_000:].max() < 0.1
    assert_allclose(
        through(DCRemover(), stored, [5, 11_200, 17_800, 40_000]) / scale, whole, 0, 1e-3
    )


def test_digital_silence_stays_zero_and_samples_without_an_offset_stay_as_they_are():
    noise, is_live = white(30_001).real, np.repeat([0, 1, 0, 1, 0], [999, 9000, 9000, 9000, 2002])
    assert_array_equal(through(DCRemover(), noise * is_live), noise * is_live)
    removed = through(DCRemover(), (noise + 9) * is_live)
    assert not removed[is_live == 0].any()
    assert_allclose(removed, noise * is_live, atol=0.1)


@pytest.mark.parametrize("sample_rate", [8_000, 48_000, 2e7])
def test_the_stages_hold_back_little(sample_rate):
    samples = white(50_000).real
    assert len(samples) - len(DCRemover(sample_rate).push(samples)) <= sample_rate / 4
    rate = sample_rate / 4
    stage = Downconverter(sample_rate, is_complex=False, centre=rate, rate=rate, roll_off=0.01)
    assert len(samples) / 4 - len(stage.push(samples)) <= 200
