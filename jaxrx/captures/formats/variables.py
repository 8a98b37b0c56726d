"""Finding the trace among the named arrays of a NumPy, MATLAB or HDF5 file."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture, floating, noted, type_name
from jaxrx.captures.formats.axis import is_axis
from jaxrx.captures.formats.channels import named_parts, numbered
from jaxrx.captures.formats.opening import Options, listing
from jaxrx.captures.formats.rate import Setting, timed
from jaxrx.captures.formats.units import split_unit
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS
from jaxrx.common.text import decode_word

_SCALINGS = (("YInc", "YOrg"), ("scale_factor", "add_offset"))  # Keysight; netCDF
_FILLS = ("_FillValue", "missing_value")
_UNIT = re.compile(r"(.+)[/_]units?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Variable:
    """An array in a file. `read` takes an integer or a slice for each axis."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[int | slice, ...]], np.ndarray]
    aliases: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iufc" or bool(_complex_fields(self.dtype))

    def __str__(self) -> str:
        return f"{self.name} ({'×'.join(map(str, self.shape))})"


def variable_channels(
    variables: Sequence[Variable], format: str, options: Options, values: Mapping[str, Any] = {}
) -> list[Capture]:
    """The channels of the variable that the user chose, or of the only one that can be meant.

    `values` are further single numbers and words, by path; an attribute's is ``owner/name``.
    """
    arrays = [each for each in variables if each.is_numeric and each.size > 1]
    if not arrays:
        raise InputError("it holds no array of two or more numbers")
    axes = [each for each in arrays if len(arrays) > 1 and _is_time(each, arrays)]
    chosen = _choose(arrays, [each for each in arrays if each not in axes], options.variable)
    singles = [each for each in variables if each.size == 1 and each.dtype.kind in "iufSU"]
    values = {each.name: single(each.read((0,) * len(each.shape))) for each in singles} | {**values}
    units = {match[1]: str(values[match[0]]) for match in map(_UNIT.fullmatch, values) if match}
    settings = [_settings(each, values, units) for each in chosen]
    times = [_columns(each)[0] for each in axes if each not in chosen]
    if len(channels := _columns(chosen[0])) > 1 and is_axis(channels[0]):
        times = [replace(channels[0], channel="")]
        channels = [replace(each, channel=str(n)) for n, each in enumerate(channels[1:], 1)]
    channels = [_restored(each, settings[0]) for each in channels]
    if len(chosen) == 2:
        imaginary = _restored(_columns(chosen[1])[0], settings[1])
        channels = [replace(channels[0], channel="I"), replace(imaginary, channel="Q")]
    notes = [f"Using {' and '.join(map(str, chosen))}."] * (len(variables) > 1)
    channels = [noted(each, *notes, format=format) for each in channels]
    if len(times := [each for each in times if len(each) == len(channels[0])]) != 1:
        return timed(channels, settings[0], options)
    unit = units.get(times[0].channel) or split_unit(times[0].channel)[1]
    return timed(channels, settings[0], options, times[0], unit)


def single(value: Any) -> float | str | None:
    """The number or the word in an array of one, or None for anything else."""
    value = np.ravel(value).tolist()[0] if np.size(value) == 1 else None
    if isinstance(value, bytes):
        return decode_word(value)
    return value if type(value) in (int, float, str) else None


def _choose(arrays: list[Variable], signals: list[Variable], wanted: str | None) -> list[Variable]:
    """One variable, or two vectors that are I and Q."""
    if wanted is not None:
        names = [wanted] if any(each.name == wanted for each in arrays) else wanted.split(",", 1)
        chosen = [_find(name, arrays) for name in names]
    elif len(signals) == 1:
        chosen = signals
    elif len(signals) == 2 and (parts := named_parts([each.name for each in signals])):
        chosen = [signals[part] for part in parts]
    else:
        raise InputError(f"it holds several arrays; choose one with --variable: {_listing(arrays)}")
    if len(chosen) == 2 and any(each.size != max(each.shape) for each in chosen):
        raise InputError(f"I and Q must be vectors, unlike {chosen[0]} and {chosen[1]}")
    return chosen


def _find(name: str, arrays: list[Variable]) -> Variable:
    def path(name: str) -> str:
        return "/" + name.strip(" /").replace(".", "/")

    paths = [(path(alias), each) for each in arrays for alias in (each.name, *each.aliases)]
    exact = [each for full, each in paths if full == path(name)]
    matches = exact or [*{each for full, each in paths if full.endswith(path(name))}]
    if len(matches) != 1:
        raise InputError(
            f"it has {'more than one' if matches else 'no'} array of numbers called {name!r}; "
            f"give --variable one of {_listing(matches or arrays)}"
        )
    return matches[0]


def _listing(arrays: list[Variable]) -> str:
    return listing([str(each) for each in sorted(arrays, key=lambda each: -each.size)])


def _is_time(variable: Variable, arrays: list[Variable]) -> bool:
    """Whether a vector runs one way and is as long as some other array."""
    return (
        variable.size == max(variable.shape)
        and any(variable.size in other.shape for other in arrays if other is not variable)
        and is_axis(_columns(variable)[0])
    )


def _columns(variable: Variable) -> list[Capture]:
    """A vector as one channel; a matrix as several, with time along its longer side."""
    shape, fields = variable.shape, _complex_fields(variable.dtype)
    length = max(shape)
    count = variable.size // length
    if sum(side > 1 for side in shape) > 2 or count > MAX_ARRAY_CHANNELS or count == length:
        raise InputError(
            f"it is not clear which way time runs in {variable}; save a vector, or a matrix of "
            f"up to {MAX_ARRAY_CHANNELS} channels with time along its longer side"
        )
    stored = variable.dtype[fields[0]] if fields else variable.dtype
    dtype = floating(stored, is_complex=bool(fields))

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        index = [slice(start, stop) if side == length else min(channel, side - 1) for side in shape]
        values = variable.read(tuple(index))
        if fields:
            values = np.stack([values[name] for name in fields], -1).astype(floating(stored))
            return values.view(dtype).ravel()
        return values

    name = "c" * bool(fields) + type_name(stored)
    channels = numbered(read, count, length, dtype, name)
    return channels if count > 1 else [replace(channels[0], channel=variable.name)]


def _complex_fields(dtype: np.dtype) -> list[str]:
    """The names of the real and the imaginary field of a record that is a complex number."""
    names = list(dtype.names or ())
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return []
    return names if names == ["r", "i"] else [names[part] for part in named_parts(names)]


def _settings(chosen: Variable, values: Mapping[str, Any], units: dict[str, str]) -> list[Setting]:
    """The values on, beside and above a variable, by any of its names."""
    return [
        Setting(label, value, units.get(path, ""), name.count("/") - path.count("/"))
        for path, value in values.items()
        for name in (chosen.name, *chosen.aliases)
        if f"{name}/".startswith(path.removesuffix(label := path.rpartition("/")[2]))
    ]


def _restored(channel: Capture, settings: list[Setting]) -> Capture:
    """A channel that refuses fill values, with integer counts in the units that the file states."""
    nearest_last = sorted(settings, key=lambda each: -each.distance)
    numbers = {each.label: each.value for each in nearest_last if type(each.value) in (int, float)}
    with np.errstate(over="ignore"):
        fills = np.array([numbers[name] for name in _FILLS if name in numbers], channel.dtype)

    def read(start: int, stop: int) -> np.ndarray:
        if (missing := np.isin(values := channel[start:stop], fills)).any():
            raise InputError(
                f"{missing.sum():,} samples are missing, from sample {start + missing.argmax():,}: "
                "they hold the file's fill value; repair them or choose a span without them"
            )
        return values

    def scaled(slope: float, intercept: float, start: int, stop: int) -> np.ndarray:
        return read(start, stop) * slope + intercept

    for gain, offset in _SCALINGS:
        if gain in numbers and "f" not in channel.sample_type:
            slope, intercept = np.float64(numbers[gain]), numbers.get(offset, 0.0)
            return noted(
                channel.derived(partial(scaled, slope, intercept)),
                f"The counts are scaled by {gain} and {offset}.",
                dtype=floating(float, channel.is_complex),
            )
    return channel.derived(read) if len(fills) else channel
