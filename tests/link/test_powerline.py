from pathlib import Path

import numpy as np
import pytest

import jaxrx

REAL = (Path(jaxrx.__file__).parent / "storage/presets/powerline.toml").read_text()
COMPLEX = """
[ofdm]
tones = 64
cyclic_prefix = 8
nulls = { count = 28, placement = "sideband" }
training = 1
[channel.powerline]
"""
BAND = "sample_rate = 1e5\ncentre = 62500\n"
TWO_PATHS = "lengths = [100, 1300]\ngains = [1, 0.9]\nattenuation = [0, 2e-9, 1]\n"


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "link.toml").write_text(text)
        return jaxrx.load_link(tmp_path / "link.toml")

    return call


@pytest.mark.parametrize("is_real", [False, True])
def test_an_echo_half_a_cycle_late_cuts_a_notch(read, is_real):
    link = read((f"{REAL}\n[channel.powerline]\n" if is_real else COMPLEX + BAND) + TWO_PATHS)
    taps, tones = np.array(link.channel.taps), np.arange(23, 58)
    found = abs(np.fft.fft(taps, 256)[tones] if is_real else np.fft.fft(taps, 64)[tones - 40])
    hertz = tones * 1562.5
    echo = 0.9 * np.exp(-2e-9 * hertz * 1300 - 2j * np.pi * hertz * 8e-6)
    expected = abs(np.exp(-2e-9 * hertz * 100) + echo)
    np.testing.assert_allclose(found / found.mean(), expected / expected.mean(), atol=0.05)
    assert tones[found.argmin()] == 40
    assert taps.imag.any() != is_real


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COMPLEX, "sample_rate is missing"),
        (f"{REAL}\n[channel.powerline]\ncentre = 6e4", "already sets"),
        (COMPLEX + BAND + "lengths = [100]", "1 lengths and 4 gains"),
        (COMPLEX + BAND + "lengths = [1, 3e4]\ngains = [1, 1]\nattenuation = [0, 0, 1]", "prefix"),
        (COMPLEX + BAND + "gains = [0, 0, 0, 0]", "response is zero"),
    ],
)
def test_a_bad_table_is_named(read, text, message):
    with pytest.raises(jaxrx.InputError, match=message):
        read(text)
