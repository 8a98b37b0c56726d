"""What `evaluate` and `sweep` share: their options, and finding their noise and receivers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console, parts
from jaxrx.cli.halves import fit_sensors, read_halves, replay_of
from jaxrx.cli.kinds import PacketSize, Rate, for_frames, for_packets
from jaxrx.cli.options import Axis, BasebandOptions, FitOptions
from jaxrx.cli.report import show_fit
from jaxrx.common.errors import InputError
from jaxrx.common.text import printable

_STOPPING = Parameter(group="When to stop")
Count = Annotated[float | None, _STOPPING]  # not int, so that 1e6 can be typed
Capture = Annotated[
    Path | None,
    Parameter(
        help="A recording of noise: a model is fitted to its first half, and its second half is "
        "replayed."
    ),
]
Receivers = Annotated[
    list[str] | None,
    Parameter(
        consume_multiple=1,
        help="Names, such as dft blanking:threshold=2.5 ep blind mfb-bound; receiver.json files; "
        "or FILE.py:NAME. By default the most accurate.",
    ),
]
Iterations = Annotated[
    int | None,
    Parameter(help="The total of message-passing iterations, for each named receiver with any."),
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options that go to `jaxrx.evaluate` as they are.

    Parameters
    ----------
    metric
        The rate to plot, and to hold against --stop-below. By default fer with packets, else ber
        with a code, else ser.
    seed
        Picks the frames.
    batch_size
        Frames that a device receives at once. It changes speed and memory, not the frames.
    frames
        Run exactly this many frames a point, instead of counting errors.
    errors
        End a point at this many wrong frames. By default 500, or fewer if frames are long.
    max_frames
        End a point after this many frames in any case. By default, about 1e7 bits.
    stop_below
        Skip a receiver's higher SNRs once its error rate is below this.
    time_limit
        Stop after this many seconds; the same command goes on from there.
    """

    axis: Axis = "snr"
    rate: Rate = None
    packet_size: PacketSize = None
    metric: Literal["ser", "ber", "fer"] | None = None
    seed: int = 0
    batch_size: int | None = None
    frames: Count = None
    errors: Count = None
    max_frames: Count = None
    stop_below: Count = None
    time_limit: Count = None

    def arguments(self) -> dict[str, Any]:
        """A command sets every receiver for the model's power, so no mismatch is a mistake."""
        return asdict(self) | {"progress": True, "match_power": False}

    def check_for(self, name: str, link: Any) -> None:
        """Refuse the options of the other kind of link."""
        if link.waveform is not None:
            for_frames(name, batch_size=self.batch_size)
        else:
            for_packets(name, rate=self.rate, packet_size=self.packet_size)


def replay_and_model(
    capture: Path, reading: BasebandOptions, fitting: FitOptions, link: Any, options: RunOptions
) -> "tuple[jaxrx.Noise, jaxrx.NoiseModel]":
    """The second half of a recording, and a model of the first."""
    from jaxrx.packets.traffic import Traffic

    frame_length = Traffic.of(link, options.packet_size, options.rate).frame_length
    first, second = read_halves(capture, reading, link)
    replay, model = replay_of(second), fit_sensors(first, fitting)
    console.say(
        f"\nReplaying the second half, which holds {len(second[0]) / frame_length:,.1f} frames "
        "of noise. The limits allow for that."
    )
    return replay, model


def model_of(noise: "jaxrx.Noise") -> "jaxrx.NoiseModel":
    """The noise itself, or for one that can only be drawn from, a fit to its samples."""
    from jaxrx.noise.contract import check_source
    from jaxrx.noise.source import many_samples

    if noise.is_model:
        return cast("jaxrx.NoiseModel", noise)
    check_source(noise)
    console.say("This noise is no model, so the receivers get one that is fitted to its samples.")
    fit = FitOptions().fit(list(many_samples(noise)))
    show_fit(fit)
    return fit.noise


def labelled_receivers(
    given: list[str], link: Any, model: "jaxrx.NoiseModel", iterations: int | None
) -> dict[str, Any]:
    """Each receiver under its label: its name, or its file's. Names and functions stay unbuilt."""
    from jaxrx.receivers.catalogue import receiver_parameters

    labelled, takers = {}, 0
    files = {name: parts.receiver_label(name) for name in given if parts.is_receiver_file(name)}
    short = [files.get(name, name.lower()) for name in set(given)]
    for name in given:
        if name in files:
            label = files[name] if short.count(files[name]) == 1 else name
            labelled[printable(label)] = parts.receiver_at_power(name, link, model)
            continue
        labelled[name.lower()] = name
        is_open = "iterations" in receiver_parameters(name) and "iterations" not in name.lower()
        if iterations is not None and is_open:
            labelled[name.lower()] += f"{',' if ':' in name else ':'}iterations={iterations}"
            takers += 1
    if iterations is not None and not takers:
        raise InputError(
            f"--iterations has no effect on {', '.join(labelled)}: it sets receivers that pass "
            "messages and are given by name, such as ep or jcis"
        )
    return labelled


@contextmanager
def resumable(out: Path) -> Iterator[None]:
    """Say after Ctrl-C how to go on."""
    from jaxrx.common.devices import is_first_host

    try:
        yield
    except KeyboardInterrupt:
        if is_first_host() and any([*out.glob("checkpoint.json"), *out.glob("*/checkpoint.json")]):
            console.say(f"\nThe results so far are in {out}; repeat the command to go on.")
        raise


def show_end(files: str, out: Path, complete: bool) -> None:
    """Name what was written."""
    console.say(f"\nWrote {files} to {out}")
    if not complete:
        console.say("The time limit ended the run early; repeat the command to go on.")
