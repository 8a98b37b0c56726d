"""All that decides a run's counts, as plain values that can be stored and compared."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxrx.link import Link
from jaxrx.noise import Noise
from jaxrx.receivers import Detector

_MOST_VALUES = 2048  # of an array that is written out; a longer one is known by its digest


def describe_run(
    link: Link, noise: Noise | tuple[Noise, Noise], receivers: Mapping[str, Detector], **others: Any
) -> dict[str, Any]:
    """The settings of a run, each under its dotted path."""
    settings = {
        **others,
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "receivers": list(receivers),
        **dict(_describe("link", link)),
        **dict(_describe("noise", noise)),
    }
    for label, receiver in receivers.items():
        # The parts that a receiver shares with the simulation are not written twice.
        prefix = f"receivers.{label}."
        for path, value in _describe(prefix[:-1], receiver):
            if not path.startswith(f"{prefix}link") or settings.get(path[len(prefix) :]) != value:
                settings[path] = value
    return settings


def _describe(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if dataclasses.is_dataclass(value):
        yield path, type(value).__name__
        for field in dataclasses.fields(value):
            yield from _describe(f"{path}.{field.name}", getattr(value, field.name))
    elif value is None or isinstance(value, bool | int | str):
        yield path, value
    elif _is_numeric(value):
        yield path, _numbers(np.asarray(value))
    elif isinstance(value, tuple | list | Mapping):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _describe(f"{path}.{key}", item)
    else:
        yield path, getattr(value, "__qualname__", type(value).__qualname__)


def _is_numeric(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(isinstance(item, int | float | complex) for item in value)
    return isinstance(value, float | complex | np.generic | np.ndarray | jax.Array)


def _numbers(array: np.ndarray) -> Any:
    """The values as a flat list, if there are few and JSON can hold them; otherwise a digest."""
    if np.iscomplexobj(array):
        array = np.ascontiguousarray(array).view(array.real.dtype)
    if array.size <= _MOST_VALUES and np.isfinite(array).all():
        return array.item() if array.ndim == 0 else array.ravel().tolist()
    digest = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
    return f"{array.size} values with SHA-256 {digest[:16]}"
