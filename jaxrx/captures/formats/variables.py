"""Finding the trace among the named arrays of a NumPy, MATLAB or HDF5 file."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from jaxrx.captures.capture import Capture, floating, noted, type_name
from jaxrx.captures.formats.axis import even_step, is_axis, reciprocal
from jaxrx.captures.formats.channels import named_parts
from jaxrx.captures.formats.opening import Options, listing
from jaxrx.captures.formats.settings import seconds_in, split_unit, stated_rate
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS

_SCALINGS = (("YInc", "YOrg"), ("scale_factor", "add_offset"))  # Keysight; netCDF


@dataclass(frozen=True)
class Variable:
    """An array in a file. `read` takes an integer or a slice for each axis."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[int | slice, ...]], np.ndarray]
    attributes: Mapping[str, float] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iufc" or bool(_complex_fields(self.dtype))

    def __str__(self) -> str:
        return f"{self.name} ({'×'.join(map(str, self.shape))})"


def variable_channels(
    variables: Sequence[Variable], format: str, options: Options
) -> list[Capture]:
    """The channels of the variable that the user chose, or of the only one that can be meant."""
    arrays = [each for each in variables if each.is_numeric and each.size > 1]
    if not arrays:
        raise InputError("it holds no array of two or more numbers")
    axes = [each for each in arrays if len(arrays) > 1 and _is_time(each, arrays)]
    chosen = _choose(arrays, [each for each in arrays if each not in axes], options.variable)
    settings = _settings(chosen[0], variables)
    channels = [_scaled(each, settings) for variable in chosen for each in _columns(variable)]
    if len(chosen) == 2:
        channels = [replace(each, channel=part) for each, part in zip(channels, "IQ", strict=True)]
    times = [_columns(each)[0] for each in axes if each not in chosen]
    if len(channels) > 1 and len(chosen) == 1 and is_axis(channels[0]):
        times = [replace(channels[0], channel="the first column")]
        channels = [replace(each, channel=str(n)) for n, each in enumerate(channels[1:], 1)]
    times = [each for each in times if len(each) == len(channels[0])]
    rate, note = _rate(times, settings, options)
    notes = [f"Using {' and '.join(map(str, chosen))}."] * (len(variables) > 1) + [note] * bool(
        note
    )
    return [noted(each, *notes, format=format, sample_rate=rate) for each in channels]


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

    exact = [each for each in arrays if path(each.name) == path(name)]
    matches = exact or [each for each in arrays if path(each.name).endswith(path(name))]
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
    names = [str(n + 1) for n in range(count)] if count > 1 else [variable.name]
    return [Capture(partial(read, n), length, dtype, name, channel=names[n]) for n in range(count)]


def _complex_fields(dtype: np.dtype) -> list[str]:
    """The names of the real and the imaginary field of a record that is a complex number."""
    names = list(dtype.names or ())
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return []
    return names if names == ["r", "i"] else [names[part] for part in named_parts(names)]


def _settings(chosen: Variable, variables: Sequence[Variable]) -> dict[str, float]:
    """A variable's attributes and the single numbers beside or above it, the nearest first."""
    settings = dict(chosen.attributes)
    for each in sorted(variables, key=lambda each: -each.name.count("/")):
        group, slash, name = each.name.rpartition("/")
        if each.size == 1 and each.dtype.kind in "iuf" and chosen.name.startswith(group + slash):
            settings.setdefault(name, float(each.read((0,) * len(each.shape))))
    return settings


def _scaled(channel: Capture, settings: Mapping[str, float]) -> Capture:
    """Integer counts in the units that the file states for them."""
    for gain, offset in _SCALINGS:
        if gain in settings and "f" not in channel.sample_type:
            slope, intercept = np.float64(settings[gain]), settings.get(offset, 0.0)
            return noted(
                channel,
                f"The counts are scaled by {gain} and {offset}.",
                _read=lambda a, b, m=slope, c=intercept: channel[a:b] * m + c,
                dtype=floating(float, channel.is_complex),
            )
    return channel


def _rate(
    times: list[Capture], settings: Mapping[str, float], options: Options
) -> tuple[float | None, str]:
    rate, note = stated_rate((name, value, "") for name, value in settings.items())
    if len(times) != 1:
        return rate, note
    if options.sample_rate is not None:
        return rate, f"The times in {times[0].channel} are not used."
    step, name = even_step(times[0]), times[0].channel
    unit = seconds_in(split_unit(name)[1])
    if rate or (unit is None and step.is_integer()):
        return rate, f"Taking {name} as the time axis. {note}".strip()
    assumed = "" if unit else ", in seconds"
    return reciprocal(step * (unit or 1)), f"Taking {name} as the time axis{assumed}."
