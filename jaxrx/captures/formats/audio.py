"""FLAC, AIFF, Wave64, CAF and compressed WAV, through libsndfile."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.opening import Options, decoding
from jaxrx.common.errors import InputError

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_24": 24, "PCM_32": 32}
_SHORTFALL = re.compile(r"^\s*(data|SSND|riff) : \d+ \(should be", re.MULTILINE)
_FLOATS = {"FLOAT": "f32", "DOUBLE": "f64"}


def read_audio(path: Path, options: Options) -> list[Capture]:
    """The channels of an audio file, with integers as counts like those of a WAV file."""
    import soundfile

    path = path.resolve()
    with decoding("an audio file"):
        info = soundfile.info(path)
    if _SHORTFALL.search(info.extra_info):  # libsndfile only logs this, and reads what is there
        raise InputError("it is cut short: it has fewer samples than its header declares")
    bits = _BITS.get(info.subtype, 16)
    stored = _FLOATS.get(info.subtype, f"s{bits}")
    full_scale = 1 if info.subtype in _FLOATS else 2 ** (bits - 1)
    dtype = np.dtype(np.float64 if stored in ("f64", "s32") else np.float32)

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        with decoding("an audio file"):
            frames, _ = soundfile.read(path, stop - start, start, dtype=dtype.name, always_2d=True)
        if len(frames) < stop - start:
            raise InputError(f"it is cut short: it declares {info.frames:,} samples")
        return frames[:, channel] * full_scale

    if info.frames:
        read(0, info.frames - 1, info.frames)
    return [
        Capture(
            partial(read, channel),
            info.frames,
            dtype,
            stored,
            info.format,
            sample_rate=float(info.samplerate),
            channel=str(channel + 1),
        )
        for channel in range(info.channels)
    ]
