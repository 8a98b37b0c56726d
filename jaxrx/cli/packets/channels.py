"""Which channels of a file may hold a link's packets, if the user has not said."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxrx.captures import Capture
from jaxrx.cli import console
from jaxrx.cli.options import CaptureOptions
from jaxrx.waveforms import Waveform

_MOST_CHANNELS = 8


def read_channels(path: Path, reading: CaptureOptions, link: Waveform) -> list[Capture]:
    """The channels to receive, after printing how the file was understood.

    For a complex link, two real channels are I and Q. Otherwise each is a recording of its own.
    """
    captures = [first := reading.open(path)]
    is_open = reading.channel is None and first.channel in first.channels
    if is_open and link.band is None and not first.is_complex and len(first.channels) == 2:
        captures = [replace(reading, channel="iq").open(path)]
    elif is_open and 1 < len(first.channels) <= _MOST_CHANNELS:
        captures = _distinct([replace(reading, channel=name).open(path) for name in first.channels])
    shown = captures[0]
    if len(captures) > 1:
        names = ", ".join(capture.channel for capture in captures)
        notes = [note for note in shown.notes if not note.startswith("Using channel")]
        shown = replace(shown, notes=(*notes, f"Receiving channels {names}; --channel picks one."))
    console.describe(path, shown)
    if shown.sample_rate is None:
        console.say(f"  Taking the link's sample rate, {console.hertz(link.sample_rate)}.")
    return captures


def _distinct(captures: list[Capture]) -> list[Capture]:
    """Those that were recorded along with the first, without copies."""

    def form(capture: Capture) -> tuple:
        return len(capture), capture.sample_rate, capture.is_complex

    kept = captures[:1]
    for capture in captures[1:]:
        is_copy = (all(map(np.array_equal, capture.blocks(), other.blocks())) for other in kept)
        if form(capture) == form(kept[0]) and not any(is_copy):
            kept.append(capture)
    return kept
