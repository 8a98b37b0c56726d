"""National Instruments' TDMS files, through npTDMS, with their scaling applied."""

import logging
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture, floating, type_name
from jaxrx.captures.formats.axis import is_axis
from jaxrx.captures.formats.channels import choose_channel
from jaxrx.captures.formats.opening import Options, decoding, require
from jaxrx.captures.formats.rate import Setting, timed
from jaxrx.captures.formats.units import hertz_in, names_time, seconds_in, split_unit
from jaxrx.common.errors import InputError

_WINDOW = 2**22  # npTDMS reads a whole segment for any part of it, so ask seldom and for much
_LOGGERS = ("nptdms.reader", "nptdms.tdms_segment", "nptdms.scaling", "nptdms.types")


def read_tdms(path: Path, options: Options) -> Capture:
    """The chosen one of the numeric channels of all groups, since each has a rate of its own."""
    nptdms = require("nptdms", "tdms")
    weakref.finalize(lock := threading.Lock(), (stream := path.open("rb")).close)
    with _strictly():
        file = nptdms.TdmsFile.open(stream)
        if file.file_status.incomplete_final_segment:
            raise InputError("it is cut short: its last segment is incomplete")
        found = [each for group in file.groups() for each in group.channels()]
        if not (found := [each for each in found if len(each) and each.dtype.kind in "iufc"]):
            raise InputError("it holds no channel of numbers")
    captures = [_capture(each, len(file.groups()) > 1, lock) for each in found]
    axes = [n for n, each in enumerate(found) if _is_time(each, captures[n], n)]
    units = [str(each.properties.get("wf_xunit_string")) for each in found]
    others = [n for n, unit in enumerate(units) if n in axes or hertz_in(unit)]
    chosen, at = choose_channel(captures, options.channel, others)
    levels = [each.properties.items() for each in (found[at], file[found[at].group_name], file)]
    settings = [Setting(key, value, "", far) for far in range(3) for key, value in levels[far]]
    for n in sorted(axes, key=lambda n: (n > at, abs(n - at))):
        if (found[n].group_name, len(found[n])) == (found[at].group_name, len(chosen)):
            return timed([chosen], settings, options, captures[n], _unit(found[n]))[0]
    return timed([chosen], settings, options)[0]


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string") or split_unit(channel.name)[1])


def _is_time(channel: Any, capture: Capture, position: int) -> bool:
    """Whether a channel rises, and is marked as time or is the first and has no rate of its own."""
    is_first = not position and "wf_increment" not in channel.properties
    unit, is_named = _unit(channel), is_first or names_time(channel.name)
    return bool(seconds_in(unit) if unit else is_named) and is_axis(capture)


@contextmanager
def _strictly() -> Iterator[None]:
    """Stop where npTDMS would log a warning and go on with missing or unscaled data."""

    def refuse(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        # A name in a legacy code page, or an unusual version number, does no harm.
        if record.levelno < logging.WARNING or "types" in record.name or "version" in message:
            return record.levelno < logging.WARNING
        fault = "cannot be scaled" if "scaling" in record.name else "is cut short or damaged"
        raise InputError(f"it {fault} ({message.partition(', will')[0]})")

    with ExitStack() as stack, decoding("a TDMS file"):
        for logger in map(logging.getLogger, _LOGGERS):
            logger.addFilter(refuse)
            stack.callback(logger.removeFilter, refuse)
        yield


def _capture(channel: Any, with_group: bool, lock: threading.Lock) -> Capture:
    @lru_cache(maxsize=2)
    def window(start: int) -> np.ndarray:
        with lock, _strictly():
            return channel[start : start + _WINDOW]

    def read(start: int, stop: int) -> np.ndarray:
        starts = range(start - start % _WINDOW, stop, _WINDOW)
        return np.concatenate([window(at)[max(start - at, 0) : stop - at] for at in starts])

    name, stored = f"{channel.group_name}/" * with_group + channel.name, channel.dtype
    return Capture(read, len(channel), floating(stored), type_name(stored), "TDMS", channel=name)
