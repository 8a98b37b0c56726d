"""Saving the files that packets carried, each under a name that says whether it is whole."""

import os
from itertools import count
from pathlib import Path

from jaxrx.cli import console
from jaxrx.common.files import replacing
from jaxrx.common.limits import MAX_FILE_BYTES
from jaxrx.common.pieces import PartialFile
from jaxrx.packets.files import Joiner

_LISTED_RUNS = 20


class PayloadSaver:
    """Saves each file once it is whole: the first as `path`, the others beside it."""

    def __init__(self, path: Path) -> None:
        self._path, self._joiner, self._is_written = path, Joiner(), False

    def add(self, content: bytes) -> None:
        """Take the content of a packet whose check holds."""
        for file in self._joiner.add(content):
            self._save(file)

    def finish(self) -> None:
        """Save what has arrived of the other files, and say what is missing."""
        joiner, path, files = self._joiner, self._path, self._joiner.finish()
        for file in files:
            self._save(file)
        if joiner.others:
            console.say(f"Passed over {console.count(joiner.others, 'packet')} of no file.")
        if joiner.oversized:
            console.warn(
                f"passed over {console.count(joiner.oversized, 'packet')}: the file would be "
                f"larger than transmit allows, which is {MAX_FILE_BYTES:,} bytes"
            )
        if not self._is_written:
            has_arrived = files or joiner.oversized
            cause = "no file arrived whole" if has_arrived else "no packet of a file arrived"
            console.warn(
                f"{cause}, so {path} is {'left as it was' if path.exists() else 'not written'}"
            )

    def _save(self, file: PartialFile) -> None:
        if file.is_whole:
            name = _free_name(self._path, "", first=2) if self._is_written else self._path
            size = _write(file, name)
            self._is_written = True
            console.say(f"Wrote {name}: {console.count(size, 'byte')}, whole")
            if file.warning:
                console.warn(f"{name}: {file.warning}")
        elif file.size or file.length is not None:
            _write(file, name := _free_name(self._path, ".partial", first=1))
            console.warn(f"{_fault(file)}; what arrived is in {name}, with zeros in any holes")
        else:
            console.warn(
                f"only the last of a file's {file.count:,} packets arrived, which does not tell "
                "where it belongs; its bytes are in the list of packets"
            )


def _fault(file: PartialFile) -> str:
    """What is missing: in packets if all were of one size, and otherwise in bytes."""
    if file.size == file.length:
        return "a file's packets all arrived, but fail its checksum"
    holes, stride = file.holes, max(file.piece_sizes, default=0)
    if len(file.piece_sizes) == 1 and stride and not any(hole.start % stride for hole in holes):
        total = file.count or -(-(file.length or 0) // stride)
        runs = [range(hole.start // stride, -(-hole.stop // stride)) for hole in holes]
        if file.length is None:
            runs.append(range(file.size // stride + sum(map(len, runs)), total))
        lost = f"{sum(map(len, runs)):,} of its {total:,} packets"
        return f"a file is missing {lost} (from 1: {_listed(runs)})"
    if file.length is None:
        return "a file is missing its end" + f", and bytes {_listed(holes)} (from 1)" * bool(holes)
    lost = f"{file.length - file.size:,} of its {file.length:,} bytes" + " with its hash" * bool(
        file.tail
    )
    return f"a file is missing {lost} (from 1: {_listed(holes)})"


def _listed(runs: list[range]) -> str:
    names = [f"{run.start + 1}" + f"-{run.stop}" * (len(run) > 1) for run in runs]
    return ", ".join(names[:_LISTED_RUNS] + ["..."] * (len(names) > _LISTED_RUNS))


def _free_name(path: Path, tag: str, first: int) -> Path:
    """Such as photo.partial.jpg, or photo.2.jpg."""
    numbers = (f".{number}" if number > 1 else "" for number in count(first))
    names = (path.with_stem(f"{path.stem}{number}{tag}") for number in numbers)
    return next(name for name in names if not os.path.lexists(name))


def _write(file: PartialFile, path: Path) -> int:
    with replacing(path) as temporary, temporary.open("wb") as output:
        file.write(output)
        return output.tell()
