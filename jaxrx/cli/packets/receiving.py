"""From a capture to the list of its packets, and to whatever else is wanted of them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from rich.progress import Progress

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.options import CaptureOptions
from jaxrx.cli.packets.channels import read_channels
from jaxrx.cli.packets.listing import packet_list
from jaxrx.cli.packets.payloads import PayloadSaver
from jaxrx.cli.parts import is_receiver_file, load_noise, load_receiver
from jaxrx.cli.report import show_rescaling
from jaxrx.packets.diversity import best_of
from jaxrx.packets.packet import Packet, is_cancelled
from jaxrx.packets.receive import receive_packets
from jaxrx.packets.stream import PacketStream
from jaxrx.storage.packet_list import ListFormat, PacketRecord, list_format
from jaxrx.waveforms import Waveform


def receive_recordings(
    link: Waveform,
    samples: Sequence[Path],
    reading: CaptureOptions,
    noise: str | None,
    receiver: str | None,
    iterations: int | None,
    *,
    out: Path,
    pipe: IO[bytes] | None,
    out_format: ListFormat | None,
    save_noise: Path | None,
    save_payload: Path | None,
    plot: Path | None,
) -> None:
    """Receive the recordings in turn, and write the outputs. What has arrived is never lost."""
    format = list_format(out, out_format, link.framing.link_type is not None)
    model, chosen = _choose(link, noise, receiver, iterations)
    recordings = [read_channels(path, reading, link) for path in samples]
    summary, saver = _PacketCounts(), save_payload and PayloadSaver(save_payload)
    with packet_list(out, pipe, format, link.sample_rate == 10e6) as write:
        try:
            for path, captures in zip(samples, recordings, strict=True):
                first = captures[0]
                rate = first.sample_rate or link.sample_rate
                skipped = round((reading.start or 0) * rate)
                with console.progress() as bars:
                    streams = {
                        capture.channel: receive_packets(
                            link,
                            capture,
                            noise=model,
                            receiver=chosen,
                            iterations=iterations,
                            progress=_bar(bars, capture),
                        )
                        for capture in captures
                    }
                    preamble = link.layout.end() / link.layout.rate * rate
                    for channel, packet in best_of(streams, within=preamble):
                        summary.add(channel, packet)
                        if packet.ok and saver:
                            saver.add(link.framing.content(packet.payload))
                        start = skipped + packet.start
                        found = packet.ok, packet.payload, packet.rate, packet.snr_db
                        record = PacketRecord(
                            *(start, *found, packet.frequency_offset, start / rate, channel),
                            recording=str(path) if samples[1:] else None,
                            frequency=first.centre_frequency,
                            date=first.start_time,
                        )
                        write(record)
        except BaseException:
            if summary.found and saver:
                saver.finish()
            raise
    summary.show(link, captures[0])
    if pipe is None:
        console.say(f"Wrote {out}")
    if saver:
        saver.finish()
    best = streams[max(streams, key=summary.passed.__getitem__)]
    show_rescaling(best.learner.rescaling, noise)
    if save_noise is not None:
        _save_noise(best, save_noise)
    if plot is not None:
        _save_plot(summary.example, plot)


def _choose(
    link: Waveform, noise: str | None, receiver: str | None, iterations: int | None
) -> "tuple[jaxrx.NoiseModel | None, str | jaxrx.Receiver | None]":
    """The model and the receiver for `receive_packets`. A file's receiver keeps its own model."""
    model = None if noise is None else load_noise(noise)
    if receiver is None or not is_receiver_file(receiver):
        return model, receiver and receiver.lower()
    stored = load_receiver(receiver, link, model or load_noise("paper-bursty"))
    return None, stored if model is None else stored.with_noise_power(model.power)


def _bar(bars: Progress, capture: "jaxrx.Capture") -> Callable[[int], None]:
    name = f"receiving channel {capture.channel}" if capture.channels[1:] else "receiving"
    bar = bars.add_task(name, total=len(capture))
    return lambda done: bars.update(bar, completed=done)


@dataclass
class _PacketCounts:
    """What is kept of the packets as they pass. The `example` is the best one to draw."""

    found: int = 0
    passed: Counter[str] = field(default_factory=Counter)  # by channel
    example: Packet | None = None

    def add(self, channel: str, packet: Packet) -> None:
        self.found += 1
        self.passed[channel] += packet.ok
        self.example = max(
            filter(None, (self.example, packet)),
            key=lambda each: (each.ok, is_cancelled(each), each.after.size),
        )

    def show(self, link: Waveform, capture: "jaxrx.Capture") -> None:
        passed = self.passed.total()
        if self.found:
            found = console.count(self.found, "packet")
            console.say(f"Found {found}: {passed:,} ok, {self.found - passed:,} failed.")
        if passed:
            return
        rate = console.hertz(capture.sample_rate or link.sample_rate)
        causes = [
            f"the sample rate is not {rate} (--sample-rate)",
            f"the sample type is not {capture.sample_type} (--sample-type, for a raw file)",
            *["I and Q are swapped, or the radio is tuned off the signal"] * capture.is_complex,
            f"the packets are too weak, or not those of {link.name}",
        ]
        outcome = "No packet passed its check" if self.found else "No packets found"
        console.say("\n  - ".join([f"{outcome}. The likely causes:", *causes]))


def _save_noise(stream: PacketStream, path: Path) -> None:
    if (noise := stream.noise) is None:
        console.warn(f"the capture shows too little noise to learn, so {path} is not written")
    else:
        jaxrx.save_noise(path, noise)
        console.say(f"Wrote {path}")


def _save_plot(packet: Packet | None, path: Path) -> None:
    if packet is None:
        console.warn(f"there is no packet to draw, so {path} is not written")
    else:
        from jaxrx.common.plotting import save_figure  # matplotlib is slow to import

        save_figure(jaxrx.plot_packet(packet), path)
        console.say(f"Wrote {path}")
