"""What the readers of all formats share: their options, and the wording of their errors."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import NamedTuple

from jaxrx.common.errors import InputError


class Options(NamedTuple):
    """What the user said about a file."""

    channel: str | int | None = None
    variable: str | None = None
    sample_type: str | None = None
    sample_rate: float | None = None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report whatever a format's library raises, which may be anything, as a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error).strip() or type(error).__name__
        raise InputError(f"it is cut short, damaged or not {kind} ({reason})") from error


def require(module: str, extra: str) -> ModuleType:
    """Import the library of an optional format."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"reading this format needs {module}; install it with `pip install {module}`, "
            f"or install jaxrx with its [{extra}] extra"
        ) from error


def listing(names: Sequence[str], most: int = 24) -> str:
    """Choices for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
