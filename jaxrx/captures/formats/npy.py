"""NumPy's .npy and .npz files, read in blocks and never unpickled."""

import io
import math
from functools import partial
from pathlib import Path

import numpy as np

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.archives import archive_members
from jaxrx.captures.formats.opening import Options, decoding
from jaxrx.captures.formats.sources import FileSource, Source, Stretches
from jaxrx.captures.formats.variables import Variable, variable_channels
from jaxrx.common.errors import InputError

_MAX_HEADER = 16_384


def read_npy(path: Path, options: Options) -> list[Capture]:
    """The channels of a .npy file."""
    variable = _variable("array", FileSource.open(path))
    if variable.dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded; save numbers")
    return variable_channels(_fields(variable), "NumPy", options)


def read_npz(path: Path, options: Options) -> list[Capture]:
    """The channels of one array of a .npz file."""
    members = archive_members(path)
    arrays = [_variable(name[:-4], members[name]()) for name in members if name.endswith(".npy")]
    if not arrays:
        raise InputError("it is a zip archive of no NumPy arrays; unpack it, or save it as CSV")
    return variable_channels(arrays, "NumPy", options)


def _variable(name: str, source: Source) -> Variable:
    header = io.BytesIO(source.read(0, min(source.size, _MAX_HEADER)))
    with decoding("a NumPy file"):
        is_first_version = np.lib.format.read_magic(header) == (1, 0)
        shape, is_fortran, dtype = (
            np.lib.format.read_array_header_1_0(header)
            if is_first_version
            else np.lib.format.read_array_header_2_0(header)
        )
    size, present = math.prod(shape) * dtype.itemsize, source.size - header.tell()
    if not dtype.hasobject and (size != present or min(shape, default=0) < 0):
        raise InputError(
            f"it is {'cut short' if size > present else 'damaged or has several arrays'}: the "
            f"header declares {size:,} bytes (shape {shape}), but {present:,} follow"
        )
    data = Stretches(source, [(header.tell(), present)])
    strides = [math.prod(shape[:n] if is_fortran else shape[n + 1 :]) for n in range(len(shape))]
    return Variable(name, shape, dtype, partial(_read, data, dtype, strides))


def _read(
    data: Source, dtype: np.dtype, strides: list[int], index: tuple[int | slice, ...]
) -> np.ndarray:
    """One value, or a run of them along one axis."""
    first, count, stride = 0, None, 1
    for position, step in zip(index, strides, strict=True):
        if isinstance(position, slice):
            position, count, stride = position.start, position.stop - position.start, step
        first += position * step
    row, column = divmod(first, stride)
    columns = slice(column * dtype.itemsize, (column + 1) * dtype.itemsize)
    values = data.column(row, row + (count or 1), stride * dtype.itemsize, columns)
    return values.ravel().view(dtype)[0 if count is None else slice(None)]


def _fields(variable: Variable) -> list[Variable]:
    """A table of records as one variable for each field."""
    if variable.is_numeric or not variable.dtype.names:
        return [variable]

    def read(name: str, index: tuple[int | slice, ...]) -> np.ndarray:
        return variable.read(index)[name]

    return [
        Variable(name, variable.shape, variable.dtype[name], partial(read, name))
        for name in variable.dtype.names
    ]
