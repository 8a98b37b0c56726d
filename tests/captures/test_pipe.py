"""Samples from a pipe."""

import io
import os
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from jaxrx import InputError, read_capture
from jaxrx.captures import Pipe
from jaxrx.captures.writer import write_pipe

STEREO = np.arange(2000, dtype=np.int16).reshape(-1, 2)


def read(data, **options):
    pipe = Pipe(io.BytesIO(data), **options)
    return pipe, np.concatenate(list(pipe.blocks()), axis=-1)


def wav(size=None):
    wavfile.write(file := io.BytesIO(), 8000, STEREO)
    data = file.getvalue()
    if size is None:
        return data + b"LIST\4\0\0\0INFO"
    return data[:36] + b"LIST\3\0\0\0abc\0data" + size.to_bytes(4, "little") + data[44:]


@pytest.mark.parametrize("size", [None, 0, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_wav_is_read_whatever_length_its_writer_left(size):
    pipe, samples = read(wav(size))
    assert (pipe.sample_rate, pipe.is_complex) == (8000, False)
    assert_array_equal(samples, STEREO.T)


def test_channels_and_a_span_are_chosen_as_in_a_file():
    assert_array_equal(read(wav(), channel="iq")[1], STEREO @ [1, 1j])
    assert_array_equal(read(wav(), channel=2, start=0.01, duration=0.1)[1], STEREO[80:880, 1])


def test_samples_come_before_the_pipe_ends_and_may_be_split_between_writes():
    source, sink = os.pipe()
    data = STEREO.tobytes()
    os.write(sink, data[:403])
    with open(source, "rb") as file:  # noqa: PTH123
        blocks = Pipe(file, sample_type="cs16").blocks()
        first = next(blocks)
        assert (len(first), len(next(blocks))) == (100, 0)
        os.write(sink, data[403:] + b"?")
        os.close(sink)
        with pytest.warns(UserWarning, match="last 1 bytes"):
            assert_array_equal(np.concatenate([first, *blocks]), STEREO @ [1, 1j])


def test_all_that_precedes_a_nan_comes_out_of_a_pipe_or_a_file(tmp_path):
    samples = np.where(np.arange(999) == 777, np.nan, 1j).astype(np.complex64)
    samples.tofile(path := tmp_path / "a.cf32")
    for stream in Pipe(io.BytesIO(samples.tobytes()), sample_type="cf32"), read_capture(path):
        blocks = stream.blocks()
        assert len(next(blocks)) == 777
        with pytest.raises(InputError, match="sample 777 is"):
            next(blocks)


def test_a_reader_that_is_slower_than_the_samples_is_told(monkeypatch):
    monkeypatch.setattr("jaxrx.captures.pipe._BLOCK_BYTES", 8000)
    monkeypatch.setattr("jaxrx.captures.pipe.time.monotonic", count(0, 3).__next__)
    read(bytes(48_000), sample_type="s8", sample_rate=2000)
    with pytest.warns(UserWarning, match="fallen .* s behind"):
        read(bytes(48_000), sample_type="s8", sample_rate=8000)


@pytest.mark.parametrize(("stored", "scale"), [("cf32", 1), ("cs8", 127 / 4), ("cu8", 127 / 4)])
def test_what_is_written_to_a_pipe_is_read(stored, scale):
    samples = 3 * np.exp(1j * np.arange(99))
    write_pipe(file := io.BytesIO(), np.split(samples, 3), sample_type=stored)
    assert_allclose(read(file.getvalue(), sample_type=stored)[1] / scale, samples, atol=0.025)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (b"", {"sample_type": "cs8"}, "is empty"),
        (bytes(99), {}, "give --sample-type"),
        (wav()[:30], {}, "inside its WAV header"),
        (wav(), {"sample_type": "cs8"}, "leave out --sample-type"),
        (wav(), {"channel": 3}, "no channel '3'"),
        (bytes(99), {"sample_type": "s8", "start": 1}, "need the sample rate"),
    ],
)
def test_mistakes_are_refused(data, options, cause):
    with pytest.raises(InputError, match=cause):
        read(data, **options)
