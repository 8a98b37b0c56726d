import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrx import InputError, to_baseband

RATE = 48_000
REAL_BANDS = [None, (1_000, 9_000), (3_100, 16_450), (0, 24_000), (20_000, 23_900)]
COMPLEX_BANDS = [(-9_000, -1_000), (-15_000, 20_000), (-23_500, 23_500), (-24_000, 24_000)]
CASES = [(False, band) for band in REAL_BANDS] + [(True, band) for band in COMPLEX_BANDS]


def white(length, is_complex=False):
    parts = np.random.default_rng(0).normal(size=(length, 2))
    return parts @ [1, 1j] / 2**0.5 if is_complex else parts[:, 0]


@pytest.mark.parametrize(("is_complex", "band"), CASES)
def test_white_noise_stays_white_with_its_power_in_the_band(is_complex, band):
    baseband = to_baseband(white(100_000, is_complex), band, sample_rate=RATE)
    samples = np.asarray(baseband)
    error = 4 / len(samples) ** 0.5
    power = np.mean(abs(samples) ** 2)
    assert_allclose(baseband.band, band or (6_000, 18_000), atol=1e-3 * baseband.sample_rate)
    assert_allclose(len(samples), 100_000 * baseband.sample_rate / RATE, atol=1)
    assert_allclose(power, baseband.sample_rate / RATE * (1 if is_complex else 2), rtol=error)
    for lag in range(1, 6):
        assert abs(np.vdot(samples[:-lag], samples[lag:])) / len(samples) < error * power


@pytest.mark.parametrize(("is_complex", "band"), CASES)
def test_a_tone_keeps_its_offset_from_the_centre_its_phase_and_its_power(is_complex, band):
    low, high = band or (6_000, 18_000)
    offset = (high - low) / 5
    tone = np.exp(2j * np.pi * ((low + high) / 2 + offset) * np.arange(RATE) / RATE + 1j)
    baseband = to_baseband(tone if is_complex else 2**0.5 * tone.real, band, sample_rate=RATE)
    expected = np.exp(2j * np.pi * offset * np.arange(len(baseband)) / baseband.sample_rate + 1j)
    assert_allclose(baseband[300:-300], expected[300:-300], atol=0.015)


@pytest.mark.parametrize("frequency", [50, 3_000, 21_000])
def test_a_tone_outside_the_band_is_50_db_down(frequency):
    tone = 2**0.5 * np.cos(2 * np.pi * frequency * np.arange(RATE) / RATE)
    assert abs(to_baseband(tone)[50:-50]).max() < 10 ** (-50 / 20)


@pytest.mark.parametrize("position", range(2000, 2004))
def test_an_impulse_stays_short(position):
    energy = abs(np.asarray(to_baseband(np.eye(1, 4000, position)[0]))) ** 2
    assert energy[499:503].sum() > 0.97 * energy.sum()


@pytest.mark.parametrize(("is_complex", "band"), CASES)
def test_blocks_do_not_show(is_complex, band, monkeypatch):
    baseband = to_baseband(white(6000, is_complex), band, sample_rate=RATE)
    whole = np.asarray(baseband)
    assert_allclose(np.concatenate(list(baseband.blocks(487))), whole, atol=1e-12)
    monkeypatch.setattr("jaxrx.captures.baseband.BLOCK", 1000)
    assert_allclose(baseband.span(3, None), whole[3:], atol=1e-12)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_and_dc_do_not_matter(is_complex, scale):
    noise = white(4000, is_complex)
    stored = ((noise + 10) * scale).astype("c8" if is_complex else "f4")
    assert to_baseband(stored).dtype == np.complex64
    assert_allclose(np.asarray(to_baseband(stored)) / scale, to_baseband(noise), atol=1e-5)


def test_complex_samples_only_lose_their_mean():
    noise = white(99, is_complex=True)
    assert_allclose(to_baseband(noise), noise - noise.mean())


@pytest.mark.parametrize(
    ("samples", "band", "rate", "cause"),
    [
        (white(99), (1, 2), None, "--sample-rate"),
        (white(99), (-1, 2), 10, "between 0 and 5 Hz"),
        (white(99), (3, 2), 10, "a low and then a high"),
        (white(99), (1, np.nan), 10, "does not fit"),
        (white(99, True), (430, 440), 10, "counted from the centre"),
        (white(99), (1, 1.00001), 10, "too narrow"),
        (white(7), None, None, "only 7 samples"),
        (np.ones((3, 3)), None, None, "a vector"),
        ([1, 2, np.nan] * 9, None, None, "sample 2 is nan"),
    ],
)
def test_mistakes_are_refused(samples, band, rate, cause):
    with pytest.raises(InputError, match=cause):
        to_baseband(samples, band, sample_rate=rate)
