"""Audio as phones and browsers save it: MP3, Ogg, Opus, M4A, AAC, WebM and AMR.

These codecs cannot seek to a sample, so a file is decoded once, into a temporary file. FFmpeg's
libraries do that, through PyAV. Without them, libsndfile still reads MP3, Vorbis and Opus.
"""

import importlib.util
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrx.captures.capture import BLOCK, Capture, noted
from jaxrx.captures.formats.binary import SampleType, interleaved
from jaxrx.captures.formats.opening import Options, decoding
from jaxrx.captures.formats.sources import ByteSource
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_UNPACKED_BYTES, check_size

SIGNATURE = re.compile(rb"ID3[\2-\4]\0|OggS\0|\x1aE\xdf\xa3|#!AMR|.{4}ftyp", re.DOTALL)
EXTENSIONS = ".mp3 .ogg .oga .opus .m4a .m4b .mp4 .mov .3gp .aac .webm .weba .mka .mkv .amr"

# FFmpeg also knows playlists, which would make it open other files and addresses.
_CONTAINERS = "mp3,ogg,mov,aac,matroska,amr,flac,wav"
_LOSSLESS = ("alac", "flac", "pcm", "wavpack")
_FULL_SCALE = 2**15  # values are counts, like those of a WAV file of 16 bits


class _Sound(NamedTuple):
    codec: str
    sample_rate: float
    frames: Float[np.ndarray, "samples channels"]


def read_lossy(path: Path, options: Options) -> list[Capture]:
    """The channels of the first sound track."""
    decode = _with_ffmpeg if importlib.util.find_spec("av") else _with_libsndfile
    spool, forms = tempfile.TemporaryFile(), set()  # noqa: SIM115  (the source closes it)
    try:
        with decoding("an audio file"):
            for codec, rate, frames in decode(path):
                forms.add((codec, rate, count := frames.shape[1]))
                spool.write((frames * _FULL_SCALE).astype("<f4").tobytes())
                check_size("its decoded size in bytes", spool.tell(), MAX_UNPACKED_BYTES, least=0)
    finally:
        source = ByteSource.of(spool)
    if not forms:
        raise InputError("it is empty or cut short: it holds no sound")
    if len(forms) > 1:
        raise InputError("its sample rate or its channels change part of the way through")
    channels = interleaved(source, SampleType("f", 32), count, codec.upper(), rate)
    return [noted(each, is_lossy=not codec.startswith(_LOSSLESS)) for each in channels]


def _with_ffmpeg(path: Path) -> Iterator[_Sound]:
    import av

    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    with (
        path.open("rb") as file,
        av.open(file, "r", container_options=options, metadata_errors="replace") as container,
    ):
        if not container.streams.audio:
            raise InputError("it has no sound track")
        track, to_float = container.streams.audio[0], av.AudioResampler("flt")
        codec = track.codec_context.codec.canonical_name
        for packet in container.demux(track):
            try:
                frames = packet.decode()
            except av.InvalidDataError:  # as players do: a tag, or a damaged frame
                continue
            for frame in (each for decoded in frames for each in to_float.resample(decoded)):
                yield _Sound(codec, frame.rate, frame.to_ndarray().reshape(frame.samples, -1))


def _with_libsndfile(path: Path) -> Iterator[_Sound]:
    import soundfile

    with path.open("rb") as file:
        try:
            sound = soundfile.SoundFile(file)
        except soundfile.LibsndfileError as error:
            raise InputError(
                "it is damaged, or in a format that needs PyAV; install that with `pip install av`"
            ) from error
        with sound:
            codec = "mp3" if sound.format == "MP3" else sound.subtype.lower()
            while len(frames := sound.read(BLOCK, "float32", always_2d=True)):
                yield _Sound(codec, sound.samplerate, frames)
