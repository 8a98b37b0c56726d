"""Errors that name their file, and writing that leaves the old file untouched if it fails."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxrx.common.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of any message that lacks it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except InputError as error:
        if str(error).startswith((str(path), f"cannot read {path}")):
            raise
        raise InputError(f"{path}: {error}") from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it to `path` on success."""
    target = Path(path)
    temporary = target.parent / f".{target.stem}.{os.getpid()}.partial{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
