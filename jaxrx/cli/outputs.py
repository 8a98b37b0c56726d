"""Finding out before the work, not after it, that its result cannot be saved."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from jaxrx.errors import InputError
from jaxrx.files import PathLike


def check_output(path: Path, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a file that cannot be written, or that is one of the `inputs`. Nothing is created."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a pipe or a device; name a file")
        if any(_same_file(path, source) for source in inputs if source is not None):
            raise InputError(f"{path} is both an input and the output; choose another output")
        with tempfile.TemporaryFile(dir=next(filter(os.path.lexists, path.absolute().parents))):
            pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another output") from error


def _same_file(path: Path, source: PathLike) -> bool:
    """Whether the paths lead to one file, or to the two halves of one SigMF recording."""
    halves = (".sigmf-meta", ".sigmf-data")
    names = [path.with_suffix(half) for half in halves] if path.suffix in halves else [path]
    return Path(source).exists() and any(name.exists() and name.samefile(source) for name in names)
