"""From a file to the samples that carry it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxrx.captures import write_samples
from jaxrx.cli import console
from jaxrx.common.errors import InputError
from jaxrx.common.files import naming
from jaxrx.common.limits import MAX_BITS
from jaxrx.packets.files import count_packets, file_samples
from jaxrx.packets.formats.link import PacketLink


def send_file(
    link: PacketLink,
    payload: Path | None,
    out: Path,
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
    size, rate = link._choose(packet_size, rate)
    with naming(payload), payload.open("rb") as file:
        if len(data := file.read(MAX_BITS // 8 + 1)) > MAX_BITS // 8:
            raise InputError(f"it is over the limit of {MAX_BITS // 8:,} bytes; split it")
    total, length = count_packets(len(data), size), 0

    def blocks() -> Iterator[np.ndarray]:
        nonlocal length
        with console.progress() as bars:
            signal = file_samples(link, data, size, rate)
            for block in bars.track(signal, 2 * total + 2, description="sending"):
                length += len(block)
                yield block

    write_samples(out, blocks(), sample_rate=link.sample_rate, real=link.band is not None)
    seconds = length / link.sample_rate
    console.say(
        f"{payload}: {console.count(len(data), 'byte')} in {console.count(total, 'packet')}"
    )
    console.say(
        f"Wrote {out}: {length:,} samples at {console.hertz(link.sample_rate)}, which take "
        f"{seconds:.4g} s and carry {8e-3 * len(data) / seconds:,.1f} kb/s of the file"
    )
