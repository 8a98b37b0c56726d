"""Keeping compiled code from one run of a command to the next."""

import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import platformdirs

_MOST_BYTES = 2**29


def keep_compiled_code() -> None:
    """Point JAX at the user's cache folder, unless the user or a calling program has set it up.

    JAX reads these variables when it is imported, so a command that never needs it pays nothing.
    """
    if "jax" in sys.modules:
        return
    folder = platformdirs.user_cache_path("jaxrx", appauthor=False) / "compiled"
    if os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder)) == str(folder):
        trim(folder, _MOST_BYTES)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A cache that cannot be read or written only costs time.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache")


def trim(folder: Path, room: int) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `room` bytes.

    JAX's own limit needs a time stamp beside each entry, which a cache filled without it lacks.
    """
    with suppress(OSError):  # another command may be trimming too
        entries = {path: path.stat() for path in folder.glob("*-cache")}
        for path in sorted(entries, key=lambda path: -entries[path].st_atime):
            if (room := room - entries[path].st_size) < 0:
                path.unlink(missing_ok=True)
