"""One rule for the sample rate, in every format."""

import h5py
import nptdms
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from jaxrx import read_capture

X = np.random.default_rng(0).normal(size=200).round(4)


def save_tdms(path, channels, group=None):
    with nptdms.TdmsWriter(path) as writer:
        objects = [nptdms.ChannelObject("g", *channel) for channel in channels]
        writer.write_segment([nptdms.GroupObject("g", group), *objects])
    return path


@pytest.fixture(params=["a.npz", "a.mat", "a.h5", "attributes.h5", "a.tdms", "a.csv"])
def stating(request, tmp_path):
    """Write the trace with settings, all equally near to it."""
    path = tmp_path / request.param

    def write(settings):
        if path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                file["x"] = X
                (file if path.stem == "a" else file["x"].attrs).update(settings)
        elif path.suffix == ".tdms":
            save_tdms(path, [("x", X, settings)])
        elif path.suffix == ".csv":
            lines = [f"{key},{value}" for key, value in settings.items()]
            path.write_text("\n".join([*lines, "volts", *map(str, X), ""]))
        else:
            np.savez(path, x=X, **settings) if path.suffix == ".npz" else savemat(
                path, {"x": X} | settings
            )
        return path

    return write


@pytest.mark.parametrize(
    ("settings", "rate", "note"),
    [
        ({"Ts": 2.08e-5, "Fs": 48_000}, 48_000, "from 'Fs'"),
        ({"Ts": 0.001, "Fs": 48_000}, None, "Fs and Ts disagree (48000 and 1000 Hz)"),
        ({"fs": 1e9, "XInc": 1e-6}, 1e6, "'fs' disagrees"),
        ({"XInc": 0.1, "XUnits": "ms"}, 10_000, "from 'XInc'"),
        ({"dt_us": 4.0}, 250_000, "from 'dt'"),
        ({"sample_rate": "48 kHz"}, 48_000, "from 'sample_rate'"),
        ({"XInc": 0.1, "XUnits": "ticks"}, None, ""),
    ],
)
def test_stated_rates(stating, settings, rate, note):
    capture = read_capture(stating(settings))
    assert_array_equal(capture, X)
    assert capture.sample_rate == rate
    assert note in " ".join(capture.notes)


def test_a_spectrum_is_refused(stating, refusal):
    assert "in Hz, not time" in refusal(stating({"wf_increment": 10.0, "wf_xunit_string": "Hz"}))


def test_the_nearest_setting_wins(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["dt"], file["run/x"], file["run/y"], file["run/dt"] = 1.0, X, X, 0.5
        file["run/x"].attrs["fs"], file["run/dt"].attrs["units"] = 48_000, "ms"
    rates = [read_capture(tmp_path / "a.h5", variable=name).sample_rate for name in "xy"]
    assert rates == [48_000, 2000]
    path = save_tdms(tmp_path / "a.tdms", [("x", X, {"fs": 48e3}), ("y", X)], {"dt": 0.5})
    assert [read_capture(path, channel=name).sample_rate for name in "xy"] == [48_000, 2]


def test_a_time_axis_has_its_units_and_outranks_a_setting(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(x=X, time=np.arange(200), fs=8000)
        file["time"].attrs["units"] = "milliseconds since 2024-01-01"
    capture = read_capture(tmp_path / "a.h5")
    assert (capture.sample_rate, capture.notes[-1]) == (1000, "'fs' disagrees with that: 8000 Hz.")


@pytest.mark.parametrize(
    "time",
    [
        ("Time", np.arange(200) / 1e4),
        ("Untitled", np.arange(200) / 1e4),
        ("Zeit (µs)", np.arange(200) * 100),
        ("elapsed", np.arange(200) / 10, {"unit_string": "ms"}),
    ],
)
def test_a_tdms_time_channel_is_not_the_signal(tmp_path, time):
    spectrum = ("FFT", X[:50], {"wf_xunit_string": "Hz"})
    path = save_tdms(tmp_path / "a.tdms", [time, spectrum, ("Voltage", X), ("Current", -X)])
    for channel, expected in ((None, X), (4, -X), ("iq", X - 1j * X)):
        assert_array_equal(capture := read_capture(path, channel=channel), expected)
        assert capture.sample_rate == 10_000
