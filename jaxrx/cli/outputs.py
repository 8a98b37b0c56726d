"""Finding out before the work, not after it, that its result cannot be saved."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import IO

from jaxrx.cli import console
from jaxrx.cli.python_files import split_reference
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike

_SIGMF = (".sigmf-meta", ".sigmf-data")


def check_output(path: Path, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a file that cannot be written, or that is one of the `inputs`. Nothing is created."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a pipe or a device; name a file")
        if any(_same_file(path, _file_of(source)) for source in inputs if source is not None):
            raise InputError(f"{path} is also an input or another output; choose another name")
        with tempfile.TemporaryFile(dir=next(filter(os.path.lexists, path.absolute().parents))):
            pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another output") from error


def is_pipe(path: Path) -> bool:
    """Whether a path is ``-``, for standard input or output, or names a pipe."""
    try:
        return str(path) == "-" or path.is_fifo()
    except OSError:
        return False


@contextmanager
def piped_output(path: Path) -> Iterator[IO[bytes] | None]:
    """The open pipe that a path names, or None for a file. With ``-``, all talk goes to stderr."""
    if str(path) == "-":
        if (stdout := sys.stdout) is None:
            raise InputError("cannot write to standard output: it is closed")
        try:
            with redirect_stdout(sys.stderr):
                yield stdout.buffer
        except BrokenPipeError:
            console.discard(stdout)
            raise
    elif is_pipe(path):
        with writing(path), path.open("wb") as pipe:
            yield pipe
    else:
        yield None


@contextmanager
def sample_output(path: Path, sample_type: str | None) -> Iterator[Callable[..., None]]:
    """`write_samples` for this file, or `write_pipe` for this pipe."""
    from jaxrx.captures.writer import write_pipe, write_samples

    with piped_output(path) as pipe:
        if pipe is None:
            yield partial(write_samples, path)
        else:
            yield writing(path)(partial(write_pipe, pipe, sample_type=sample_type))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure to write as an `InputError`, but for a reader that has gone."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def check_plot(path: Path | None, inputs: Iterable[PathLike | None] = ()) -> None:
    """As `check_output`, for a picture that may not be wanted."""
    if path is not None:
        from jaxrx.common.plotting import check_image_name

        check_image_name(path)
        check_output(path, inputs)


def _file_of(source: PathLike) -> PathLike:
    reference = split_reference(os.fspath(source))
    return reference[0] if reference else source


def _same_file(path: Path, source: PathLike) -> bool:
    """Whether the paths lead to one file, or to parts of one SigMF recording."""
    if path.suffix.lower() in _SIGMF:
        halves = [path.with_suffix(suffix) for suffix in _SIGMF]
        return any(
            _lead_to_one(half, name)
            for half in halves
            for name in (source, f"{source}{half.suffix}")
        )
    return _lead_to_one(path, source)


def _lead_to_one(path: PathLike, other: PathLike) -> bool:
    return os.path.realpath(path) == os.path.realpath(other)
