"""NumPy, MATLAB, HDF5 and TDMS files."""

import sys

import h5py
import nptdms
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from jaxrx import read_capture


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_v73(path, **arrays):
    """As MATLAB does: transposed, with complex numbers as records, behind a 512-byte header."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file[name] = value
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["label"] = np.array([[104], [105]], np.uint16)
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": np.savez,
    "compressed.npz": np.savez_compressed,
    "a.h5": save_hdf5,
    "v73.mat": save_v73,
    "v7.mat": lambda path, **arrays: savemat(path, arrays | {"label": "hi"}, do_compression=True),
    "v4.mat": lambda path, **arrays: savemat(path, arrays, format="4"),
}


@pytest.fixture(params=WRITERS)
def container(request, tmp_path):
    def write(**arrays):
        WRITERS[request.param](tmp_path / request.param, **arrays)
        return tmp_path / request.param

    return write


def test_the_only_array_is_used_with_the_rate_beside_it(container, counts):
    capture = read_capture(container(x=counts @ [1, 1j], Fs=8000))
    assert_array_equal(capture, counts @ [1, 1j])
    assert capture.sample_rate == 8000


def test_several_arrays_need_a_choice(container, refusal, counts):
    path = container(left=counts[:, 0], right=counts[:, 1])
    assert "choose one with --variable: left (" in refusal(path)
    assert "no array of numbers called 'middle'" in refusal(path, variable="middle")
    assert_array_equal(read_capture(path, variable="right"), counts[:, 1])
    assert_array_equal(read_capture(path, variable="right,left"), counts @ [1j, 1])


def test_time_and_parts_are_recognised(container, refusal, counts):
    times = np.arange(600) / 44_100
    capture = read_capture(container(t=times, I=counts[:, 0], Q=counts[:, 1]))
    assert_array_equal(capture, counts @ [1, 1j])
    assert capture.sample_rate == 44_100
    del capture
    assert "unevenly sampled" in refusal(container(t=np.delete(times, 9), x=counts[1:, 0]))


def test_a_container_cut_short_is_refused(container, refusal, counts):
    path = container(x=counts)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert "cut short" in refusal(path)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["i1", ">i4", "f2", ">f8", "c8"])
@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_time_runs_along_a_matrixs_longer_side(tmp_path, counts, order, dtype, axes):
    np.save(tmp_path / "a.npy", counts[..., None].transpose(axes).astype(dtype, order))
    assert_array_equal(read_capture(tmp_path / "a.npy", channel=2)[5:500], counts[5:500, 1])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_first_column_of_times_is_not_a_channel(tmp_path, counts, dtype):
    np.save(tmp_path / "a.npy", np.c_[30 + np.arange(600) / 48e3, counts].astype(dtype))
    capture = read_capture(tmp_path / "a.npy")
    assert_array_equal(capture, counts[:, 0])
    assert_allclose(capture.sample_rate, 48e3, rtol=1e-3)


def test_records(tmp_path, counts):
    np.save(tmp_path / "a.npy", np.rec.fromarrays(counts.T.astype("i2"), names="i,q"))
    assert_array_equal(read_capture(tmp_path / "a.npy"), counts @ [1, 1j])
    np.save(tmp_path / "b.npy", np.rec.fromarrays([np.arange(600) / 4, counts[:, 0]], names="t,v"))
    assert_array_equal(read_capture(tmp_path / "b.npy"), counts[:, 0])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, 1], object), "never loaded"),
        (np.array(["a", "b"]), "no array of"),
        (np.zeros(0), "no array of"),
        (np.ones((3, 4, 5)), "which way time runs"),
        (np.ones((100, 260)), "which way time runs"),
        (np.array([1, 2, np.inf]), "sample 2 is inf"),
    ],
)
def test_arrays_that_are_not_traces(tmp_path, refusal, array, cause):
    np.save(tmp_path / "a.npy", array)
    assert cause in refusal(tmp_path / "a.npy")


def test_declared_sizes_are_checked_before_anything_is_allocated(tmp_path, refusal, monkeypatch):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "cut short" in refusal(tmp_path / "a.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("huge", (10**15,), "f4", chunks=(1024,))
        file.create_dataset("unfinished", (4096,), "f4", chunks=(1024,))[:2000] = 1
    assert "the limit" in refusal(tmp_path / "a.h5", variable="huge")
    assert "not written to its end" in refusal(tmp_path / "a.h5", variable="unfinished")
    monkeypatch.setattr("jaxrx.captures.formats.matlab.MAX_LOADED_VALUES", 99)
    savemat(tmp_path / "a.mat", {"x": np.ones(100)})
    assert "-v7.3" in refusal(tmp_path / "a.mat")


def test_counts_are_scaled_as_the_file_states(tmp_path, counts):
    data, settings = counts[:, 0].astype("i2"), {"XInc": 5e-10, "YInc": 0.25, "YOrg": 3.0}
    savemat(tmp_path / "a.mat", {"Channel_1": {"Data": data, "XUnits": "Second"} | settings})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["Waveforms/Channel 1/Data"] = data
        file["Waveforms/Channel 1"].attrs.update(settings)
    for name, variable in (("a.mat", "Channel_1.Data"), ("a.h5", None)):
        capture = read_capture(tmp_path / name, variable=variable)
        assert_array_equal(capture, data / 4 + 3)
        assert capture.sample_rate == 2e9


def save_tdms(path, counts, scale="Linear"):
    properties = {
        "wf_increment": 2e-5,
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": scale,
        "NI_Scale[0]_Linear_Slope": 0.5,
        "NI_Scale[0]_Linear_Y_Intercept": 1.0,
    }
    with nptdms.TdmsWriter(path) as writer:
        for segment in np.split(counts.astype("i2"), 3):
            writer.write_segment(
                [
                    nptdms.ChannelObject("g", n, c, properties)
                    for n, c in zip("ab", segment.T.copy(), strict=True)
                ]
            )
    return path


def test_tdms_is_scaled_and_read_across_segments(tmp_path, counts, monkeypatch):
    monkeypatch.setattr("jaxrx.captures.formats.tdms._WINDOW", 128)
    capture = read_capture(save_tdms(tmp_path / "a.tdms", counts), channel="b")
    assert_array_equal(capture[100:], counts[100:, 1] / 2 + 1)
    assert capture.sample_rate == 50_000


def test_tdms_that_is_cut_short_or_cannot_be_scaled_is_refused(tmp_path, save, refusal, counts):
    data = save_tdms(tmp_path / "a.tdms", counts).read_bytes()
    for missing in (10, 900):
        assert "cut short" in refusal(save("b.tdms", data[:-missing]))
    assert "scale type" in refusal(save_tdms(tmp_path / "c.tdms", counts, "Unheard of"))


@pytest.mark.parametrize(("name", "module"), [("a.h5", "h5py"), ("a.tdms", "nptdms")])
def test_a_missing_extra_says_how_to_install_it(save, refusal, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install {module}" in refusal(save(name, b"anything"))


@pytest.mark.parametrize(
    ("attributes", "beside"),
    [
        ({"_FillValue": np.int16(-32767), "scale_factor": 0.001}, {}),
        ({"missing_value": -32767.0}, {}),
        ({}, {"fillvalue": -32767}),
    ],
)
def test_fill_values_are_not_samples(tmp_path, refusal, counts, attributes, beside):
    counts[100:110] = -32767
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=counts[:, 0].astype("i2"), **beside).attrs.update(attributes)
    assert "10 samples are missing, from sample 100" in refusal(tmp_path / "a.h5")
    assert len(read_capture(tmp_path / "a.h5", sample_rate=1, start=110)[:]) == 490


def test_matlabs_declared_type_counts_not_its_stored_one(tmp_path, save, counts):
    savemat(tmp_path / "a.mat", {"x": counts[:, 0].astype("i2"), "scale_factor": 0.5})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    assert data[144] == 10
    data[144] = 6  # the class, from int16 to double
    assert_array_equal(read_capture(save("compact.mat", data)), counts[:, 0])
    savemat(tmp_path / "b.mat", {"s": {"x": counts @ [1, 1j], "ok": counts[:, 0] > 0}})
    assert_array_equal(read_capture(tmp_path / "b.mat"), counts @ [1, 1j])


def test_hdf5_links_unwritten_scalars_and_legacy_names(tmp_path, counts):
    save_hdf5(tmp_path / "other.h5", y=counts)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["raw/x"] = counts[:, 0]
        file["raw"].attrs.update({"fs": 8000, b"Temp \xb0C": 20.0, "empty": h5py.Empty("f")})
        file.update({"a": file["raw/x"], b"U \xb5V": file["raw/x"], "raw/up": file})
        file.update(soft=h5py.SoftLink("/raw/x"), broken=h5py.SoftLink("/none"))
        file["outside"] = h5py.ExternalLink(tmp_path / "other.h5", "y")
        file.create_dataset("dt", (), "f8")
    for name in (None, "a", "raw/x", "x", "soft", "U µV"):
        capture = read_capture(path, variable=name)
        assert_array_equal(capture, counts[:, 0])
        assert capture.sample_rate == 8000


def octave(name, kind, body, **header):
    lines = [f"# {key}: {value}" for key, value in ({"name": name, "type": kind} | header).items()]
    return "\n".join([*lines, *body, "", "", ""])


def test_octaves_text_files(save, counts):
    text = "# Created by Octave 8.4.0, Mon Jan 01 12:00:00 2024 UTC\n" + "".join(
        [
            octave("m", "matrix", [f" {a} {b}" for a, b in counts], rows=600, columns=2),
            octave(
                "z",
                "complex matrix",
                [" ".join(f"({a},{b})" for a, b in counts)],
                rows=1,
                columns=600,
            ),
            octave(
                "n", "int16 matrix", [" 600 2", *(f"  {v:.0f}" for v in counts.T.flat)], ndims=2
            ),
            octave("ok", "bool matrix", [" 2 1", " 1", " 0"], ndims=2),
            octave("label", "sq_string", ["run # 1"], elements=1, length=7),
            octave("t", "double_range", ["# base, limit, increment", "0 0.599 0.001"]),
            octave("fs", "scalar", ["1000"]),
        ]
    )
    path = save("a.mat", text.replace("\n", "\r\n"))
    for name in "mn":
        assert_array_equal(read_capture(path, variable=name, channel=2), counts[:, 1])
    assert_array_equal(capture := read_capture(path, variable="z"), counts @ [1, 1j])
    assert capture.sample_rate == 1000
    assert "'t'" in capture.notes[-1]
    ascii_ = save("b.mat", "".join(f"  {a:.7e}\n" for a in counts[:, 0]))
    assert_array_equal(read_capture(ascii_), counts[:, 0])
