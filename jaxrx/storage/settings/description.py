"""All that decides a run's counts, as plain values that can be stored and compared."""

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Iterator, Mapping, Set
from contextlib import AbstractContextManager
from enum import Enum
from operator import attrgetter
from typing import Any, cast

import jax
import numpy as np

from jaxrx.noise import Noise
from jaxrx.receivers import Detector
from jaxrx.storage.settings.fingerprint import fingerprint, running
from jaxrx.storage.settings.stored import CODE, KIND, flatten
from jaxrx.storage.settings.vocabulary import VOCABULARY, Entry

_MOST_VALUES = 2048  # of an array that is written out; a longer one is known by its digest


def describe_run(
    link: object, noise: Noise, receivers: Mapping[str, Detector], **others: Any
) -> dict[str, Any]:
    """The settings of a run, each under its dotted key."""
    precision = jax.dtypes.canonicalize_dtype(float).name
    run = {**others, "precision": precision, "link": link, "noise": noise, "receivers": receivers}
    return flatten(_describe(run))


def watching_code(*parts: Any) -> AbstractContextManager[None]:
    """Surround a run with this, before the users' code in its `parts` is traced.

    Code that was changed in this process is then compiled anew.
    """
    return running(lambda: _describe(parts))


def _describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """A JSON value, or a tree of them. `within` are the objects that hold this one."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if _is_numeric(value):
        return _numbers(value)
    if isinstance(value, tuple | list) and all(isinstance(item, str) for item in value):
        return list(value)
    if id(value) in within:
        return "itself"
    parts = {**_parts(value), **_code_of(value)}
    return {str(key): _describe(part, (*within, id(value))) for key, part in parts.items()}


def _code_of(value: Any) -> dict[str, str]:
    """The digest of a user's function, or of the class of a user's object."""
    code = value.__func__ if inspect.ismethod(value) else value
    if not (inspect.isfunction(code) or inspect.isclass(code)):
        code = inspect.unwrap(code, stop=inspect.isfunction)  # such as what jax.jit returns
    digest = fingerprint(code if inspect.isfunction(code) or inspect.isclass(code) else type(code))
    return {CODE: digest} if digest else {}


def _parts(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    if (waveform := getattr(value, "waveform", ())) is value:
        return cast(Any, waveform).settings
    if not dataclasses.is_dataclass(value) or inspect.isclass(value):
        return _foreign_parts(value)
    name = type(value).__name__
    kind, keys, covers = (_is_ours(value) and VOCABULARY.get(name)) or Entry(name, {})
    paths = {*covers.split(), *(source for source in keys.values() if isinstance(source, str))}
    named = {
        key: (attrgetter(source) if isinstance(source, str) else source)(value)
        for key, source in keys.items()
    }
    others = {f"{path}_" if path in named else path: part for path, part in _unnamed(value, paths)}
    return {KIND: kind, **named, **others}


def _unnamed(module: Any, paths: Set[str], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The fields, at any depth, that these dotted `paths` do not account for.

    Ours are left out at their defaults, which never change. A user may edit theirs between runs.
    """
    for field in dataclasses.fields(module):
        path, value = prefix + field.name, getattr(module, field.name)
        if path in paths:
            continue
        if any(other.startswith(f"{path}.") for other in paths):
            yield from _unnamed(value, paths, f"{path}.")
        elif not (_is_ours(module) and _is_default(field, value)):
            yield path, value


def _is_ours(module: Any) -> bool:
    return type(module).__module__.startswith("jaxrx.")


def _is_default(field: dataclasses.Field, value: Any) -> bool:
    default = field.default_factory() if callable(field.default_factory) else field.default
    return default is not dataclasses.MISSING and _describe(default) == _describe(value)


def _foreign_parts(value: Any) -> dict[str, Any]:
    """What a user's module may hold besides arrays and modules: mostly functions."""
    name = {KIND: getattr(value, "__qualname__", type(value).__qualname__)}
    if isinstance(value, functools.partial):
        return name | {"function": value.func, "arguments": value.args, **value.keywords}
    if isinstance(value, Set):
        return name | {"members": sorted(map(repr, value))}
    if inspect.ismethod(value):
        return name | {"self": value.__self__}
    if inspect.isfunction(value) and "<" in value.__qualname__:  # its name does not tell it apart
        code, cells = value.__code__, inspect.getclosurevars(value).nonlocals
        constants = [each for each in code.co_consts if not inspect.iscode(each)]
        body = [np.frombuffer(code.co_code, np.uint8), code.co_names, constants]
        return name | {"body": body, "defaults": value.__defaults__, **cells}
    if hasattr(value, "__qualname__"):
        return name
    if hasattr(value, "__dict__") and not (isinstance(value, Enum) or inspect.ismodule(value)):
        return name | {key: item for key, item in vars(value).items() if not _is_cache(value, key)}
    return name | {"value": repr(value).split(" at 0x")[0]}


def _is_cache(value: Any, name: str) -> bool:
    return isinstance(getattr(type(value), name, None), functools.cached_property)


def _is_numeric(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(isinstance(item, int | float | complex) for item in value)
    return isinstance(value, float | complex | np.generic | np.ndarray | jax.Array)


def _numbers(values: Any) -> Any:
    """The values as a flat list, if there are few and JSON can hold them; otherwise a digest."""
    if isinstance(values, jax.Array) and jax.dtypes.issubdtype(values.dtype, jax.dtypes.prng_key):
        values = jax.random.key_data(values)
    array = np.asarray(values)
    if np.iscomplexobj(array):
        array = np.ascontiguousarray(array).view(array.real.dtype)
    if array.size <= _MOST_VALUES and np.isfinite(array).all():
        return array.item() if array.ndim == 0 else array.ravel().tolist()
    digest = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
    return f"{array.size} values with SHA-256 {digest[:16]}"
