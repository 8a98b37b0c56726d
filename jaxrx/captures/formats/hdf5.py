"""HDF5 files, MATLAB's v7.3 among them, through h5py."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.matlab import NUMERIC_CLASSES
from jaxrx.captures.formats.opening import Options, decoding, require
from jaxrx.captures.formats.variables import Variable, variable_channels
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_LOADED_VALUES, check_size

_CHUNK_CACHE = 2**28  # so that a large compressed chunk is not unpacked again for every block


def read_hdf5(path: Path, options: Options) -> list[Capture]:
    """The channels of one dataset. Links and references to other files are not followed."""
    h5py = require("h5py", "hdf5")
    variables = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and _holds_own_numbers(name, item):
            variables.append(_variable(name, item))

    with decoding("an HDF5 file"):
        file = h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE, rdcc_nslots=61)
        file.visititems(visit)
    with path.open("rb") as start:
        format = "MATLAB v7.3" if start.read(6) == b"MATLAB" else "HDF5"
    return variable_channels(variables, format, options)


def _holds_own_numbers(name: str, dataset: Any) -> bool:
    kind = dataset.attrs.get("MATLAB_class", "double")
    return (
        not name.startswith("#")  # MATLAB's own bookkeeping
        and (kind.decode() if isinstance(kind, bytes) else kind) in NUMERIC_CLASSES
        and "MATLAB_empty" not in dataset.attrs
        and "MATLAB_sparse" not in dataset.parent.attrs
        and dataset.shape is not None
        and not (dataset.external or dataset.is_virtual)
    )


def _variable(name: str, dataset: Any) -> Variable:
    chunks = dataset.chunks or ()
    if chunks:
        needed = math.prod(
            -(-side // part) for side, part in zip(dataset.shape, chunks, strict=True)
        )
        is_written = dataset.id.get_num_chunks() >= needed
    else:
        is_written = dataset.id.get_storage_size() > 0

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        if not is_written:
            raise InputError(f"it is cut short: {name} was declared but not written to its end")
        check_size(f"the size of a chunk of {name}", math.prod(chunks), MAX_LOADED_VALUES)
        with decoding("an HDF5 file"):
            return dataset[index]

    return Variable(name, dataset.shape, dataset.dtype, read, _attributes(dataset))


def _attributes(item: Any) -> dict[str, float]:
    """The single numbers attached to an item and the groups above it, the nearest first."""
    numbers: dict[str, float] = {}
    while True:
        for name in item.attrs:
            header = item.attrs.get_id(name)
            if header.shape in ((), (1,), (1, 1)) and header.dtype.kind in "iuf":
                numbers.setdefault(name, float(np.ravel(item.attrs[name])[0]))
        if item.name == "/":
            return numbers
        item = item.parent
