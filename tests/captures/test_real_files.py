"""Files that instruments wrote, each against a reading made for that file alone."""

import h5py
import nptdms
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from jaxrx import read_capture
from jaxrx.captures import summarise


def column(index, skip):
    return lambda path: np.genfromtxt(path, delimiter=",", skip_header=skip, usecols=index)


def pairs(dtype, zero=0.0):
    return lambda path: (np.fromfile(path, dtype).astype(float) - zero).view(complex)


def data_of(read):
    return lambda path: read(path.with_suffix(".sigmf-data"))


def sound(path):
    return wavfile.read(path)[1]


def kiwi(path):
    records = np.fromfile(path, [("headers", "V26"), ("samples", "<i2", 1024)], offset=36)
    return records["samples"].astype(float).ravel().view(complex)


def dataset(name):
    def read(path):
        with h5py.File(path) as file:
            return file[name][:].ravel()

    return read


def tdms(path):
    return nptdms.TdmsFile.read(path)["Layer Data"]["First  Channel"][:]


# The pattern of the name, the reading, the length, the rate and the options needed.
FILES = [
    ("*CI01*.wav", sound, 194_898, 32_000, {}),
    ("*GR01*.wav", sound, 240_001, 48_000, {}),
    ("*PM05*.wav", sound, 223_255, 44_100, {}),
    ("V16*-meta", data_of(pairs("<i2")), 512_000, 640_000, {}),
    ("V16*-data", pairs("<i2"), 512_000, 640_000, {}),
    ("modes1.bin", pairs("u1", 127.5), 356_868, None, {"sample_type": "cu8"}),
    ("*_iq.wav", kiwi, 348_160, 12_001, {}),
    ("dot11n*", pairs("<i2"), 24_240, None, {"sample_type": "cs16"}),
    ("enocean.complex", pairs("<f4"), 49_100, None, {}),
    ("esaver.complex16s", pairs("i1"), 299_046, None, {}),
    ("keysight1.h5", dataset("Waveforms/Memory 1/Memory 1Data"), 100_000, 2e9, {}),
    ("keysight_scope_0.csv", lambda path: column(1, 2)(path)[:-1], 1_999, 1e6, {}),
    ("picoscope_en.csv", column(1, 3), 7_817, 781_250, {}),
    ("raw1.tdms", tdms, 2_000, 50_000, {}),
    ("rigol_DS1054Z.csv", column(1, 2), 1_200, 2e9, {}),
    ("rigol_DS1102E.csv", column(1, 2), 600, 5e7, {}),
    ("rohde_RTP.csv", column(0, 0), 4_000, None, {}),
    ("sigmf_logo*-meta", data_of(lambda path: np.fromfile(path, "<i2")[::2]), 288_000, 48e3, {}),
    ("sigmf_logo*-data", lambda path: np.fromfile(path, "<i2")[::2], 288_000, 48e3, {}),
    ("testfile1.mat", dataset("secondvar"), 4, None, {"variable": "secondvar"}),
]


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize("case", FILES, ids=lambda case: case[0])
def test_a_real_file(shared, refusal, case):
    pattern, read, length, rate, options = case
    [path] = [*shared.glob(f"formats/{pattern}"), *shared.glob(f"captures/{pattern}")]
    for option in options:
        assert f"--{option.replace('_', '-')}" in refusal(path)
    capture, expected = read_capture(path, **options), read(path).astype(complex)
    assert (len(capture), capture.sample_rate) == (length, rate)
    assert_array_equal(capture, expected)
    power = abs(expected - expected.mean()) ** 2
    assert_allclose(summarise(capture).kurtosis, np.mean(power**2) / power.mean() ** 2)


def test_the_clipping_of_a_real_receiver(shared):
    summary = summarise(read_capture(shared / "captures/modes1.bin", sample_type="cu8"))
    assert round(summary.clipped * 2 * summary.samples) == 562
