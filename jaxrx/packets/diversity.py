"""One list of packets from several channels of a recording."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat

from jaxrx.packets.packet import Packet

Heard = tuple[str, Packet]  # with the name of its channel


def best_of(channels: Mapping[str, Iterable[Packet]], within: float) -> Iterator[Heard]:
    """Each packet once, in order, from the channel that got it best.

    Packets on different channels are one if they start `within` so many samples of each other,
    unless both pass their checks with different payloads.
    """
    named = (zip(repeat(name), packets) for name, packets in channels.items())
    group: list[Heard] = []
    for name, packet in heapq.merge(*named, key=lambda heard: heard[1].start):
        if group and (packet.start - group[0][1].start > within or name in dict(group)):
            yield from _best(group)
            group = []
        group.append((name, packet))
    yield from _best(group)


def _best(group: list[Heard]) -> list[Heard]:
    ranked = sorted(group, key=lambda heard: (heard[1].rate is not None, heard[1].snr_db))
    passed = {packet.payload: (name, packet) for name, packet in ranked if packet.ok}
    return sorted(passed.values(), key=lambda heard: heard[1].start) or ranked[-1:]
