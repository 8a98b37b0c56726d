"""Audio as phones save it."""

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from jaxrx import InputError, read_capture, to_baseband

TIME = np.arange(48_000) / 48_000
SOUND = 0.3 * np.sin(2 * np.pi * np.stack([500 * TIME + 2000 * TIME**2, 900 * TIME], axis=1))


def likeness(samples, sent):
    return correlate(samples / 2**15, sent).max() / (sent @ sent)


def encode(path, codec, **options):
    av = pytest.importorskip("av")
    with av.open(path, "w", options=options) as container:
        track = container.add_stream(codec, 48_000)
        frame = av.AudioFrame.from_ndarray(SOUND.astype("f4").reshape(1, -1), "flt", "stereo")
        frame.rate = 48_000
        container.mux(track.encode(frame) + track.encode())


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.m4a", "aac", {}),
        ("a.aac", "aac", {}),
        ("a.webm", "libopus", {"live": "1"}),
        ("a.opus", "libopus", {}),
        ("a.mp3", "libmp3lame", {"write_xing": "0", "id3v2_version": "0"}),
    ],
)
def test_each_channel_is_read(tmp_path, name, codec, options):
    encode(tmp_path / name, codec, **options)
    for channel in (1, 2):
        capture = read_capture(tmp_path / name, channel=channel)
        assert (capture.sample_rate, capture.is_lossy) == (48_000, True)
        assert likeness(capture[:], SOUND[:, channel - 1]) == pytest.approx(1, abs=0.1)


def test_the_contents_outrank_the_name_and_a_lossless_codec_is_known(tmp_path):
    encode(tmp_path / "a.m4a", "alac")
    capture = read_capture((tmp_path / "a.m4a").rename(tmp_path / "memo.wav"))
    assert not capture.is_lossy
    np.testing.assert_allclose(capture[:] / 2**15, SOUND[:, 0], atol=1e-4)


@pytest.mark.parametrize(("name", "codec"), [("a.mp3", None), ("a.ogg", None), ("a.ogg", "OPUS")])
def test_libsndfile_serves_without_ffmpeg_and_fitting_is_warned_of(
    tmp_path, monkeypatch, name, codec
):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    soundfile.write(tmp_path / name, SOUND, 48_000, codec)
    capture = read_capture(tmp_path / name)
    monkeypatch.undo()
    assert likeness(capture[:], SOUND[:, 0]) == pytest.approx(1, abs=0.1)
    with pytest.warns(UserWarning, match="no good for fitting a noise model"):
        to_baseband(capture)


@pytest.mark.parametrize("name", ["a.mp3", "a.m4a", "a.ogg", "a.webm"])
def test_a_file_that_only_names_another_is_refused(tmp_path, name):
    soundfile.write(tmp_path / "other.wav", SOUND, 48_000)
    (tmp_path / name).write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="damaged"):
        read_capture(tmp_path / name)
