"""Batches of packets' payloads, in the windows that synchronisation cuts."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Integer

from jaxrx.common import devices
from jaxrx.common.errors import InputError
from jaxrx.link import Frame, Link
from jaxrx.noise import Noise
from jaxrx.packets.baseband import Baseband
from jaxrx.packets.decoding import LEAST_BACKGROUND, set_for
from jaxrx.packets.reader import PacketReader
from jaxrx.packets.receive import packet_receiver
from jaxrx.packets.stream import front_end
from jaxrx.packets.traffic import NoisyBaseband, Sent, Traffic, draw_noise
from jaxrx.packets.windows import Synchronisation
from jaxrx.receivers import Receiver
from jaxrx.training.batches import Batches, Task
from jaxrx.training.losses import Loss, Score

_TRIES = 100  # packets that synchronisation may miss in a row


class _Payloads(Frame):
    """With what synchronisation tells a receiver: the windows' `delays` and the noise's `scale`."""

    delays: Float[Array, "1 symbols"]
    scale: Float[Array, "1 sensors"]


@dataclass(frozen=True)
class _AsPlaced:
    """A loss on one packet, with the receiver set for it as `receive_packets` would set it."""

    loss: Loss

    def __call__(self, receiver: Receiver, frames: Any) -> Score:
        (delays,), (scale,) = frames.delays, frames.scale
        present = np.ones(len(delays), bool)
        placed = set_for(receiver, receiver.link, delays, present, scale, LEAST_BACKGROUND)
        return self.loss(placed, frames)


class PacketBatches(Batches):
    """A group is one packet. Its header is given, and if it is missed another takes its place."""

    group_tones = 1

    def __init__(self, task: Task, noise: Noise, stream: int) -> None:
        traffic: Traffic = task.sent
        self._traffic, self._frame, self._noise = traffic, traffic.frame, noise
        self._seeds = task.seed, stream
        self._detector, self._synchroniser = front_end(traffic.link, True)
        packet_receiver(traffic.link, task.receiver)  # which refuses one that cannot take packets
        receiver = task.receiver.with_link(self._frame)
        super().__init__(task._replace(receiver=receiver, loss=_AsPlaced(task.loss)), noise, stream)

    def draw(
        self, numbers: Integer[np.ndarray, " groups"], factors: Float[np.ndarray, " groups"]
    ) -> Frame:
        groups = map(self._group, numbers, factors * float(self._noise.power))
        stacked = jax.tree.map(lambda *parts: np.stack(parts)[:, None], *groups)
        return devices.shard(stacked, self.mesh)

    def _group(self, number: int, power: float) -> _Payloads:
        traffic, random = self._traffic, np.random.default_rng([*self._seeds, number])
        for _ in range(_TRIES):
            sent = traffic.send(random)
            noise, _ = draw_noise(self._noise, random, traffic.frame_length, traffic.link.sensors)
            baseband = NoisyBaseband(sent.samples, noise * float(power) ** 0.5, traffic.link.layout)
            if place := self._find(baseband, sent.start):
                return self._payload(baseband, place, sent)
        raise InputError(
            f"synchronisation missed {_TRIES} packets in a row at {-10 * np.log10(power):.4g} dB, "
            "so there is nothing to train on; use higher SNRs"
        )

    def _find(self, baseband: Baseband, start: float) -> Synchronisation | None:
        """The packet at `start`, if the detector finds it there."""
        margin, reach = self._detector.margin, baseband.layout.prefix + 2
        candidates = self._detector(baseband.read(-margin, int(start) + 2 * margin), -margin)
        places = self._synchroniser(baseband, candidates)
        return next((place for place in places if abs(place.at(0) - start) <= reach), None)

    def _payload(self, baseband: Baseband, place: Synchronisation, sent: Sent) -> _Payloads:
        link, header, frame = self._traffic.link, self._traffic.header, self._frame
        _, windows = PacketReader(link, baseband, self._synchroniser).cut_payload(place, header)
        bits = np.zeros(frame.bits_per_frame, np.uint8)
        message = link.framing.encode(sent.payload[: header.size], header, sent.seed)
        bits[self._traffic.aligned.order] = np.pad(message, (0, len(bits) - len(message)))
        samples = windows.samples.reshape(link.sensors, -1).squeeze()
        parts: Any = samples, bits[: 8 * header.size], _encode(frame, bits)
        parts += None, None, windows.delays[0], 1 / place.power
        return _Payloads(*parts)


def median_power(noise: Noise) -> float:
    """Over the mean power. Unlike that, it does not hang on a recording's few largest impulses."""
    samples, _ = draw_noise(noise, np.random.default_rng(0), 2**17, noise.sensors or 1)
    return float(f"{np.median(abs(samples) ** 2):.4g}")


_encode = jax.jit(Link.encode)
