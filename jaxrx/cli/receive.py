"""jaxrx receive"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.kinds import for_frames, for_packets
from jaxrx.cli.options import CaptureOptions, LinkName, NoiseName
from jaxrx.cli.outputs import check_output, check_plot, is_pipe, piped_output
from jaxrx.cli.parts import is_receiver_file, load_link, load_noise, pick_receiver
from jaxrx.cli.radio import RadioOptions
from jaxrx.cli.report import show_noise, show_rescaling
from jaxrx.cli.sensors import describe_sensors, sensor_channels
from jaxrx.common.errors import InputError

if TYPE_CHECKING:
    import numpy as np

_LISTED_FRAMES = 5
_FORGETTING = 0.8


def receive(
    link: LinkName,
    samples: list[Path],
    /,
    *,
    out: Path,
    out_format: Literal["jsonl", "pcap"] | None = None,
    noise: NoiseName = None,
    receiver: str | None = None,
    iterations: int | None = None,
    forgetting: float = _FORGETTING,
    save_noise: Path | None = None,
    save_payload: Path | None = None,
    plot: Path | None = None,
    radio: RadioOptions = RadioOptions(),
    reading: CaptureOptions = CaptureOptions(),
) -> None:
    """Turn a capture into packets, or aligned frames into bits.

    The channel's gain is learned from the samples. So is the noise model, unless --noise gives one;
    a file's variances are then in the samples' own units.

    Parameters
    ----------
    samples
        For a link with packets, any capture that holds its band; several recordings of one
        sending; or - for standard input, raw or WAV. For another link, whole frames with their
        cyclic prefixes at complex baseband, starting at a frame's first sample.
    out
        Where to write packets, as .jsonl or, for 802.11, .pcap, or - for standard output; or the
        symbols, LLRs, bits and status of frames, as .npz.
    out_format
        The format of the packets, where the name of --out gives none. For -, jsonl by default.
    receiver
        A receiver's name, or a receiver.json. By default, the most accurate.
    iterations
        The total number of message-passing iterations.
    forgetting
        The weight that what was learned so far keeps at each new block of frames, from 0 to 1.
        Lower it to follow noise that drifts.
    save_noise
        Save the noise model as it is at the end, as JSON.
    save_payload
        Join the packets of transmit --payload into this file. With packets missing, it names them
        and writes NAME.partial.SUFFIX instead.
    plot
        Draw a packet's constellation before and after the impulses are cancelled.
    """
    inputs: list[str | Path | None] = [link, *samples, noise, receiver]
    if not is_pipe(out):
        check_output(out, inputs)
    if save_noise is not None:
        check_output(save_noise, [*inputs, out])
    if save_payload is not None:
        check_output(save_payload, [*inputs, out, save_noise])
    check_plot(plot, [*inputs, out, save_noise, save_payload])
    if [*map(str, samples)].count("-") > 1:
        raise InputError("standard input can be read only once; give - once")
    if not 0 <= forgetting <= 1:
        raise InputError(f"--forgetting is {forgetting}; it must be from 0 to 1")
    from jaxrx.common.devices import compile_quickly

    compile_quickly()
    loaded = load_link(link)
    if loaded.waveform is not None:
        from jaxrx.cli.packets.receiving import PacketOutputs, receive_recordings

        for_frames(link, forgetting=None if forgetting == _FORGETTING else forgetting)
        with piped_output(out) as pipe:
            outputs = PacketOutputs(out, pipe, out_format, save_noise, save_payload, plot)
            choices: dict[str, Any] = {
                "noise": noise,
                "receiver": receiver,
                "iterations": iterations,
            }
            return receive_recordings(loaded.waveform, samples, reading, radio, outputs, **choices)
    from jaxrx.learning.blind.stream import BlindStream
    from jaxrx.storage.reception import save_receptions

    tuning = {name: value or None for name, value in vars(radio).items()}
    for_packets(link, save_payload=save_payload, plot=plot, out_format=out_format, **tuning)
    if samples[1:] or is_pipe(samples[0]) or is_pipe(out):
        raise InputError(
            f"{link} sends frames, which go from one file to another; several recordings and "
            "pipes are for links with packets"
        )
    captures = _sensors(samples[0], reading)
    _check_frames(captures, loaded)
    if loaded.sensors != len(captures):
        loaded = loaded.with_sensors(len(captures))
    model = None if noise is None else load_noise(noise)
    chosen = pick_receiver(receiver, loaded, model or load_noise("paper-bursty"), iterations)
    if not isinstance(chosen, jaxrx.Receiver):
        raise InputError(f"{chosen.name} needs the transmitted bits, so only evaluate can run it")
    given = (
        None
        if chosen.learns_noise or (model is None and not is_receiver_file(receiver))
        else chosen.noise
    )
    stream = BlindStream(
        chosen.with_link(chosen.link.with_sensors(len(captures))), given, forgetting
    )
    frames = len(captures[0]) // loaded.frame_length
    save_receptions(out, _with_progress(stream.receive(captures), frames))
    capture, estimate = max(
        zip(captures, stream.estimates, strict=True),
        key=lambda pair: float(pair[1].amplified(1 / pair[1].gain).noise.power) ** -1,
    )
    if captures[1:]:
        console.say(f"Channel {capture.channel} has the highest SNR, and is described here.")
    _show_estimate(estimate, given, noise)
    _show_statuses(stream.statuses, loaded)
    console.say(f"Wrote {out}")
    if save_noise is not None:
        jaxrx.save_noise(save_noise, estimate.noise)
        console.say(f"Wrote {save_noise}")


def _sensors(path: Path, reading: CaptureOptions) -> "list[jaxrx.Capture]":
    """The complex channels that were recorded together, unless one is picked."""
    first = reading.open(path)
    captures = sensor_channels(first, reading) if first.is_complex else [first]
    describe_sensors(captures)
    return captures


def _check_frames(captures: "list[jaxrx.Capture]", link: "jaxrx.Link") -> None:
    """Refuse at once what would otherwise stop the work, or spoil it, later."""
    capture = captures[0]
    frames, rest = divmod(len(capture), link.frame_length)
    if not capture.is_complex:
        raise InputError(
            f"{capture.path} holds real samples, and receive needs complex baseband; "
            "if two of its channels are I and Q, give --channel iq"
        )
    is_table = (
        capture.format == "NumPy" and len(capture.channels) > 1 and "," not in capture.channel
    )
    if is_table and link.frame_length in (len(capture), len(capture.channels)):
        raise InputError(
            f"{capture.path} holds a table of frames; save them end to end, with .ravel()"
        )
    if rest:
        raise InputError(
            f"{capture.path} ends in a partial frame: its {len(capture):,} samples are "
            f"{console.count(frames, 'frame')} of {link.frame_length:,} and {rest:,} more; "
            "check the link, or cut the samples to whole frames"
        )
    if not sum(block.any() for each in captures for block in each.blocks()):  # reading refuses NaN
        raise InputError(f"every sample of {capture.path} is zero, so there is nothing to receive")


def _with_progress(
    receptions: "Iterator[jaxrx.Reception]", frames: int
) -> "Iterator[jaxrx.Reception]":
    with console.progress() as bars:
        bar = bars.add_task("receiving", total=frames)
        for reception in receptions:
            bars.advance(bar, len(reception.status))
            yield reception


def _show_estimate(
    estimate: "jaxrx.BlindEstimate", given: "jaxrx.NoiseModel | None", name: str | None
) -> None:
    console.say(f"The signal's amplitude is {float(estimate.gain):.4g} times the link's.")
    if given is None:
        console.say("The noise, as learned from the frames:")
        show_noise(estimate.noise)
    else:
        show_rescaling(float(estimate.noise.background / given.background), name)


def _show_statuses(statuses: "np.ndarray", link: "jaxrx.Link") -> None:
    frames, bits = len(statuses), len(statuses) * link.bits_per_frame
    has_checks = isinstance(link.code, jaxrx.LDPCCode)
    checked = "; all parity checks are met" if has_checks and not statuses.any() else ""
    console.say(f"Received {console.count(frames, 'frame')}, {bits:,} bits{checked}.")
    faults = {
        jaxrx.Status.CHECKS_FAILED: "failed their parity checks, so they hold errors"
        if has_checks
        else "were decoded with low confidence, so they may hold errors",
        jaxrx.Status.NON_FINITE: "went non-finite, so their LLRs are NaN and their bits unknown",
    }
    for status, fault in faults.items():
        if len(places := (statuses == status).nonzero()[0]):
            listed = ", ".join(map(str, places[:_LISTED_FRAMES]))
            more = ", ..." if len(places) > _LISTED_FRAMES else ""
            console.warn(f"{len(places):,} of {frames:,} frames {fault} (from 0: {listed}{more})")
