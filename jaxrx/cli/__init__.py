"""The command line: one thin file for each command.

So that help comes at once, no file here imports JAX, NumPy, Matplotlib or pydantic at its top.
"""

from jaxrx.cli.app import main

__all__ = ["main"]
