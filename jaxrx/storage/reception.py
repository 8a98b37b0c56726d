"""result.npz: what a receiver made of a recording, written without holding it in memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from jaxrx.common.files import PathLike, replacing
from jaxrx.receivers import Reception

_TAG = {"format": "jaxrx.result", "version": 1}


def save_receptions(path: PathLike, receptions: Iterable[Reception]) -> None:
    """Write consecutive receptions as one file for `numpy.load`.

    `symbols` has a row for each OFDM symbol. `llr` and `bits` are flat, in the order the bits were
    sent, and `status` has a value for each frame.
    """
    with replacing(path) as temporary, ExitStack() as stack:
        spools: dict[str, _Spool] = {}
        for reception in receptions:
            for name, rows in _rows(reception).items():
                if name not in spools:
                    file = stack.enter_context(tempfile.TemporaryFile(dir=temporary.parent))
                    spools[name] = _Spool(file, rows)
                spools[name].append(rows)
        _pack(temporary, spools)


class _Spool:
    """An array that grows on disk. A zip file takes its members only one after another."""

    def __init__(self, file: IO[bytes], like: np.ndarray) -> None:
        self._file, self._dtype, self._row, self._rows = file, like.dtype, like.shape[1:], 0

    def append(self, rows: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(rows, self._dtype).data)
        self._rows += len(rows)

    def move_to(self, member: IO[bytes]) -> None:
        shape = (self._rows, *self._row)
        header = {"descr": self._dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)
        self._file.seek(0)
        shutil.copyfileobj(self._file, member, 1 << 22)
        self._file.close()


def _rows(reception: Reception) -> dict[str, np.ndarray]:
    symbols = np.asarray(reception.symbols)
    flat = {
        name: np.asarray(getattr(reception, name)).ravel() for name in ("llr", "bits", "status")
    }
    return {"symbols": symbols.reshape(-1, symbols.shape[-1]), **flat}


def _pack(path: Path, spools: dict[str, _Spool]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in _TAG.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.asarray(value))
        for name, spool in spools.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                spool.move_to(member)
