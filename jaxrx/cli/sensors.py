"""The channels of a file as sensors: for aligned frames, and for noise to replay."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.options import CaptureOptions

_MOST_CHANNELS = 8  # more are rather a table of something else


def sensor_channels(first: "jaxrx.Capture", reading: CaptureOptions) -> "list[jaxrx.Capture]":
    """All that were recorded along with the `first`, unless --channel picked that one."""
    is_open = reading.channel is None and first.channel in first.channels
    if not (is_open and 1 < len(first.channels) <= _MOST_CHANNELS):
        return [first]
    each = [replace(reading, channel=name).open(cast(Path, first.path)) for name in first.channels]
    return [other for other in each if _form(other) == _form(first)]


def describe_sensors(captures: "list[jaxrx.Capture]") -> None:
    """Print how the file was understood."""
    console.describe(cast(Path, captures[0].path), captures[0])
    if captures[1:]:
        names = ", ".join(capture.channel for capture in captures)
        console.say(f"  Channels {names} are the sensors; --channel picks one.")


def _form(capture: "jaxrx.Capture") -> tuple:
    return len(capture), capture.sample_rate, capture.is_complex
