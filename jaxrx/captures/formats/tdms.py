"""National Instruments' TDMS files, through npTDMS, with their scaling applied."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture, floating, type_name
from jaxrx.captures.formats.opening import Options, decoding, require
from jaxrx.captures.formats.settings import stated_rate
from jaxrx.captures.formats.sources import FileSource
from jaxrx.common.errors import InputError

_WINDOW = 2**22  # npTDMS reads a whole segment for any part of it, so ask seldom and for much
_LOGGERS = ("nptdms.reader", "nptdms.tdms_segment", "nptdms.scaling", "nptdms.types")


def read_tdms(path: Path, options: Options) -> list[Capture]:
    """The numeric channels of all groups."""
    nptdms = require("nptdms", "tdms")
    source = FileSource.open(path)
    with _strictly():
        file = nptdms.TdmsFile.open(source.file)
        if file.file_status.incomplete_final_segment:
            raise InputError("it is cut short: its last segment is incomplete")
        prefix = "{}/" if len(file.groups()) > 1 else ""
        channels = [
            _capture(channel, prefix.format(group.name) + channel.name, source)
            for group in file.groups()
            for channel in group.channels()
            if len(channel) and channel.dtype.kind in "iufc"
        ]
    if not channels:
        raise InputError("it holds no channel of numbers")
    return channels


@contextmanager
def _strictly() -> Iterator[None]:
    """Stop where npTDMS would log a warning and go on with missing or unscaled data."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        message = record.getMessage()
        if record.name == "nptdms.types" or "version" in message:
            # A name in a legacy code page, or an unusual version number, does no harm.
            return False
        fault = "cannot be scaled" if "scaling" in record.name else "is cut short or damaged"
        raise InputError(f"it {fault} ({message.partition(', will')[0]})")

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(refuse)
    try:
        with decoding("a TDMS file"):
            yield
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(refuse)


def _capture(channel: Any, name: str, source: FileSource) -> Capture:
    @lru_cache(maxsize=2)
    def window(start: int) -> np.ndarray:
        with source.lock, _strictly():
            return channel[start : start + _WINDOW]

    def read(start: int, stop: int) -> np.ndarray:
        starts = range(start - start % _WINDOW, stop, _WINDOW)
        return np.concatenate([window(at)[max(start - at, 0) : stop - at] for at in starts])

    numbers = {
        key: value for key, value in channel.properties.items() if type(value) in (int, float)
    }
    rate, _ = stated_rate((key, value, "") for key, value in numbers.items())
    dtype, stored = floating(channel.dtype), type_name(channel.dtype)
    return Capture(read, len(channel), dtype, stored, "TDMS", sample_rate=rate, channel=name)
