"""MATLAB's files up to v7, through SciPy, and Octave's text files. Both are loaded whole."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture
from jaxrx.captures.formats.opening import Options, decoding
from jaxrx.captures.formats.variables import Variable, variable_channels
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_LOADED_VALUES, check_size
from jaxrx.common.text import read_text

NUMERIC_CLASSES = {"double", "single", *(f"{u}int{8 << n}" for u in ("", "u") for n in range(4))}
_OCTAVE_VARIABLE = re.compile(r"# name: (\w+)\n# type: (.*)\n((?:# (?!name:).*\n)*)([^#]*)")
_OCTAVE_TYPE = re.compile(r"(?:global )?(?:float |(u?int\d+) )?(complex )?(?:scalar|matrix)")


def read_matlab(path: Path, options: Options) -> list[Capture]:
    """The channels of one variable, which may be a field of a struct."""
    from scipy.io import loadmat, whosmat

    with decoding("a MATLAB file"), path.open("rb") as file:
        kinds = {*NUMERIC_CLASSES, "struct", "char"}
        sizes = {name: math.prod(shape) for name, shape, kind in whosmat(file) if kind in kinds}
        if (total := sum(sizes.values())) > MAX_LOADED_VALUES:
            raise InputError(
                f"it declares {total:,} values, and the limit for this version of the format is "
                f"{MAX_LOADED_VALUES:,}; save it with -v7.3, which is read in blocks"
            )
        # MATLAB stores a value in the smallest type that holds it. SciPy can restore the declared
        # type, but then drops imaginary parts with a warning, so those come from a plain load.
        with warnings.catch_warnings(record=True, action="always") as dropped:
            typed = loadmat(file, variable_names=list(sizes), mat_dtype=True)
        plain = loadmat(file, variable_names=list(sizes)) if dropped else typed
        variables = [each for name in sizes for each in _variables(name, typed[name], plain[name])]
    return variable_channels(variables, "MATLAB", options)


def _variables(name: str, typed: Any, plain: Any) -> Iterator[Variable]:
    if type(typed) is np.ndarray and typed.dtype.names is None:
        value = plain if np.iscomplexobj(plain) else typed
        yield Variable(name, value.shape, value.dtype, value.__getitem__)
    elif type(typed) is np.ndarray:
        for n, (one, other) in enumerate(zip(typed.T.flat, plain.T.flat, strict=True), 1):
            element = name if typed.size == 1 else f"{name}({n})"
            for field in typed.dtype.names or ():
                yield from _variables(f"{element}/{field}", one[field], other[field])


def read_octave(path: Path, options: Options) -> list[Capture]:
    """The channels of one variable. The fields of a struct go by their own names."""
    variables: list[Variable] = []
    with decoding("an Octave file"):
        for name, *rest in _OCTAVE_VARIABLE.findall(read_text(path)):
            variables += _variables(name, value := _octave(*rest), value)
    return variable_channels(variables, "Octave", options)


def _octave(kind: str, header: str, body: str) -> np.ndarray | None:
    if kind.endswith("range"):
        first, last, step = map(float, body.split()[:3])
        check_size("a range's length", int((last - first) / step), MAX_LOADED_VALUES, least=-1)
        return np.arange(first, last + step * 1e-6, step)
    if not (match := _OCTAVE_TYPE.fullmatch(kind)):
        return np.array(body.strip()) if kind.endswith("string") else None
    by_column = "ndims" in header
    sides, body = body.split("\n", 1) if by_column else (header, body)
    values = np.array(re.sub("[(,)]", " ", body).replace("NA", "nan").split(), match[1] or float)
    shape = [int(side) for side in re.findall(r"\d+", sides)]
    values = values.view(complex) if match[2] else values
    return values.reshape(shape, order="F" if by_column else "C")
