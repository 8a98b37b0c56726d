"""FLAC, AIFF, Wave64, CAF and compressed WAV, through libsndfile."""

import re
from functools import cache, partial
from pathlib import Path

import numpy as np

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.channels import numbered
from jaxrx.captures.formats.opening import Options, decoding
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_LOADED_VALUES, check_size

_BITS = re.compile(r"^(?:D?PCM|ALAC|DWVW)_[SU]?(\d+)")  # the other codecs decode to 16
_SHORTFALL = re.compile(r"^\s*(data|SSND|riff) : \d+ \(should be", re.MULTILINE)


def read_audio(path: Path, options: Options) -> list[Capture]:
    """The channels of an audio file, with integers as counts like those of a WAV file."""
    import soundfile

    name = bytes(path.resolve()) if not str(path).isprintable() else path.resolve()
    with decoding("an audio file"), soundfile.SoundFile(name) as file:
        length, can_seek, bits = file.frames, file.seekable(), _BITS.findall(file.subtype) or [16]
        if "WAV" not in file.format and _SHORTFALL.search(file.extra_info):  # only logged
            raise InputError("it is cut short: it has fewer samples than its header declares")
        rate = float(file.samplerate)
        stored = {"FLOAT": "f32", "DOUBLE": "f64"}.get(file.subtype, f"s{bits[0]}")
    dtype = np.dtype(np.float64 if stored in ("f64", "s32") else np.float32)
    load = partial(soundfile.read, name, dtype=dtype.name, always_2d=True)
    load_once = cache(load)
    if not can_seek:
        check_size("the length in this codec", length * file.channels, MAX_LOADED_VALUES, least=0)

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        with decoding("an audio file"):
            frames = load(stop - start, start)[0] if can_seek else load_once()[0][start:stop]
        if len(frames) < stop - start:
            raise InputError(f"it is cut short: it declares {length:,} samples")
        return frames[:, channel] * (1 if stored[0] == "f" else 2 ** (int(bits[0]) - 1))

    read(0, max(length - 1, 0), length)
    return numbered(read, file.channels, length, dtype, stored, file.format, path, rate)
