"""From recordings to the list of their packets, and to whatever else is wanted of them."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat, zip_longest
from pathlib import Path
from typing import IO, Any

import numpy as np

import jaxrx
from jaxrx.captures.streams import split
from jaxrx.cli import console
from jaxrx.cli.options import CaptureOptions
from jaxrx.cli.packets.listing import packet_list
from jaxrx.cli.packets.payloads import PayloadSaver
from jaxrx.cli.packets.recordings import OpenRecording, open_recording
from jaxrx.cli.packets.summary import PacketCounts, show_causes, show_tunings
from jaxrx.cli.parts import is_receiver_file, load_noise, load_receiver
from jaxrx.cli.radio import RadioOptions
from jaxrx.cli.report import show_rescaling
from jaxrx.packets.failures import MOST_PACKETS, explain_failures
from jaxrx.packets.packet import Packet
from jaxrx.packets.receive import receive_packets
from jaxrx.packets.stream import PacketStream
from jaxrx.packets.tuning import TuningSearch
from jaxrx.storage.packet_list import ListFormat, PacketRecord, list_format
from jaxrx.waveforms import Waveform

_PATIENCE = 10.0  # seconds of a pipe without a packet, after which other tunings are tried


@dataclass(frozen=True)
class PacketOutputs:
    """Where the results go. `pipe` is open if `out` names one."""

    out: Path
    pipe: IO[bytes] | None
    out_format: ListFormat | None
    save_noise: Path | None
    save_payload: Path | None
    plot: Path | None


def receive_recordings(
    link: Waveform,
    paths: Sequence[Path],
    reading: CaptureOptions,
    radio: RadioOptions,
    outputs: PacketOutputs,
    *,
    noise: str | None,
    receiver: str | None,
    iterations: int | None,
) -> None:
    """Receive the recordings in turn, and write the outputs. What has arrived is never lost."""
    format = list_format(outputs.out, outputs.out_format, link.framing.link_type is not None)
    model, chosen = _choose(link, noise, receiver)
    receive = partial(receive_packets, link, noise=model, receiver=chosen, iterations=iterations)
    counts, saver = PacketCounts(), outputs.save_payload and PayloadSaver(outputs.save_payload)
    with packet_list(outputs.out, outputs.pipe, format, link.sample_rate == 10e6) as write:
        recordings = [open_recording(path, reading, radio, link) for path in paths]
        readers = [_RecordingReader(link, each, radio.conjugate, receive) for each in recordings]
        try:
            for reader in readers:
                for packet, record in reader:
                    counts.add(packet)
                    if packet.ok and saver:
                        saver.add(link.framing.content(packet.payload))
                    write(record if paths[1:] else record._replace(recording=None))
        except BaseException:
            counts.show()
            if counts.found and saver:
                saver.finish()
            raise
    counts.show()
    for reader in readers:
        reader.explain(is_named=len(readers) > 1)
    if outputs.pipe is None:
        console.say(f"Wrote {outputs.out}")
    if saver:
        saver.finish()
    best = max(readers, key=lambda reader: max(reader.passed)).best
    show_rescaling(best.learner.rescaling, noise)
    if outputs.save_noise is not None:
        _save_noise(best, outputs.save_noise)
    if outputs.plot is not None:
        _save_plot(counts.example, outputs.plot)


class _RecordingReader:
    """The packets of one recording in order, from all its offsets, for which it is read once."""

    def __init__(
        self,
        link: Waveform,
        recording: OpenRecording,
        conjugate: bool,
        receive: Callable[..., PacketStream],
    ) -> None:
        self._link, self._recording, offsets = link, recording, recording.offsets
        self._search, self._conjugate = None, conjugate
        if recording.samples.is_complex:
            self._search = TuningSearch(link, recording.sample_rate)
        branches = split(recording.samples, self._blocks(), len(offsets))
        self._streams = [
            receive(branch, offset=offset or 0.0, conjugate=conjugate)
            for branch, offset in zip(branches, offsets, strict=True)
        ]
        self.passed, self._failed, self._unsupported = [0] * len(offsets), 0, 0
        self._failures: list[tuple[int, Packet]] = []  # the first few, and their offsets' numbers
        self._has_searched = self._is_explained = False
        self._streams[0].before_learning(self._search_early)

    @property
    def best(self) -> PacketStream:
        """That of the offset with the most packets."""
        return self._streams[int(np.argmax(self.passed))]

    def __iter__(self) -> Iterator[tuple[Packet, PacketRecord]]:
        recording = self._recording
        patience = _PATIENCE * recording.sample_rate if recording.length is None else np.inf
        with console.progress() as bars:
            bar = bars.add_task("receiving", total=recording.length)
            for blocks in zip_longest(*(each.blocks() for each in self._streams), fillvalue=()):
                numbered = (zip(repeat(index), packets) for index, packets in enumerate(blocks))
                for index, packet in heapq.merge(*numbered, key=lambda pair: pair[1].start):
                    self.passed[index] += packet.ok
                    self._unsupported += bool(packet.unsupported)
                    if not (packet.ok or packet.unsupported):
                        self._failed += 1
                        self._failures = [*self._failures, (index, packet)][:MOST_PACKETS]
                    self._search = None if packet.ok else self._search
                    yield packet, self._record(packet, recording.offsets[index])
                bars.update(bar, completed=(position := self._streams[0].position))
                if position > patience:
                    self._search_early()

    def explain(self, is_named: bool) -> None:
        """Say why packets failed, and if none passed, what else may help."""
        if self._is_explained or self._unsupported > self._failed:
            return
        causes = self._measured_causes()
        if any(self.passed) and not causes:
            return
        if is_named:
            console.say(f"{self._recording.path}:")
        if tunings := self._search and self._search():
            show_tunings(tunings)
        elif causes:
            console.say("\n  - ".join(["Why packets failed:", *causes]))
        else:
            show_causes(self._link, self._recording, self._failed)

    def _measured_causes(self) -> list[str]:
        """At the offset and the sensor of the first failure. A pipe cannot be read again."""
        recording = self._recording
        if not (self._failures and recording.captures):
            return []
        index, first = self._failures[0]
        return explain_failures(
            self._link,
            recording.captures[first.sensor],
            [packet for at, packet in self._failures if at == index],
            offset=recording.offsets[index] or 0.0,
            conjugate=self._conjugate,
        )

    def _search_early(self) -> None:
        """Once, ahead of a long wait, name any other tuning under which packets pass."""
        if self._search is not None and not self._has_searched:
            self._has_searched, tunings = True, self._search()
            found = [each.offset for each in tunings if each.conjugate == self._conjugate]
            errors = np.subtract.outer(found, [offset or 0 for offset in self._recording.offsets])
            if not (abs(errors) <= self._link.layout.tolerances.frequency).any():
                show_tunings(tunings)
                self._is_explained = bool(tunings)

    def _blocks(self) -> Iterator[np.ndarray]:
        for block in self._recording.samples.blocks():
            if self._search is not None:
                self._search.add(block)
            yield block

    def _record(self, packet: Packet, offset: float | None) -> PacketRecord:
        recording = self._recording
        start, tuned = recording.skipped + packet.start, recording.centre_frequency
        return PacketRecord(
            start,
            packet.ok,
            packet.payload,
            packet.rate,
            packet.snr_db,
            packet.frequency_offset,
            time=start / recording.sample_rate,
            channel=recording.channels[packet.sensor],
            recording=str(recording.path),
            offset=offset,
            frequency=None if tuned is None else tuned + (offset or 0),
            unsupported=packet.unsupported,
            speed=None if packet.speed is None else round(packet.speed, 3),
            dropped_samples=packet.dropped_samples or None,
            date=recording.samples.start_time,
        )


def _choose(
    link: Waveform, noise: str | None, receiver: str | None
) -> tuple[jaxrx.NoiseModel | None, Any]:
    """The model and the receiver for `receive_packets`. A file's receiver keeps its own model."""
    model = None if noise is None else load_noise(noise)
    if receiver is None or not is_receiver_file(receiver):
        return model, receiver and receiver.lower()
    stored = load_receiver(receiver, link, model or load_noise("paper-bursty"))
    return None, stored if model is None else stored.with_noise_power(model.power)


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
