"""Saving the files that packets carried, each under a name that says whether it is whole."""

import os
from itertools import count
from pathlib import Path

from jaxrx.cli import console
from jaxrx.common.files import replacing
from jaxrx.packets.files import JoinedFile, Joiner


def save_files(joiner: Joiner, path: Path) -> None:
    """Write the first whole file to `path`, and the others beside it under names that are free."""
    is_written = False
    for file in joiner.files:
        if file.is_whole:
            name = _free_name(path, "", first=2) if is_written else path
            console.say(f"Wrote {name}: {console.count(_write(file, name), 'byte')}, whole")
            is_written = True
        else:
            _write(file, name := _free_name(path, ".partial", first=1))
            console.warn(f"{_fault(file)}; what arrived is in {name}, with zeros in any holes")
    if joiner.others:
        console.say(f"Passed over {console.count(joiner.others, 'packet')} of no file.")
    if not is_written:
        cause = "no file arrived whole" if joiner.files else "no packet of a file arrived"
        console.warn(
            f"{cause}, so {path} is {'left as it was' if path.exists() else 'not written'}"
        )


def _fault(file: JoinedFile) -> str:
    if not file.missing:
        return f"a file's {file.total:,} packets all arrived, but fail its checksum"
    runs = (f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in file.missing)
    lost = file.total - len(file.pieces)
    return f"a file is missing {lost:,} of its {file.total:,} packets (from 1: {', '.join(runs)})"


def _free_name(path: Path, tag: str, first: int) -> Path:
    """Such as photo.partial.jpg, or photo.2.jpg."""
    numbers = (f".{number}" if number > 1 else "" for number in count(first))
    names = (path.with_stem(f"{path.stem}{number}{tag}") for number in numbers)
    return next(name for name in names if not os.path.lexists(name))


def _write(file: JoinedFile, path: Path) -> int:
    with replacing(path) as temporary, temporary.open("wb") as output:
        file.write(output)
        return output.tell()
