"""National Instruments' TDMS files, through npTDMS, with their scaling applied."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture, floating, type_name
from jaxrx.captures.opening import Options, decoding, require
from jaxrx.captures.settings import stated_rate
from jaxrx.errors import InputError


def read_tdms(path: Path, options: Options) -> list[Capture]:
    """The numeric channels of all groups."""
    nptdms = require("nptdms", "tdms")
    with decoding("a TDMS file"):
        file = nptdms.TdmsFile.open(path)
        if file.file_status.incomplete_final_segment:
            raise InputError("it is cut short: its last segment is incomplete")
        channels = [
            _capture(channel, f"{group.name}/" * (len(file.groups()) > 1) + channel.name)
            for group in file.groups()
            for channel in group.channels()
            if len(channel) and channel.dtype.kind in "iufc"
        ]
    if not channels:
        raise InputError("it holds no channel of numbers")
    return channels


def _capture(channel: Any, name: str) -> Capture:
    def read(start: int, stop: int) -> np.ndarray:
        with decoding("a TDMS file"):
            return channel[start:stop]

    rate, _ = stated_rate((k, v, "") for k, v in channel.properties.items() if isinstance(v, float))
    return Capture(
        read,
        len(channel),
        floating(channel.dtype),
        type_name(channel.dtype),
        "TDMS",
        sample_rate=rate,
        channel=name,
    )
