"""What the JSON and TOML files share: strict parsing, a format tag, and readable errors."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.files import PathLike, naming, replacing
from jaxrx.common.limits import MAX_DOCUMENT_BYTES
from jaxrx.common.text import read_text

Loaded = TypeVar("Loaded")

_DEEPEST = 64  # tables and lists within each other
_LARGEST = 10**300  # larger whole numbers can be neither printed nor made floats
_DOTTED = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}"""
)


class Table(BaseModel):
    """Keys with values of exactly their types. Letter case does not matter in a key."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table = _unique((key.strip().lower(), value) for key, value in given.items())
        for key in table:
            if key not in cls.model_fields and not cls.ignores(key, table):
                raise unknown_choice("key", key, cls.model_fields)
        return table

    @classmethod
    def ignores(cls, key: str, table: Mapping[str, Any]) -> bool:
        """Whether an unknown `key` may stand in the table."""
        return False


class Document(Table):
    """A whole file. Its tag may be left out of a file that a person writes."""

    FORMAT: ClassVar[str]
    VERSION: ClassVar[int] = 1

    format: str | None = None
    version: float | None = None

    @classmethod
    def parse(cls, content: Any) -> Self:
        """Check the tag, and then everything else."""
        if not isinstance(content, dict):
            raise InputError(f"expected the keys and values of a {cls.FORMAT} file, in braces")
        cls._check_tag({key.strip().lower(): value for key, value in content.items()})
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None

    @classmethod
    def write(cls, path: PathLike, content: Mapping[str, Any], version: int | None = None) -> None:
        """Save `content` as JSON, under this format's tag: by default, its latest `version`."""
        text = _layout({"format": cls.FORMAT, "version": version or cls.VERSION, **content})
        with replacing(path) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")

    @classmethod
    def _check_tag(cls, content: Mapping[str, Any]) -> None:
        name, version = content.get("format", cls.FORMAT), content.get("version", cls.VERSION)
        if str(name).strip().lower() != cls.FORMAT:
            raise InputError(f"its format is {name!r}, but a {cls.FORMAT!r} file is needed here")
        if type(version) not in (int, float) or version % 1 or version < 1:
            raise InputError(f"version must be a whole number from 1, not {brief(version)}")
        if version > cls.VERSION:
            raise InputError(
                f"it has version {version}, from a newer jaxrx; this one reads up to version "
                f"{cls.VERSION}, so upgrade jaxrx"
            )


def preset_or_file(
    source: PathLike,
    what: str,
    presets: Mapping[str, Callable[[], Loaded]],
    load: Callable[[Path], Loaded],
) -> Loaded:
    """The preset that a string names, or else what `load` finds in the file."""
    if isinstance(source, str) and source.lower() in presets:
        return presets[source.lower()]()
    if re.fullmatch(r"[\w-]*", os.fspath(source)) and not (source and os.path.lexists(source)):
        choices = unknown_choice(f"{what} preset", os.fspath(source), presets)
        raise InputError(f"{choices}, or name a file that exists")
    return load(Path(source))


def read_json(path: PathLike) -> Any:
    """The content of a JSON file, in which no key may stand twice."""
    return _read(path, "JSON", lambda text: json.loads(text, object_pairs_hook=_unique))


def read_toml(path: PathLike) -> Any:
    """The content of a TOML file."""
    return _read(path, "TOML", _parse_toml)


def brief(value: Any) -> str:
    """A value as JSON, cut short for a message."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _read(path: PathLike, language: str, parse: Callable[[str], Any]) -> Any:
    text = read_text(path, MAX_DOCUMENT_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty")
    with naming(path):
        try:
            _check_values(content := parse(text))
            return content
        except InputError:
            raise
        except RecursionError:
            raise InputError(f"not valid {language}: it is nested too deeply") from None
        except ValueError as error:
            raise InputError(f"not valid {language}: {error}{_quote_line(text, error)}") from None


def _parse_toml(text: str) -> Any:
    if _DOTTED.search(text):  # the parser's time and memory grow as the square of a key's parts
        raise RecursionError
    return tomllib.loads(text)


def _check_values(value: Any, key: str = "a number", depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, dict):
        for name, item in value.items():
            _check_values(item, name, depth + 1)
    elif isinstance(value, list):
        for item in value:
            _check_values(item, key, depth + 1)
    elif isinstance(value, int) and abs(value) > _LARGEST:
        raise InputError(f"{key} is too large: it has over 300 digits")


def _quote_line(text: str, error: ValueError) -> str:
    """The line that a parser's message names, if it is short enough to show."""
    if not (number := re.search(r"line (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(number[1]) - 1].strip()
    return f"; that line reads {line!r}" if 0 < len(line) <= 100 else ""


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} is given twice; keep one")
        table[key] = value
    return table


def _explain(error: ErrorDetails) -> str:
    """One of pydantic's findings as a sentence. Places in angle brackets name a union's branch."""
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in error["loc"]]
    place = "".join(step for step in steps if not step.startswith(".<")).lstrip(".")
    if error["type"] == "missing":
        return f"the key {place} is missing; add it"
    if error["type"] == "value_error":
        return f"{f'in {place}, ' if place else ''}{error['ctx']['error']}"
    wanted = "should be a table of keys" if error["type"] == "model_type" else error["msg"]
    return f"{place} {wanted.removeprefix('Input ')}, not {brief(error['input'])}"


def _layout(value: Any, indent: str = "") -> str:
    """JSON with a line for each key and each row of a matrix."""
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(_is_row(item) for item in value):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def _is_row(item: Any) -> bool:
    return isinstance(item, list | Mapping) and len(item) > 1
