"""NumPy's .npy and .npz files, read in blocks and never unpickled."""

import io
import math
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.archives import archive_members
from jaxrx.captures.formats.opening import Options, decoding
from jaxrx.captures.formats.sources import ByteSource
from jaxrx.captures.formats.variables import Variable, variable_channels
from jaxrx.common.errors import InputError

_MAX_HEADER = 16_384


def read_npy(path: Path, options: Options) -> list[Capture]:
    """The channels of a .npy file."""
    variable = _variable("array", ByteSource.open(path))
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


def _variable(name: str, source: ByteSource) -> Variable:
    header = io.BytesIO(source.read(0, min(source.size, _MAX_HEADER)))
    with decoding("a NumPy file"):
        is_first = npy.read_magic(header) == (1, 0)
        parse = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, is_fortran, dtype = parse(header)
    size, present = math.prod(shape) * dtype.itemsize, source.size - header.tell()
    if not dtype.hasobject and (size != present or min(shape, default=0) < 0):
        raise InputError(
            f"it is {'cut short' if size > present else 'damaged or has several arrays'}: the "
            f"header declares {size:,} bytes (shape {shape}), but {present:,} follow"
        )
    data = source.parts((header.tell(), present))
    strides = [math.prod(shape[:n] if is_fortran else shape[n + 1 :]) for n in range(len(shape))]
    return Variable(name, shape, dtype, partial(_read, data, dtype, strides))


def _read(
    data: ByteSource, dtype: np.dtype, strides: list[int], index: tuple[int | slice, ...]
) -> np.ndarray:
    """One value, or a run of them along one axis."""
    first, count, stride = 0, 1, 1
    for position, step in zip(index, strides, strict=True):
        if isinstance(position, slice):
            position, count, stride = position.start, position.stop - position.start, step
        first += position * step
    row, column = divmod(first, stride)
    values = data.column(row, row + count, stride * dtype.itemsize, column, dtype.itemsize)
    return values.ravel().view(dtype)


def _fields(variable: Variable) -> list[Variable]:
    """A table of records as one variable for each field."""
    if variable.is_numeric or not (names := variable.dtype.names):
        return [variable]

    def read(name: str, index: tuple[int | slice, ...]) -> np.ndarray:
        return variable.read(index)[name]

    return [Variable(n, variable.shape, variable.dtype[n], partial(read, n)) for n in names]
