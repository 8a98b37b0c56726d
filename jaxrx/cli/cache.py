"""Keeping compiled code from one run of a command to the next."""

import os
import sys
import warnings

import platformdirs


def keep_compiled_code() -> None:
    """Point JAX at the user's cache folder, unless the user or a calling program has set it up.

    JAX reads these variables when it is imported, so a command that never needs it pays nothing.
    """
    if "jax" in sys.modules:
        return
    folder = platformdirs.user_cache_path("jaxrx", appauthor=False) / "compiled"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A cache that cannot be read or written only costs time.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache")
