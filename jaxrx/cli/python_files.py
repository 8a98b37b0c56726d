"""FILE.py:NAME on the command line: an object that a Python file defines.

Only the command line comes here. No stored file can name code, so opening one never runs any.
"""

import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxrx.common.errors import InputError, unknown_choice

_REFERENCE = re.compile(r"(.*\.py)(?::([^:/\\]*))?", re.IGNORECASE | re.DOTALL)


def split_reference(given: str | None) -> tuple[Path, str] | None:
    r"""The file and the name, or None if `given` names no Python file.

    >>> split_reference(r"C:\work\mine.py:link")[1]
    'link'
    >>> split_reference(r"C:\work\link.toml"), split_reference("class-a:overlap=0.1")
    (None, None)
    """
    found = _REFERENCE.fullmatch(given or "")
    return (Path(found[1]), found[2] or "") if found else None


def load_object(path: Path, name: str) -> Any:
    """Run the file, once however many names are taken from it, and return one of its objects."""
    if not name.isidentifier():
        raise InputError(f"say which object of {path} to use, as in {path}:NAME")
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    with errors_of(path):
        defined = vars(_run(path.resolve(), source))
    if name not in defined:
        public = [
            key for key, value in defined.items() if key[0] != "_" and type(value) is not ModuleType
        ]
        if not public:
            raise InputError(f"{path} defines nothing, so it has no {name!r}")
        raise unknown_choice(f"name in {path}", name, public)
    return defined[name]


@contextmanager
def errors_of(path: Path) -> Iterator[None]:
    """Report what the file's code raises as the user's mistake, with the line that raised it."""
    try:
        yield
    except SystemExit as error:
        raise InputError(
            f'{path} exits when it is imported; put that part under `if __name__ == "__main__":`'
        ) from error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path.resolve())]
        place = f"{path}, line {lines[-1]}" if lines else path
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{error}") from error


@cache
def _run(path: Path, source: bytes) -> ModuleType:
    """As for a script, the modules beside the file can be imported."""
    module = ModuleType(f"_command_line_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # where dataclasses look for it
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module
