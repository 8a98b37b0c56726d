"""HDF5 files, MATLAB's v7.3 among them, through h5py."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.matlab import NUMERIC_CLASSES
from jaxrx.captures.formats.opening import Options, decoding, require
from jaxrx.captures.formats.sources import ByteSource
from jaxrx.captures.formats.variables import Variable, single, variable_channels
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_LOADED_VALUES, check_size

_CHUNK_CACHE = 2**28  # so that a large compressed chunk is not unpacked again for every block


def read_hdf5(path: Path, options: Options) -> list[Capture]:
    """The channels of one dataset. Links and references to other files are not followed."""
    h5py = require("h5py", "hdf5")
    values: dict[str, Any] = {}
    names: dict[Any, list[str]] = {}
    with decoding("an HDF5 file"):
        file, links = h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE, rdcc_nslots=61), [b"."]
        file.id.links.visit(links.append)
        for link in links:
            name = str(single(link))
            is_outside = name != "." and file.id.links.get_info(link).type == h5py.h5l.TYPE_EXTERNAL
            if is_outside or name.startswith("#") or (item := file.get(link)) is None:
                continue  # "#" marks MATLAB's own bookkeeping
            for key in item.attrs:
                if (header := item.attrs.get_id(key)).shape in ((), (1,), (1, 1)):
                    value = item.attrs[key] if header.get_type().get_class() <= 3 else None
                    values[f"{name}/{single(key)}".removeprefix("./")] = single(value)
            if not isinstance(item, h5py.Dataset) or not _holds_own_values(item, file):
                continue
            kind = values.get(f"{name}/MATLAB_class", "double")
            if kind == "char" and item.size < 64:
                values[name] = "".join(map(chr, item[()].ravel()))
            elif kind in NUMERIC_CLASSES and item.size == 1 and item.id.get_storage_size():
                values[name] = single(item[()])
            elif kind in NUMERIC_CLASSES and item.size > 1:
                names.setdefault(item, []).append(name)
                if item.dtype.kind in "iuf" and abs(float(item.fillvalue)) > 1:
                    values.setdefault(f"{name}/_FillValue", float(item.fillvalue))
        variables = [_variable(dataset, *aliases) for dataset, aliases in names.items()]
    format = "MATLAB v7.3" if ByteSource.open(path).read(0, 6) == b"MATLAB" else "HDF5"
    return variable_channels(variables, format, options, values)


def _holds_own_values(dataset: Any, file: Any) -> bool:
    return (
        "MATLAB_empty" not in dataset.attrs
        and "MATLAB_sparse" not in dataset.parent.attrs
        and dataset.shape is not None
        and not (dataset.external or dataset.is_virtual or dataset.file != file)
    )


def _variable(dataset: Any, name: str, *aliases: str) -> Variable:
    chunks, stored = dataset.chunks or (), dataset.id
    needed = math.prod(-(-side // part) for side, part in zip(dataset.shape, chunks, strict=False))
    is_written = stored.get_num_chunks() >= needed if chunks else stored.get_storage_size() > 0

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        if not is_written:
            raise InputError(f"it is cut short: {name} was declared but not written to its end")
        check_size(f"the size of a chunk of {name}", math.prod(chunks), MAX_LOADED_VALUES)
        with decoding("an HDF5 file"):
            return dataset[index]

    return Variable(name, dataset.shape, dataset.dtype, read, aliases)
