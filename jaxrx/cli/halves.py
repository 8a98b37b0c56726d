"""Noise from a model, or from a recording that is split to keep learning and testing apart."""

from pathlib import Path

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.options import BasebandOptions, FitOptions
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_REPLAY_SAMPLES


def check_one_source(
    noise: str | None, capture: Path | None, reading: BasebandOptions, fitting: FitOptions
) -> None:
    """Insist on --noise or --capture, and on a capture for the options that need one."""
    if (noise is None) == (capture is None):
        raise InputError(
            "give either --noise, with a noise.json or a preset such as paper-iid, or --capture, "
            "with a recording"
        )
    if capture is None and (reading, fitting) != (BasebandOptions(), FitOptions()):
        raise InputError(
            "the options for reading a capture and fitting a model have no effect on --noise; "
            "leave them out, or use --capture"
        )


def read_halves(
    capture: Path, reading: BasebandOptions, link: "jaxrx.Link | jaxrx.Waveform"
) -> "tuple[jaxrx.Capture, jaxrx.Capture]":
    """The two halves of a recording at complex baseband, each fit to be replayed on this link.

    Only a real-valued link sets the band. Otherwise the noise is replayed sample for sample.
    """

    real = link.waveform if link.waveform and link.waveform.band else None
    trace = reading.baseband(capture, real)
    half, least = len(trace) // 2, link.frame.frame_length
    if half < least:
        raise InputError(
            f"half of {capture} gives {half:,} baseband samples, and one frame needs "
            f"{least:,}; use a longer recording, a wider --band or a shorter frame"
        )
    if half > MAX_REPLAY_SAMPLES:
        console.say(f"  Only the first {MAX_REPLAY_SAMPLES:,} samples of each half are used.")
    length = min(half, MAX_REPLAY_SAMPLES)
    return trace.span(0, length), trace.span(half, half + length)
