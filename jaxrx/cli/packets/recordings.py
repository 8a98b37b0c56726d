"""Opening what holds a link's packets: which channels of a file or a pipe, and where in them."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxrx.captures import Capture, Pipe
from jaxrx.captures.streams import ChannelStack
from jaxrx.cli import console
from jaxrx.cli.options import CaptureOptions
from jaxrx.cli.outputs import is_pipe
from jaxrx.cli.radio import RadioOptions
from jaxrx.common.errors import InputError
from jaxrx.common.files import naming
from jaxrx.waveforms import Waveform

_MOST_CHANNELS = 8


@dataclass(frozen=True)
class OpenRecording:
    """A file or a pipe, ready to be received.

    Attributes:
        samples: a `Capture`, a `ChannelStack` or a `Pipe`.
        length: in samples; None for a pipe.
        channels: the name of each sensor.
        skipped: the samples before the first, under --start.
        offsets: in Hz, one for each place where the link is sought; None for its usual place.
        centre_frequency: what the radio was tuned to, in Hz, if that is known.
        captures: of each sensor, to read again; none for a pipe.
    """

    path: Path
    samples: Any
    length: int | None
    channels: Sequence[str]
    sample_rate: float
    skipped: int
    offsets: Sequence[float | None]
    centre_frequency: float | None
    captures: Sequence[Capture] = ()


def open_recording(
    path: Path, reading: CaptureOptions, radio: RadioOptions, link: Waveform
) -> OpenRecording:
    """Open it, and print how it was understood.

    For a complex link, two real channels are I and Q. Otherwise each is a sensor.
    """
    samples: Any
    captures: list[Capture] = []
    if is_pipe(path):
        samples, length = _open_pipe(path, reading, link), None
        channels = [samples.channel] if samples.is_complex else samples.channel.split(",")
    else:
        captures = _open_file(path, reading, link)
        samples, length = ChannelStack(captures) if captures[1:] else captures[0], len(captures[0])
        channels = [capture.channel for capture in captures]
    if channels[1:]:
        console.say(f"  Receiving channels {', '.join(channels)} together; --channel picks one.")
    if samples.sample_rate is None:
        console.say(f"  Taking the link's sample rate, {console.hertz(link.sample_rate)}.")
    if radio.conjugate and not samples.is_complex:
        raise InputError(f"{path} holds real samples, which have no I and Q; leave out --conjugate")
    rate = samples.sample_rate or link.sample_rate
    if length is None:
        samples.sample_rate = rate  # by which a pipe tells that the work falls behind
    tuned = samples.centre_frequency if radio.centre_frequency is None else radio.centre_frequency
    offsets: list[float | None] = list(dict.fromkeys(radio.offset or ()))
    offsets = offsets or [_own_offset(link, samples.is_complex, tuned, rate)]
    skipped = round((reading.start or 0) * rate)
    return OpenRecording(path, samples, length, channels, rate, skipped, offsets, tuned, captures)


def _own_offset(link: Waveform, is_complex: bool, tuned: float | None, rate: float) -> float | None:
    """Where a real-valued link lies in a complex capture, by what the radio was `tuned` to."""
    if not (link.layout.is_real and is_complex):
        return None
    centre = link.layout.centre_frequency
    if tuned is not None and abs(centre - tuned) < rate / 2:
        console.say(
            f"  It is centred on {console.hertz(tuned)}, and the link on {console.hertz(centre)}."
        )
        return centre - tuned
    why = "It states no centre frequency" if tuned is None else "Its band is not the link's"
    console.say(
        f"  {why}, so it is taken to be centred on the link's {console.hertz(centre)}; "
        "--centre-frequency or --offset says otherwise."
    )
    return None


def _open_pipe(path: Path, reading: CaptureOptions, link: Waveform) -> Pipe:
    if reading.variable is not None:
        raise InputError("a pipe has no variables; choose a channel with --channel")
    file: IO[bytes]
    if str(path) != "-":
        with naming(path):
            name, file = str(path), path.open("rb")
    elif sys.stdin is None or sys.stdin.isatty():
        raise InputError("- reads samples from standard input, but nothing is piped into it")
    else:
        name, file = "standard input", sys.stdin.buffer
    options = {key: value for key, value in vars(reading).items() if key != "variable"}
    pipe = Pipe(file, name, **options)
    if reading.channel is None and link.band is None and len(pipe.channels) == 2:
        pipe.choose("iq")
    elif reading.channel is None and len(pipe.channels) > _MOST_CHANNELS:
        pipe.choose(1)
    kind = "complex" if pipe.is_complex else "real"
    rate = f" at {console.hertz(pipe.sample_rate)}" if pipe.sample_rate else ""
    console.say("\n  ".join([f"{name}: {kind} samples{rate} ({pipe.format})", *pipe.notes]))
    return pipe


def _open_file(path: Path, reading: CaptureOptions, link: Waveform) -> list[Capture]:
    captures = [first := reading.open(path)]
    is_open = reading.channel is None and first.channel in first.channels
    if is_open and link.band is None and not first.is_complex and len(first.channels) == 2:
        captures = [replace(reading, channel="iq").open(path)]
    elif is_open and 1 < len(first.channels) <= _MOST_CHANNELS:
        captures = _distinct([replace(reading, channel=name).open(path) for name in first.channels])
    notes = (note for note in captures[0].notes if not (captures[1:] and "Using channel" in note))
    console.describe(path, replace(captures[0], notes=tuple(notes)))
    return captures


def _distinct(captures: list[Capture]) -> list[Capture]:
    """Those that were recorded along with the first, without copies."""

    def form(capture: Capture) -> tuple:
        return len(capture), capture.sample_rate, capture.is_complex

    def is_copy(capture: Capture, other: Capture) -> bool:
        try:
            return all(map(np.array_equal, capture.blocks(), other.blocks()))
        except InputError:  # a bad sample, which ends the reception in its turn
            return True

    kept = captures[:1]
    for capture in captures[1:]:
        if form(capture) == form(kept[0]) and not any(is_copy(capture, other) for other in kept):
            kept.append(capture)
    return kept
