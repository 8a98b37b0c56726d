"""Noise from a model, or from a recording that is split to keep learning and testing apart."""

from pathlib import Path
from typing import Any

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.options import BasebandOptions, FitOptions
from jaxrx.cli.report import show_fit
from jaxrx.cli.sensors import describe_sensors, sensor_channels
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
) -> "tuple[list[jaxrx.Capture], list[jaxrx.Capture]]":
    """The two halves of a recording at complex baseband, each fit to be replayed on this link.

    A half has a trace for each of the link's sensors if the recording has so many channels, and
    otherwise one. Only a real-valued link sets the band; other noise is replayed sample for sample.
    """
    real = link.waveform if link.waveform and link.waveform.band else None
    channels = sensor_channels(reading.open(capture), reading) if link.sensors > 1 else []
    if len(channels) >= link.sensors:
        describe_sensors(channels := channels[: link.sensors])
        traces = [reading.convert(channel, real) for channel in channels]
    else:
        traces = [reading.baseband(capture, real)]
        if link.sensors > 1:
            console.say(f"  Each of the {link.sensors} sensors hears another stretch of it.")
    half, least = len(traces[0]) // 2, link.frame.frame_length
    if half < least:
        raise InputError(
            f"half of {capture} gives {half:,} baseband samples, and one frame needs "
            f"{least:,}; use a longer recording, a wider --band or a shorter frame"
        )
    if half > MAX_REPLAY_SAMPLES:
        console.say(f"  Only the first {MAX_REPLAY_SAMPLES:,} samples of each half are used.")
    length = min(half, MAX_REPLAY_SAMPLES)
    return [x.span(0, length) for x in traces], [x.span(half, half + length) for x in traces]


def replay_of(traces: "list[jaxrx.Capture]") -> "jaxrx.NoiseReplay":
    """The sensors' traces, played together."""
    import numpy as np

    return jaxrx.NoiseReplay(np.stack([trace[:] for trace in traces]))


def fit_sensors(traces: "list[jaxrx.Capture]", fitting: FitOptions) -> Any:
    """A model of each sensor's trace, after printing it."""
    models = []
    for trace in traces:
        if traces[1:]:
            console.say(f"\nChannel {trace.channel}:")
        show_fit(fit := fitting.fit([trace]))
        models.append(fit.noise)
    return jaxrx.SensorNoise(models) if models[1:] else models[0]
