"""The list of packets: a file or a pipe, to which each is written as it comes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import IO

from jaxrx.cli.outputs import writing
from jaxrx.storage.packet_list import ListFormat, PacketListWriter, PacketRecord


@contextmanager
def packet_list(
    path: Path, pipe: IO[bytes] | None, format: ListFormat, is_half_rate: bool
) -> Iterator[Callable[[PacketRecord], None]]:
    """A function that lists a packet. An old file is kept until the first, or a clean end."""
    with ExitStack() as stack:

        @cache
        def writer() -> PacketListWriter:
            if pipe is not None:
                return PacketListWriter(pipe, format, is_half_rate)
            path.parent.mkdir(parents=True, exist_ok=True)
            file = path.open("wb")
            stack.callback(writing(path)(file.close))
            return PacketListWriter(file, format, is_half_rate)

        def write(record: PacketRecord) -> None:
            with writing(path):
                writer().write(record)

        with writing(path):
            if pipe is not None:  # Wireshark waits for the header
                writer()
        yield write
        with writing(path):
            writer()
