"""Batches of packets' payloads, in the windows that synchronisation cuts."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Integer

from jaxrx.common import devices
from jaxrx.common.errors import InputError
from jaxrx.link import Frame, Link
from jaxrx.noise import Noise
from jaxrx.packets.decoding import set_for
from jaxrx.packets.reader import LEAST_FLOOR, PacketReader
from jaxrx.packets.source import Source
from jaxrx.packets.stream import front_end, packet_receiver
from jaxrx.packets.sync import Lock
from jaxrx.packets.traffic import Noisy, Sent, Traffic, draw_noise
from jaxrx.receivers import TurboReceiver
from jaxrx.training.batches import Batches
from jaxrx.training.losses import Loss, Score

_TRIES = 100  # packets that synchronisation may miss in a row


class _Payloads(Frame):
    """With what synchronisation tells a receiver: the windows' `delays` and the noise's `scale`."""

    delays: Float[Array, "1 symbols"]
    scale: Float[Array, " 1"]


@dataclass(frozen=True)
class _AsPlaced:
    """A loss on one packet, with the receiver set for it as `receive_packets` would set it."""

    loss: Loss

    def __call__(self, receiver: TurboReceiver, frames: Any) -> Score:
        (delays,), (scale,) = frames.delays, frames.scale
        placed = set_for(receiver, receiver.link, delays, len(delays), scale, LEAST_FLOOR)
        return self.loss(placed, frames)


class PacketBatches(Batches):
    """A group is one packet. Its header is given, and if it is missed another takes its place."""

    _group_tones = 1

    def __init__(
        self,
        traffic: Traffic,
        receiver: TurboReceiver,
        noise: Noise,
        factors: Float[np.ndarray, " snrs"],
        loss: Loss,
        size: int,
        seed: int,
        stream: int,
    ) -> None:
        self._traffic, self._frame, self._noise = traffic, traffic.frame, noise
        self._seeds, layout = (seed, stream), traffic.link._layout
        self._detector, self._synchroniser = front_end(layout, True)
        packet_receiver(traffic.link, receiver, None)  # which refuses one that cannot take packets
        receiver = eqx.tree_at(lambda old: old.link, receiver, self._frame)
        super().__init__(receiver, noise, factors, _AsPlaced(loss), size, seed, stream)

    def _frames(
        self, numbers: Integer[np.ndarray, " groups"], factors: Float[np.ndarray, " groups"]
    ) -> Frame:
        groups = map(self._group, numbers, factors * float(self._noise.power))
        stacked = jax.tree.map(lambda *parts: np.stack(parts)[:, None], *groups)
        return devices.shard(stacked, self._mesh)

    def _group(self, number: int, power: float) -> _Payloads:
        traffic, layout = self._traffic, self._traffic.link._layout
        random = np.random.default_rng([*self._seeds, number])
        for _ in range(_TRIES):
            sent = traffic.send(random)
            noise, _ = draw_noise(self._noise, random, traffic.frame_length)
            source = Noisy(sent.samples, noise * float(power) ** 0.5, layout)
            if lock := self._lock(source, sent.start):
                return self._payload(source, lock, sent)
        raise InputError(
            f"synchronisation missed {_TRIES} packets in a row at {-10 * np.log10(power):.4g} dB, "
            "so there is nothing to train on; use higher SNRs"
        )

    def _lock(self, source: Source, start: float) -> Lock | None:
        """The lock on the packet at `start`, if the detector finds it there."""
        margin = self._detector.margin
        candidates = self._detector(source.read(-margin, int(start) + 2 * margin), -margin)
        locks = self._synchroniser.lock(source, candidates)
        near = (lock for lock in locks if abs(lock.at(0) - start) <= source.layout.prefix + 2)
        return next(near, None)

    def _payload(self, source: Source, lock: Lock, sent: Sent) -> _Payloads:
        link, header = self._traffic.link, self._traffic.header
        _, cut = PacketReader(link, source, self._synchroniser).cut_payload(lock, header)
        bits = link._payload_bits(sent.payload, header, sent.seed)
        labels = _encode(self._frame, np.pad(bits, (0, self._frame.bits_per_frame - len(bits))))
        parts: Any = cut.windows.ravel(), bits[: 8 * header.length], labels, None, None
        parts += cut.delays[0], 1 / lock.power
        return _Payloads(*parts)


def median_power(noise: Noise) -> float:
    """Over the mean power. Unlike that, it does not hang on a recording's few largest impulses."""
    samples, _ = draw_noise(noise, np.random.default_rng(0), 2**17)
    return float(f"{np.median(abs(samples) ** 2):.4g}")


_encode = jax.jit(Link.encode)
