"""The simulation of a link with packets: numbered captures, through the whole packet receiver."""

from collections.abc import Iterable, Iterator, Mapping
from typing import cast

import numpy as np

from jaxrx.evaluation.tally import Scores
from jaxrx.noise import Noise
from jaxrx.packets.packet import Packet
from jaxrx.packets.receive import packet_stream
from jaxrx.packets.traffic import NoisyBaseband, Sent, Traffic, draw_noise
from jaxrx.receivers import Detector, Receiver

_CAPTURE_SAMPLES = 2**17  # as many as a receiver without a model learns from
_LEAST_PACKETS, _MOST_PACKETS = 4, 32  # in a capture


class PacketSimulation:
    """The packets of one seed, and what each receiver makes of them. A packet counts as a frame.

    A receiver meets each capture afresh, so no count depends on where a run was interrupted.
    """

    def __init__(
        self, traffic: Traffic, noise: Noise, receivers: Mapping[str, Detector], seed: int
    ) -> None:
        self._traffic, self._noise, self._receivers, self._seed = traffic, noise, receivers, seed
        fitting = _CAPTURE_SAMPLES // traffic.frame_length
        self._count = min(max(fitting, _LEAST_PACKETS), _MOST_PACKETS)

    def step(
        self, labels: Iterable[str], snr_db: float, first: int, wanted: int
    ) -> Iterator[tuple[str, Scores]]:
        """Score the packets from number `first` to the end of their capture."""
        traffic, (number, done) = self._traffic, divmod(first, self._count)
        random = np.random.default_rng([self._seed, number])
        sent = [traffic.send(random) for _ in range(self._count)]
        places = np.arange(self._count) * traffic.frame_length
        noise, start = draw_noise(
            self._noise, random, self._count * traffic.frame_length, traffic.link.sensors
        )
        loop = self._noise.recording_length or 1
        starts = (start + places) % loop
        power = float(traffic.noise_power(snr_db))
        signal = np.concatenate([packet.samples for packet in sent], axis=-1)
        for label in labels:
            receiver = cast(Receiver, self._receivers[label].scaled(power / self._noise.power))
            baseband = NoisyBaseband(signal, noise * power**0.5, traffic.link.layout)
            found = list(packet_stream(traffic.link, baseband, receiver))
            errors = [self._errors(each, places[i], found) for i, each in enumerate(sent)]
            (bits, symbols), nothing = np.transpose(errors), np.zeros(self._count)
            scores = bits, symbols, nothing, nothing, nothing, starts, nothing + np.nan
            yield label, Scores(*(column[done:] for column in scores))

    def _errors(self, sent: Sent, place: int, found: list[Packet]) -> tuple[int, int]:
        """The wrong bits and bytes of a packet, or of all the frames of a stream."""
        link, size = self._traffic.link, self._traffic.header.size
        starts = np.zeros(1)
        if link.is_stream:
            frames = np.arange(-(-len(sent.payload) // size))
            starts = (
                link.layout.end() + frames * link.payload_symbols(link.longest) * link.layout.period
            )
        each = (
            self._errors_at(place + sent.start + start, sent.payload[n * size :][:size], found)
            for n, start in enumerate(starts)
        )
        bits, wrong_bytes = np.sum(list(each), axis=0).tolist()
        return bits, wrong_bytes

    def _errors_at(self, start: float, sent: bytes, found: list[Packet]) -> tuple[int, int]:
        """All is wrong in a missed packet, and one bit at least if its check fails."""
        link = self._traffic.link
        for packet in sorted(found, key=lambda packet: not packet.ok):
            content = link.framing.content(packet.payload)
            is_sized = len(content) == len(sent) or link.framing.header_frame is None
            if abs(packet.start - start) < link.layout.period / (1 + link.is_stream) and is_sized:
                flips = np.frombuffer(content[: len(sent)], np.uint8) ^ np.frombuffer(
                    sent, np.uint8
                )
                flips[0] |= not (packet.ok or flips.any())
                return int(np.unpackbits(flips).sum()), int(np.count_nonzero(flips))
        return 8 * len(sent), len(sent)
