"""jaxrx evaluate"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.halves import check_one_source, read_halves
from jaxrx.cli.hosts import HostOptions
from jaxrx.cli.kinds import PacketSize, Rate, for_frames, for_packets
from jaxrx.cli.options import (
    Axis,
    BasebandOptions,
    FitOptions,
    LinkName,
    NoiseName,
    Snr,
)
from jaxrx.cli.outputs import check_output
from jaxrx.cli.parts import is_receiver_file, load_link, load_noise, pick_receiver, receiver_label
from jaxrx.cli.report import show_fit
from jaxrx.common.errors import InputError
from jaxrx.common.text import printable

if TYPE_CHECKING:
    from jaxrx.receivers import Detector

_STOPPING = Parameter(group="When to stop")
Count = Annotated[float | None, _STOPPING]  # not int, so that 1e6 can be typed


def evaluate(
    link: LinkName,
    /,
    *,
    snr: Snr,
    out: Path,
    noise: NoiseName = None,
    capture: Path | None = None,
    receivers: Annotated[list[str] | None, Parameter(consume_multiple=1)] = None,
    axis: Axis = "snr",
    iterations: int | None = None,
    rate: Rate = None,
    packet_size: PacketSize = None,
    metric: Literal["ser", "ber", "fer"] | None = None,
    seed: int = 0,
    batch_size: int | None = None,
    frames: Count = None,
    errors: Count = None,
    max_frames: Count = None,
    stop_below: Annotated[float | None, _STOPPING] = None,
    time_limit: Annotated[float | None, _STOPPING] = None,
    reading: BasebandOptions = BasebandOptions(),
    fitting: FitOptions = FitOptions(),
    cluster: HostOptions = HostOptions(),
) -> None:
    """Measure the error rates of receivers, all on the same frames.

    Results are saved as they come. If the run is interrupted, the same command resumes it.
    On a link with packets, each packet counts as a frame, and one that is missed as wholly wrong.

    Parameters
    ----------
    out
        The folder for results.csv, the plot and the run's settings.
    capture
        A recording of noise: a model is fitted to its first half, and its second half is replayed.
    receivers
        Names, such as dft jcis ep mfb-bound, or receiver.json files. By default the most accurate.
        The name blind is ep with no model, which learns one from the frames.
    iterations
        The total of message-passing iterations, for each named receiver that has them.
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
    check_one_source(noise, capture, reading, fitting)
    with cluster.joined():
        from jaxrx.common.devices import from_first_host, is_first_host
        from jaxrx.packets.traffic import Traffic

        from_first_host(lambda: check_output(out / "results.csv", [capture]))
        chosen = load_link(link)
        has_packets = isinstance(chosen, jaxrx.PacketLink)
        if has_packets:
            for_frames(link, batch_size=batch_size)
        else:
            for_packets(link, rate=rate, packet_size=packet_size)
        length = Traffic.of(chosen, packet_size, rate).frame_length
        source, model = _noise(noise, capture, reading, fitting, chosen, length)
        entrants = _receivers(receivers, chosen, model, iterations)
        try:
            results = jaxrx.evaluate(
                chosen,
                source,
                entrants,
                snr,
                frames=frames,
                errors=errors,
                max_frames=max_frames,
                stop_below=stop_below,
                metric=metric,
                time_limit=time_limit,
                seed=seed,
                batch_size=batch_size,
                out=out,
                progress=True,
                rate=rate,
                packet_size=packet_size,
                axis=axis,
                match_power=False,
            )
        except KeyboardInterrupt:
            if is_first_host() and (out / "checkpoint.json").exists():
                console.say(f"\nThe results so far are in {out}; repeat the command to go on.")
            raise
        _show(results, has_packets)
        console.say(f"\nWrote results.csv, error_rates.png and error_rates.pdf to {out}")
        if not results.complete:
            console.say("The time limit ended the sweep early; repeat the command to go on.")


def _noise(
    name: str | None,
    capture: Path | None,
    reading: BasebandOptions,
    fitting: FitOptions,
    link: "jaxrx.Link | jaxrx.PacketLink",
    frame_length: int,
) -> "tuple[jaxrx.Noise, jaxrx.NoiseModel]":
    """The noise to simulate, and the model of it that the receivers get."""
    if capture is None:
        model = load_noise(name or "")
        return model, model
    first, second = read_halves(capture, reading, link)
    replay = jaxrx.NoiseReplay(second[:])
    fit = fitting.fit([first])
    show_fit(fit)
    console.say(
        f"\nReplaying the second half, which holds {len(second) / frame_length:,.1f} frames "
        "of noise. The limits allow for that."
    )
    return replay, fit.noise


def _receivers(
    given: list[str] | None,
    link: "jaxrx.Link | jaxrx.PacketLink",
    model: "jaxrx.NoiseModel",
    iterations: int | None,
) -> "dict[str, Detector]":
    """Each receiver under its label: its name, or its file's."""
    entrants, takers = {}, 0
    files = {name: receiver_label(name) for name in given or () if is_receiver_file(name)}
    short = [files.get(name, name.lower()) for name in set(given or ())]
    names: list[str | None] = [*given] if given else [None]
    for name in names:
        is_blind = name is not None and name.lower() == "blind"
        receiver = jaxrx.BlindReceiver(link, "ep") if is_blind else pick_receiver(name, link, model)
        if name in files:
            entrants[printable(files[name] if short.count(files[name]) == 1 else name)] = receiver
            continue
        if iterations is not None and hasattr(receiver, "iterations"):
            receiver, takers = pick_receiver(name, link, model, iterations), takers + 1
        entrants[receiver.name] = receiver
    if iterations is not None and not takers:
        raise InputError(
            f"--iterations has no effect on {', '.join(entrants)}: it sets receivers that pass "
            "messages and are given by name, such as ep or jcis"
        )
    return entrants


def _show(results: "jaxrx.Results", has_packets: bool) -> None:
    metric = results.metric
    others = [name for name in ("ser", "ber", "fer") if name != metric]
    headings = ["receiver", "SNR, dB", "packets" if has_packets else "frames", metric.upper()]
    headings += ["95% limits", *map(str.upper, others), "NMSE, dB", "information"]
    rows = [
        [
            point.receiver,
            f"{point.snr_db:g}",
            f"{point.frames:,}" + ("" if point.finished else "+"),
            point.format_rate(metric),
            " to ".join(f"{getattr(point, f'{metric}_{end}'):.2e}" for end in ("low", "high")),
            *map(point.format_rate, others),
            f"{point.nmse_db:.1f}",
            "unknown" if math.isnan(point.information) else f"{point.information:.3f}",
        ]
        for point in results
    ]
    console.say()
    shown = slice(-2 if has_packets else None)  # the last two are not measured on packets
    console.table(headings[shown], [row[shown] for row in rows])
