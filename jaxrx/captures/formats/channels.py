"""Choosing among a file's channels, and joining two of them as I and Q."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture, floating, noted
from jaxrx.captures.formats.opening import listing
from jaxrx.common.errors import InputError

_PARTS = {
    "I": r"i|re|real|realteil|in[ _-]?phase",
    "Q": r"q|im|imag|imaginary|imagin(ä|ae)rteil|quad|quadrature",
}


def numbered(read: Callable[..., np.ndarray], count: int, *shared: Any) -> list[Capture]:
    """Channels 1 to `count` with a capture's other fields `shared`. `read` takes their index."""
    return [replace(Capture(partial(read, n), *shared), channel=str(n + 1)) for n in range(count)]


def choose_channel(
    channels: Sequence[Capture], choice: str | int | None, others: Sequence[int] = ()
) -> tuple[Capture, int]:
    """The channel that `choice` names, and its position.

    The default is the two called I and Q, or else the first that is not among the `others`.
    """
    names = _distinct([channel.channel for channel in channels])
    usual = sorted(range(len(names)), key=others.__contains__)
    picked = named_parts(names) or usual[:1] if choice is None else _find(str(choice), names, usual)
    parts = [replace(channels[n], channel=names[n], channels=names) for n in picked]
    if len(parts) == 2 or len(names) == 1:
        return join_parts(*parts) if parts[1:] else parts[0], picked[0]
    note = f"Using channel {parts[0].channel} of {listing(names)}."
    if choice is None and not picked[0]:
        iq = len(names) == 2 and not (others or parts[0].is_complex)
        note = (
            f"Using the first of {len(names)} channels ({listing(names)}); choose another with "
            f"--channel{', or read the two as I and Q with --channel iq' * iq}."
        )
    return noted(parts[0], note), picked[0]


def join_parts(real: Capture, imaginary: Capture) -> Capture:
    """The complex capture with these two real ones as I and Q."""
    if real.is_complex or imaginary.is_complex or len(real) != len(imaginary):
        raise InputError(
            f"{real.channel} and {imaginary.channel} cannot be I and Q, which must be real and "
            f"equally long; they are {len(real):,} {real.sample_type} samples and "
            f"{len(imaginary):,} {imaginary.sample_type} samples"
        )
    dtype = floating(np.result_type(real.dtype, imaginary.dtype), is_complex=True)

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.empty(stop - start, dtype)
        samples.real, samples.imag = real[start:stop], imaginary[start:stop]
        return samples

    return noted(
        real.derived(read),
        f"Using channels {real.channel} and {imaginary.channel} as the real and imaginary parts.",
        dtype=dtype,
        sample_type=f"c{real.sample_type}",
        channel=f"{real.channel},{imaginary.channel}",
    )


def named_parts(names: Sequence[str]) -> list[int]:
    """The positions of the first two names that differ only in saying I and Q, or nothing."""
    real, imaginary = ([_without_part(name, part) for name in names] for part in "IQ")
    for position, rest in enumerate(real):
        if rest is not None and rest in imaginary:
            return [position, imaginary.index(rest)]
    return []


def _without_part(name: str, part: str) -> str | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^[IQ])(?=[A-Z][a-z])", " ", name).casefold()
    rest, found = re.subn(rf"(?<![^\W\d_])({_PARTS[part]})(?![^\W\d_])", "", words, count=1)
    return rest if found else None


def _find(choice: str, names: Sequence[str], usual: list[int]) -> list[int]:
    if not _matches(choice, names):
        if choice.casefold() == "iq" and len(names) > 1:
            return named_parts(names) or usual[:2]
        if choice.count(",") == 1:
            return [_find_one(part, names) for part in choice.split(",")]
    return [_find_one(choice, names)]


def _find_one(choice: str, names: Sequence[str]) -> int:
    choice = choice.strip()
    if matches := _matches(choice, names):
        return matches[0]
    if not (re.fullmatch(r"[0-9]{1,9}", choice) and 1 <= int(choice) <= len(names)):
        raise InputError(
            f"there is no channel {choice!r}; give --channel one of {listing(names)}, "
            "or a position counted from 1"
        )
    position = int(choice) - 1
    alike = [name for name in names if re.findall(r"\d+", name)[-1:] == [choice]]
    if alike and names[position] not in alike:
        raise InputError(
            f"channel {choice} could be {alike[0]} by name or {names[position]} by position; "
            f"give --channel one of {listing(names)}"
        )
    return position


def _matches(choice: str, names: Sequence[str]) -> list[int]:
    """The names equal to `choice`; failing that, but for case, spaces, a group and a unit."""

    def bare(name: str) -> str:
        return re.sub(r"\s|[(\[].*", "", name).casefold()

    if choice in names:
        return [names.index(choice)]
    near = [
        position
        for position, name in enumerate(names)
        if bare(choice) and bare(choice) in (bare(name), bare(name).rpartition("/")[2])
    ]
    return near if len(near) == 1 else []


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    counts = Counter(names)
    return tuple(
        name if name and counts[name] == 1 else f"{name} {position}".strip()
        for position, name in enumerate(names, 1)
    )
