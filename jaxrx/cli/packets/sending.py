"""From a file to the samples that carry it."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from jaxrx.cli import console
from jaxrx.common.errors import InputError
from jaxrx.common.files import naming
from jaxrx.common.limits import MAX_FILE_BYTES
from jaxrx.packets.files import HEADER_BYTES, count_packets, cut_file
from jaxrx.waveforms import Waveform

_LEAST_GAP = 400  # samples between packets: in 802.11a, more than the shortest space it allows
_GAPS_AT_ENDS = 8


def send_file(
    link: Waveform,
    payload: Path | None,
    out: Path,
    write: Callable[..., None],
    rate: float | None,
    packet_size: int | None,
    sample_rate: float | None,
) -> None:
    """Write the samples, and say how long they take."""
    if payload is None:
        raise InputError(f"{link.name} sends a file in packets; name it with --payload")
    if sample_rate not in (None, link.sample_rate):
        own = console.hertz(link.sample_rate)
        raise InputError(f"{link.name} has its own sample rate, {own}; leave out --sample-rate")
    size, rate = link.header(packet_size, rate)
    with naming(payload), payload.open("rb") as file:
        if len(data := file.read(MAX_FILE_BYTES + 1)) > MAX_FILE_BYTES:
            raise InputError(f"it is over the limit of {MAX_FILE_BYTES:,} bytes; split it")
    total, length = count_packets(len(data), size), 0
    if size <= HEADER_BYTES:
        console.warn(
            f"packets of {size} bytes have no room for the file's hash, so it gets only a CRC-32; "
            f"use more than {HEADER_BYTES} bytes"
        )

    def blocks() -> Iterator[np.ndarray]:
        nonlocal length
        with console.progress() as bars:
            signal = _signal(link, data, size, rate)
            for block in bars.track(signal, 2 * total + 2, description="sending"):
                length += len(block)
                yield block

    write(blocks(), sample_rate=link.sample_rate, real=link.band is not None)
    seconds = length / link.sample_rate
    console.say(
        f"{payload}: {console.count(len(data), 'byte')} in {console.count(total, 'packet')}"
    )
    console.say(
        f"Wrote {out}: {length:,} samples at {console.hertz(link.sample_rate)}, which take "
        f"{seconds:.4g} s and carry {8e-3 * len(data) / seconds:,.1f} kb/s of the file"
    )


def _signal(
    link: Waveform, data: bytes, packet_size: int, rate: float | None
) -> Iterator[np.ndarray]:
    """The signal that carries a file, in blocks: its packets, and silence around each."""
    gap = np.zeros(max(link.layout.cyclic_prefix, _LEAST_GAP), np.float32)
    yield np.tile(gap, _GAPS_AT_ENDS - 1)
    for seed, payload in enumerate(cut_file(data, packet_size)):
        yield gap
        yield link.transmit(payload, rate, seed=seed)
    yield np.tile(gap, _GAPS_AT_ENDS)
