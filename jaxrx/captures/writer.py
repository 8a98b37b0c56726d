"""Writing samples as SigMF, raw floats, .npy or WAV."""

import hashlib
import json
import struct
import tarfile
import tempfile
import wave
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from jaxrx.captures.capture import check_rate
from jaxrx.captures.formats.binary import SampleType
from jaxrx.captures.formats.raw import type_from_name
from jaxrx.captures.formats.sigmf import DATA, META, sibling
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, replacing
from jaxrx.common.limits import check_size

_Blocks = Iterable[np.ndarray]
_WAV_SAMPLES = 2**31 - 32  # the format counts bytes in 32 bits
_COMPLEX_LEVEL = 0.25  # of full scale, for a power of 1: I and Q each have 15 dB for their peaks


def write_samples(
    path: PathLike,
    blocks: Iterable[ArrayLike],
    *,
    sample_rate: float | None = None,
    real: bool = False,
) -> None:
    """Write blocks of samples to a file in turn. A failure changes no file.

    Args:
        path: its extension chooses the format: ``.sigmf-meta`` or ``.sigmf-data`` for the pair,
            ``.sigmf`` for an archive, ``.npy``, ``.cf32``, or the always real ``.f32`` and
            ``.wav``. WAV stores -1 to 1 in 16 bits.
        blocks: vectors of samples, or one array.
        sample_rate: in Hz. SigMF records it, and WAV needs it.
        real: store float32, not complex64.

    Raises:
        InputError: if the format cannot hold the samples, or the file cannot be written.
    """
    path = Path(path)
    suffix, raw = path.suffix.lower(), type_from_name(path)
    rate = None if sample_rate is None else check_rate(sample_rate)
    stored = np.dtype("<f4" if real or raw == "f32" or suffix == ".wav" else "<c8")
    data = _encode([blocks] if isinstance(blocks, np.ndarray) else blocks, stored, path)
    if suffix in (META, DATA):
        _write_pair(path, data, stored, rate)
    elif suffix == ".sigmf":
        _write_archive(path, data, stored, rate)
    elif suffix == ".npy":
        _write_npy(path, data, stored)
    elif suffix == ".wav":
        _write_wav(path, data, rate)
    elif raw == "f32" or (raw == "cf32" and not real):
        with replacing(path) as temporary, temporary.open("wb") as file:
            file.writelines(block.data for block in data)
    else:
        raise InputError(
            f"cannot tell a format from the name {path}; end it in .sigmf-meta, .sigmf-data, "
            f".sigmf, .npy{', .f32 or .wav for real samples' if real else ' or .cf32'}"
        )


def write_pipe(
    file: IO[bytes],
    blocks: Iterable[ArrayLike],
    *,
    sample_rate: float | None = None,
    real: bool = False,
    sample_type: str | None = None,
) -> None:
    """Write blocks of samples to an open file that cannot seek, flushing each.

    Args:
        file: open for writing bytes.
        blocks: vectors of samples. As integers, real ones have a full scale of 1, and complex
            ones of 4, beyond which they are clipped.
        sample_rate: in Hz, for WAV.
        real: whether the samples are real.
        sample_type: of raw samples, such as ``cs8``. By default complex samples are ``cf32``, and
            real ones WAV of 16 bits with no stated length.

    Raises:
        InputError: if the type cannot hold the samples.
    """
    stored = SampleType.parse(sample_type or ("s16" if real else "cf32"))
    if stored.is_complex == real or stored.bits == 24:
        choices = "s16, s8, u8 or f32" if real else "cf32, cs16, cs8 or cu8"
        raise InputError(f"these samples cannot be written as {stored}; choose {choices}")
    if real and sample_type is None:
        if sample_rate is None or sample_rate % 1 or sample_rate >= 2**31:
            raise InputError("WAV needs a whole sample rate in Hz; give --sample-type")
        form, unset = (1, 1, int(sample_rate), 2 * int(sample_rate), 2, 16), 2**32 - 1
        fields = b"RIFF", unset, b"WAVEfmt ", 16, *form, b"data", unset
        file.write(struct.pack("<4sI8sIHHIIHH4sI", *fields))
    level = 1 if real or stored.kind == "f" else _COMPLEX_LEVEL
    for block in blocks:
        file.write(stored.encode(level * np.asarray(block, float if real else complex).ravel()))
        file.flush()


def _encode(blocks: Iterable[ArrayLike], stored: np.dtype, path: Path) -> Iterator[np.ndarray]:
    for block in blocks:
        if stored.kind == "f" and np.iscomplexobj(block):
            raise InputError(f"cannot write complex samples to {path}; use SigMF, .cf32 or .npy")
        with np.errstate(over="ignore"):
            samples = np.asarray(block, stored).ravel()
        if not np.isfinite(samples).all():
            raise InputError(f"cannot write {path}: a sample is NaN, or too large for {stored}")
        yield samples


def _write_wav(path: Path, data: _Blocks, rate: float | None) -> None:
    if rate is None or rate % 1 or rate >= 2**31:
        next(iter(data), None)  # complex samples are the greater mistake, and raise it here
        raise InputError(f"cannot write {path}: WAV needs a whole sample rate in Hz, not {rate}")
    with replacing(path) as temporary, temporary.open("wb") as file, wave.open(file, "wb") as sound:
        sound.setparams((1, 2, int(rate), 0, "NONE", ""))
        for block in data:
            if (peak := abs(block).max(initial=0)) > 1:
                raise InputError(f"cannot write {path}: a sample of {peak:g} is over full scale, 1")
            check_size(f"the length of {path}", sound.tell() + len(block), _WAV_SAMPLES, 0)
            sound.writeframesraw((block * 32767).round().astype(np.int16).tobytes())


def _write_npy(path: Path, data: _Blocks, stored: np.dtype) -> None:
    header = {"descr": stored.str, "fortran_order": False, "shape": (0,)}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)  # padded, to leave the length room
        length = sum(file.write(block.data) for block in data) // stored.itemsize
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header | {"shape": (length,)})


def _write_pair(path: Path, data: _Blocks, stored: np.dtype, rate: float | None) -> None:
    digest = hashlib.sha512()
    if sibling(path, META).is_dir():  # which would only show once the data had been replaced
        raise InputError(f"cannot write {sibling(path, META)}: it is a folder")
    with replacing(sibling(path, META)) as meta, replacing(sibling(path, DATA)) as samples:
        with samples.open("wb") as file:
            for block in data:
                file.write(block.data)
                digest.update(block.data)
        recording = {
            "core:datatype": "cf32_le" if stored.kind == "c" else "rf32_le",
            "core:version": "1.2.0",
            "core:recorder": "jaxrx",
            "core:sha512": digest.hexdigest(),
        } | ({"core:sample_rate": rate} if rate else {})
        metadata = {"global": recording, "captures": [{"core:sample_start": 0}], "annotations": []}
        meta.write_text(json.dumps(metadata, indent=2) + "\n", encoding="utf-8")


def _write_archive(path: Path, data: _Blocks, stored: np.dtype, rate: float | None) -> None:
    with replacing(path) as temporary, tempfile.TemporaryDirectory(dir=path.parent) as folder:
        _write_pair(Path(folder, path.stem + META), data, stored, rate)
        with tarfile.open(temporary, "w", format=tarfile.PAX_FORMAT) as archive:
            for file in sorted(Path(folder).iterdir()):
                archive.add(file, f"{path.stem}/{file.name}")
