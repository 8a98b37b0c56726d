"""What holds for every format: slicing, spans, statistics, writing, and the fitted model."""

import subprocess
import sys
import tracemalloc

import h5py
import nptdms
import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

import jaxrx
from jaxrx import InputError, read_capture, to_baseband
from jaxrx.captures import summarise, write_samples


@pytest.fixture
def recording(save, counts):
    return save("a_100sps.cf32", counts.astype("<f4").tobytes())


@pytest.mark.parametrize(
    "index",
    [
        5,
        -1,
        np.s_[:],
        np.s_[3:70],
        np.s_[-9:],
        np.s_[590:999],
        np.s_[9:3],
        np.s_[1::7],
        np.s_[::-3],
    ],
)
def test_a_capture_slices_like_an_array(recording, counts, index, monkeypatch):
    monkeypatch.setattr("jaxrx.captures.capture.BLOCK", 32)
    assert_array_equal(read_capture(recording)[index], (counts @ [1, 1j])[index])


def test_blocks_and_spans(recording, counts):
    span = read_capture(recording).span(100, 500).span(50, None)
    assert [len(block) for block in span.blocks(200)] == [200, 150]
    assert_array_equal(np.concatenate(list(span.blocks(200))), (counts @ [1, 1j])[150:500])
    assert_array_equal(read_capture(recording, start=1.5, duration=3.5), span)
    assert len(read_capture(recording, start=1.5, duration=3.5, sample_rate=10)) == 35
    assert "where the recording ends" in read_capture(recording, duration=np.inf).notes[-1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": 6}, "runs from 0 to 6 s"),
        ({"start": -1}, "runs from 0 to 6 s"),
        ({"start": np.nan}, "runs from 0 to 6 s"),
        ({"duration": 0}, "less than one sample"),
        ({"channel": 2}, "no channel '2'"),
        ({"variable": "x"}, "no variables"),
    ],
)
def test_wrong_options_are_refused(recording, refusal, options, cause):
    assert cause in refusal(recording, **options)


def test_other_mistakes_are_refused(save, refusal, tmp_path):
    assert "No such file" in refusal(tmp_path / "absent.wav")
    assert "a folder" in refusal(tmp_path)
    assert "empty" in refusal(save("a.cf32", b""))
    assert "cut short" in refusal(save("a.cf32", bytes(20)))
    assert "--sample-rate" in refusal(save("a.cf32", bytes(16)), start=0)
    assert "leave out --sample-type" in refusal(save("a.dat", "1.5\n2.5\n"), sample_type="cs16")
    with pytest.raises(InputError, match="positive"):
        read_capture(tmp_path / "a.cf32", sample_rate=0)


def test_a_bad_sample_is_named_by_its_place_in_the_file(save, refusal):
    path = save("a_1sps.f32", np.array([1, 2, 3, np.nan], "<f4").tobytes())
    assert "sample 3 is nan" in refusal(path, start=2)
    assert_array_equal(read_capture(path, duration=3), [1, 2, 3])


def test_memory_does_not_grow_with_the_file(tmp_path):
    with (tmp_path / "a.f64").open("wb") as file:
        file.write(np.ones(9).tobytes())
        file.truncate(2**26)
    to_baseband(np.arange(99))[:]  # imports come first
    tracemalloc.start()
    to_baseband(read_capture(tmp_path / "a.f64"))[-100_000:]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("parts", [[1, 0], [1, 1j]])
def test_statistics_match_their_definitions(counts, scale, parts):
    samples = np.tile(counts @ parts, 500) + 1e6
    size = abs(samples - samples.mean())
    summary = summarise(samples * scale)
    assert summary.samples == 300_000
    assert_allclose(summary.mean, samples.mean() * scale)
    assert_allclose([summary.rms, summary.peak], np.array([samples.std(), size.max()]) * scale)
    assert_allclose(summary.kurtosis, np.mean(size**4) / np.mean(size**2) ** 2)


def test_clipping_is_found_at_any_level():
    noise = np.random.default_rng(0).normal(size=300_000)
    assert summarise(noise).clipped == summarise(noise.round()).clipped == 0
    assert summarise(noise.clip(-3, 2.5)).clipped == np.mean((noise < -3) | (noise > 2.5))


@pytest.mark.parametrize("use", [summarise, to_baseband])
def test_a_constant_is_refused(save, use):
    with pytest.raises(InputError, match=r"a\.cu8 is constant"):
        use(read_capture(save("a.cu8", bytes(999 * [7, 9]))))


OUTPUTS = ["a.sigmf-meta", "a.sigmf-data", "a.sigmf", "a.cf32", "a.npy"]


@pytest.mark.parametrize("name", OUTPUTS)
def test_written_samples_are_read_back_by_us_and_by_others(tmp_path, counts, name):
    samples, path = counts @ [1, 1j], tmp_path / name
    write_samples(path, iter(samples.reshape(3, 2, 100)), sample_rate=8e3)
    assert_array_equal(read_capture(path), samples)
    if "sigmf" in name:
        recording = sigmf.fromfile(str(path))
        recording.validate()
        assert_array_equal(recording.read_samples(), samples)
        assert read_capture(path).sample_rate == 8e3
    else:
        assert_array_equal(np.load(path) if "npy" in name else np.fromfile(path, "<c8"), samples)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf", "a.f32", "a.npy", "a.wav"])
def test_real_samples_are_written_as_real(tmp_path, counts, name):
    samples, path = np.append(counts[2:, 0] / 128, [-1, 1]), tmp_path / name
    write_samples(path, [samples[:7], [], samples[7:]], sample_rate=8e3, real=True)
    capture = read_capture(path)
    assert not capture.is_complex
    assert_array_equal(capture, (samples * 32767).round() if "wav" in name else samples)
    assert capture.sample_rate == (None if name in ("a.f32", "a.npy") else 8e3)
    if "wav" in name:
        assert_array_equal(wavfile.read(path)[1], capture)


@pytest.mark.parametrize(
    ("name", "block", "rate", "cause"),
    [
        ("a.wav", [0.5, -1.001], 8e3, "1.001 is over full scale"),
        ("a.wav", [0.5], None, "whole sample rate"),
        ("a.wav", [0.5], 8000.5, "whole sample rate"),
        ("a.f32", [1j], None, "complex samples"),
        ("a.cf32", [1.0], None, ".f32 or .wav for real"),
    ],
)
def test_what_a_real_format_cannot_hold_is_refused(tmp_path, name, block, rate, cause):
    with pytest.raises(InputError, match=cause):
        write_samples(tmp_path / name, [[0.0], block], sample_rate=rate, real=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", [*OUTPUTS, "a.wav"])
def test_a_failed_write_changes_nothing(tmp_path, save, name):
    before = {save(each, b"old"): b"old" for each in [*OUTPUTS, "a.wav"]}
    with pytest.raises(InputError, match=name):
        write_samples(tmp_path / name, [np.ones(9), [np.nan]], sample_rate=8e3)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_same_trace_in_each_format_fits_to_the_same_model(tmp_path):
    rng = np.random.default_rng(0)
    scale = np.where(rng.random((4000, 1)) < 0.1, 900, 30)
    parts = (scale * rng.normal(size=(4000, 2))).astype("<i2")
    trace = parts @ [1, 1j]
    for name in ("a.sigmf", "a.cf32", "a.npy"):
        write_samples(tmp_path / name, [trace])
    parts.tofile(tmp_path / "a.cs16")
    wavfile.write(tmp_path / "a_iq.wav", 8000, parts)
    savemat(tmp_path / "a.mat", {"x": trace})
    np.savetxt(tmp_path / "a.csv", parts, "%d", ";", header="I;Q")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = trace
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("g", "x", trace)])
    expected = jaxrx.fit_noise(to_baseband(trace), states=2).noise
    assert_allclose(expected.variances, [2 * 30**2, 2 * 900**2], rtol=0.15)
    for path in tmp_path.iterdir():
        noise = jaxrx.fit_noise(to_baseband(read_capture(path)), states=2).noise
        assert_allclose(noise.variances, expected.variances, rtol=1e-4)
        assert_allclose(noise.probabilities, expected.probabilities, rtol=1e-4)


def test_captures_do_not_import_jax():
    script = "import sys, jaxrx.captures; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
