"""Writing complex samples as SigMF, cf32 or .npy."""

import hashlib
import json
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxrx.captures.capture import check_rate
from jaxrx.captures.formats.raw import type_from_name
from jaxrx.captures.formats.sigmf import DATA, META, sibling
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, replacing

_STORED = np.dtype("<c8")


def write_samples(
    path: PathLike, blocks: Iterable[ArrayLike], *, sample_rate: float | None = None
) -> None:
    """Write blocks of samples, one after another, as complex64. A failure changes no file.

    The extension chooses the format: ``.sigmf-meta`` or ``.sigmf-data`` for the pair, ``.sigmf``
    for an archive, ``.cf32`` or ``.npy``. Only SigMF records the `sample_rate`.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    rate = None if sample_rate is None else check_rate(sample_rate)
    data = _encode([blocks] if isinstance(blocks, np.ndarray) else blocks, path)
    if suffix in (META, DATA):
        _write_pair(path, data, rate)
    elif suffix == ".sigmf":
        _write_archive(path, data, rate)
    elif suffix == ".npy":
        _write_npy(path, data)
    elif type_from_name(path) == "cf32":
        with replacing(path) as temporary, temporary.open("wb") as file:
            file.writelines(data)
    else:
        raise InputError(
            f"cannot tell a format from the name {path}; "
            "end it in .sigmf-meta, .sigmf-data, .sigmf, .cf32 or .npy"
        )


def _encode(blocks: Iterable[ArrayLike], path: Path) -> Iterator[bytes]:
    for block in blocks:
        with np.errstate(over="ignore"):
            samples = np.asarray(block, _STORED)
        if not np.isfinite(samples).all():
            raise InputError(f"cannot write {path}: a sample is NaN, or too large for complex64")
        yield samples.tobytes()


def _write_npy(path: Path, data: Iterable[bytes]) -> None:
    header = {"descr": _STORED.str, "fortran_order": False, "shape": (0,)}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)  # padded, to leave the length room
        length = sum(map(file.write, data)) // _STORED.itemsize
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header | {"shape": (length,)})


def _write_pair(path: Path, data: Iterable[bytes], rate: float | None) -> None:
    digest = hashlib.sha512()
    if sibling(path, META).is_dir():  # which would only show once the data had been replaced
        raise InputError(f"cannot write {sibling(path, META)}: it is a folder")
    with replacing(sibling(path, META)) as meta, replacing(sibling(path, DATA)) as samples:
        with samples.open("wb") as file:
            for block in data:
                file.write(block)
                digest.update(block)
        recording = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:recorder": "jaxrx",
            "core:sha512": digest.hexdigest(),
        } | ({"core:sample_rate": rate} if rate else {})
        metadata = {"global": recording, "captures": [{"core:sample_start": 0}], "annotations": []}
        meta.write_text(json.dumps(metadata, indent=2) + "\n", encoding="utf-8")


def _write_archive(path: Path, data: Iterable[bytes], rate: float | None) -> None:
    with replacing(path) as temporary, tempfile.TemporaryDirectory(dir=path.parent) as folder:
        _write_pair(Path(folder, path.stem + META), data, rate)
        with tarfile.open(temporary, "w", format=tarfile.PAX_FORMAT) as archive:
            for file in sorted(Path(folder).iterdir()):
                archive.add(file, f"{path.stem}/{file.name}")
