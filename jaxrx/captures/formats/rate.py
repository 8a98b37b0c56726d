"""One rule for the sample rate: a time axis, else the format's own field, else the nearest."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxrx.captures.capture import Capture, noted
from jaxrx.captures.formats.axis import even_step, is_index
from jaxrx.captures.formats.opening import Options
from jaxrx.captures.formats.units import hertz_in, seconds_in, split_unit
from jaxrx.common.errors import InputError

_RATE = re.compile(r"fs|sr|s?rate|(?:samp|sample|sampling|scan|abtast)(?:rate|freq|frequency)")
_OWN = re.compile(r"[xt]inc|xdelta|deltax|tinterval|hresolution|(?:x|wf|horizontal)increment")
_INTERVAL = re.compile(
    r"dt|ts|deltat|abtastintervall|(?:time)?increment|(?:sampl(?:e|ing)|time)(?:interval|period|step)"
)
_AXIS_UNIT = re.compile(r"(?:wf)?(?:x|horizontal|time)(?:axis)?units?(?:string|label)?")
_LONGEST_INTERVAL = 1e7  # a larger "ts" is a timestamp


class Setting(NamedTuple):
    """A number or a word in a file, and how many groups above the samples it lies."""

    label: str
    value: Any
    unit: str = ""
    distance: int = 0


def timed(
    channels: Sequence[Capture],
    settings: Sequence[Setting],
    options: Options,
    axis: Capture | None = None,
    unit: str = "",
    place: Callable[[int], str] = "sample {:,}".format,
) -> list[Capture]:
    """The channels with their rate, and notes on it. `place` words a position on the `axis`."""
    near = sorted(settings, key=lambda each: each.distance)
    units = [each.value for each in near if _AXIS_UNIT.fullmatch(_key(each.label))]
    units = [each.strip() for each in units if isinstance(each, str)]
    shared = next(filter(seconds_in, units), units[0] if units else "")
    if hertz_in(unit or shared):
        raise InputError(f"the axis is in {unit or shared}, not time: it is a spectrum")
    claims = sorted(_claims(settings, shared))
    rate, note = _stated(claims)
    if axis is not None and len(axis) > 1:
        name = repr(axis.channel) if axis.channel else "an unnamed column"
        if options.sample_rate is not None:
            note = f"The times in {name} are not used."
        else:
            step, counts = even_step(axis, place), is_index(axis)
            unit = unit or ("" if counts and step == 1 else shared)
            rate, note = _measured(step, counts, name, unit, rate) or (rate, note)
            note = note or f"The steps of {name} are in no known unit of time."
    others = {name: each for *_, name, each in claims if rate and not _agree(each, rate)}
    notes = [note, *(f"{name!r} disagrees with that: {hz:g} Hz." for name, hz in others.items())]
    return [noted(each, *filter(None, notes), sample_rate=rate) for each in channels]


def is_timing(label: str) -> bool:
    """Whether a label names a rate, an interval or the unit of time."""
    return any(each.fullmatch(_key(label)) for each in (_RATE, _OWN, _INTERVAL, _AXIS_UNIT))


def _key(label: str) -> str:
    return re.sub(r"[\W_]", "", split_unit(label.strip(" :=#%"))[0]).casefold()


def _claims(settings: Sequence[Setting], time_unit: str) -> Iterator[tuple[Any, bool, str, float]]:
    """For each stated rate: its rank, whether it comes from an interval, its name and its value."""
    for label, value, unit, distance in settings:
        (name, label_unit), key = split_unit(label.strip(" :=#%")), _key(label)
        match = re.fullmatch(r"(\d+\.?\d*(?:[eE][+-]?\d+)?) ?(\D*)", str(value))
        if not match or not 1e-100 < (value := float(match[1])) < 1e100:
            continue
        unit, rank = match[2] or unit or label_unit, (not _OWN.fullmatch(key), distance)
        if _RATE.fullmatch(key) and (size := hertz_in(unit or "Hz")):
            yield rank, False, name, value * size
        elif _OWN.fullmatch(key) or _INTERVAL.fullmatch(key):
            size = seconds_in(unit or time_unit or "s")
            if size and value * size <= _LONGEST_INTERVAL:
                yield rank, True, name, _reciprocal(value * size)


def _stated(claims: list[tuple[Any, bool, str, float]]) -> tuple[float | None, str]:
    if not claims:
        return None, ""
    best, _, name, rate = claims[0]
    for rank, _, rival, other in claims:
        if rank == best and not _agree(rate, other):
            rates = f"{rate:g} and {other:g} Hz"
            return None, f"{name} and {rival} disagree ({rates}); give --sample-rate."
    return rate, f"The sample rate is taken from {name!r}."


def _measured(
    step: float, counts: bool, name: str, unit: str, stated: float | None
) -> tuple[float, str] | None:
    """The rate from the step of an axis, whose unit a stated rate may tell."""
    size, how = seconds_in(unit), f"in {unit}"
    if stated and not size and not (counts and step == 1):
        size = next((1e3**-n for n in range(5) if _agree(step * stated, 1e3**n)), None)
        how = "in the unit that fits the stated rate"
        if counts and not size:  # a scope that thins its export still states its own rate
            return stated / step, f"{name} counts the samples, of which one in {step:g} is kept."
    if not size and (unit or counts):
        return None
    rate, how = _reciprocal(step * (size or 1)), how if size else "assumed to be in seconds"
    rate = stated if stated and stated.is_integer() and _agree(rate, stated) else rate
    return rate, f"The sample rate is taken from {name}, {how}."


def _agree(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=2e-3)  # an interval may have only three digits


def _reciprocal(step: float) -> float:
    """The rate for a time step, without the dust of binary fractions."""
    return float(f"{1 / step:.13g}")
