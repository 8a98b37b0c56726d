import numpy as np
import pytest

from jaxrx import fit_noise

LENGTH = 1 << 15

SHAPES = {
    "tilt": lambda f: 1 / abs(1 - 0.8j * np.exp(-2j * np.pi * f)) ** 2,
    "stop band": lambda f: np.where(abs(f) < 0.3, 1, 0.01),
    "interferer": lambda f: 1 + 300 * (abs(f - 0.22) < 0.005),
}


def coloured(white, shape):
    return np.fft.ifft(np.fft.fft(white) * shape(np.fft.fftfreq(len(white))) ** 0.5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("bursty", [False, True])
def test_impulses_do_not_bias_the_spectrum(traces, shape, bursty):
    background = coloured(traces.gaussian(LENGTH), SHAPES[shape])
    background /= background.std()
    impulses = traces.bursts(5, 45, LENGTH) if bursty else traces.impulses(LENGTH)
    found, without = (
        fit_noise(trace, states=states, interference=False).noise.spectrum.reshape(16, -1).mean(1)
        for trace, states in [(background + impulses, 3), (background, 1)]
    )
    assert abs(10 * np.log10(found / without)).max() < 1.5  # dB, of a range of 20 dB or more


def test_the_spectrum_is_in_fft_order_and_as_fine_as_the_data_allow(traces):
    trace = coloured(traces.gaussian(LENGTH), SHAPES["tilt"])
    spectrum = fit_noise(trace, states=1, interference=False).noise.spectrum
    assert len(spectrum) == LENGTH // 64
    expected = SHAPES["tilt"](np.fft.fftfreq(len(spectrum)))
    assert np.mean(np.log(np.asarray(spectrum) * expected.mean() / expected) ** 2) < 0.12**2


@pytest.mark.parametrize("length", [100, 600, 3000, 20_000])
def test_a_white_background_gets_no_spectrum(traces, length):
    assert all(fit_noise(traces.iid(length)).noise.spectrum is None for _ in range(4))


def test_the_spectrum_can_be_turned_off(traces):
    assert (
        fit_noise(coloured(traces.iid(2**14), SHAPES["tilt"]), spectrum=False).noise.spectrum
        is None
    )
