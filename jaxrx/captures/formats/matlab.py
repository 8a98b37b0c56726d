"""MATLAB's files up to v7, through SciPy, which loads a variable whole."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.opening import Options, decoding
from jaxrx.captures.formats.variables import Variable, variable_channels
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_LOADED_VALUES

NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_matlab(path: Path, options: Options) -> list[Capture]:
    """The channels of one variable, which may be a field of a struct."""
    from scipy.io import loadmat, whosmat

    with decoding("a MATLAB file"), path.open("rb") as file:
        sizes = {
            name: math.prod(shape)
            for name, shape, kind in whosmat(file)
            if kind in NUMERIC_CLASSES or kind == "struct"
        }
        if (total := sum(sizes.values())) > MAX_LOADED_VALUES:
            raise InputError(
                f"it declares {total:,} values, and the limit for this version of the format is "
                f"{MAX_LOADED_VALUES:,}; save it with -v7.3, which is read in blocks"
            )
        contents = loadmat(file, variable_names=list(sizes))
        variables = [each for name in sizes for each in _variables(name, contents[name])]
    return variable_channels(variables, "MATLAB", options)


def _variables(name: str, value: Any) -> Iterator[Variable]:
    if type(value) is not np.ndarray:
        return
    if value.dtype.names is None:
        yield Variable(name, value.shape, value.dtype, value.__getitem__)
        return
    for position, record in enumerate(value.ravel(order="F"), 1):
        element = name if value.size == 1 else f"{name}({position})"
        for field in value.dtype.names:
            yield from _variables(f"{element}/{field}", record[field])
