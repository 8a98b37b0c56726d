"""One channel of a recording, read on demand."""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxrx.common.errors import InputError
from jaxrx.common.files import naming
from jaxrx.common.silence import find_silence
from jaxrx.common.spans import Spans

BLOCK = 2**18
Read = Callable[[int, int], np.ndarray]


class SampleStream(Protocol):
    """Samples that come in order, from a `Capture` or from a pipe."""

    @property
    def sample_rate(self) -> float | None:
        """In Hz, or None if unknown."""

    @property
    def is_complex(self) -> bool:
        """Whether the samples are I/Q pairs."""

    def blocks(self) -> Iterator[np.ndarray]:
        """The samples as they come, in arrays ``[..., n]`` of any length; sensors lead."""


@dataclass(frozen=True, eq=False)
class Capture:
    """A trace that stays in its file until it is sliced, so that it may exceed the memory.

    ``len(capture)``, ``capture[a:b]`` and ``np.asarray(capture)`` work as on an array.

    Attributes:
        dtype: the floating-point type of the arrays that it returns.
        sample_type: how the file stores a sample, such as ``cs16``.
        format: the file's format, such as ``WAV``.
        path: the file, or None for an array.
        sample_rate: in Hz, or None if unknown.
        channels: the names of all the file's channels.
        channel: the name of this channel, one of the file's `channels` or an I/Q pair of them.
        band: after `to_baseband`, the band that was kept in Hz, if the sample rate is known.
        notes: sentences on how the file was understood.
        centre_frequency: the frequency in Hz that the radio was tuned to, if the file states it.
        start_time: when the file's first sample was taken, if the file states it.
        is_lossy: whether it went through a lossy codec, such as MP3.
    """

    _read: Read = field(repr=False)
    _length: int
    dtype: np.dtype
    sample_type: str
    format: str = "array"
    path: Path | None = None
    sample_rate: float | None = None
    channel: str = "1"
    channels: tuple[str, ...] = ("1",)
    band: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    centre_frequency: float | None = None
    start_time: datetime | None = None
    is_lossy: bool = False

    @property
    def is_complex(self) -> bool:
        """Whether the samples are I/Q pairs."""
        return self.dtype.kind == "c"

    @cached_property
    def silence(self) -> Spans:
        """Where the digital silence lies. Finding it reads every sample once."""
        return find_silence(self)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: slice | int) -> Any:
        if not isinstance(index, slice):
            position = range(len(self))[operator.index(index)]
            return self[position : position + 1][0]
        wanted = range(len(self))[index]
        if wanted.step < 0 and wanted:
            return self[wanted[-1] : wanted[0] + 1 : -wanted.step][::-1]
        samples = np.empty(len(wanted), self.dtype)
        count = max(BLOCK // abs(wanted.step), 1)
        for done in range(0, len(wanted), count):
            part = wanted[done : done + count]
            samples[done : done + count] = self._read(part[0], part[-1] + 1)[:: part.step]
        return samples

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def blocks(self, size: int = BLOCK) -> Iterator[np.ndarray]:
        """The samples in order.

        Args:
            size: the samples in each block but the last.

        Yields:
            Arrays of shape [size].

        Raises:
            InputError: at a sample that is NaN or infinite, after all those before it.
        """
        if size < 1:
            raise InputError(f"a block must hold at least one sample, not {size}")
        return (block for start in range(0, len(self), size) for block in self._block(start, size))

    def _block(self, start: int, size: int) -> Iterator[np.ndarray]:
        try:
            yield self[start : start + size]
        except InputError:
            good, bad = start, min(start + size, len(self))
            while bad - good > 1:  # by bisection, the most that can be read
                try:
                    self[good : (middle := (good + bad) // 2)]
                    good = middle
                except InputError:
                    bad = middle
            if good > start:
                yield self[start:good]
            raise

    def derived(self, read: Read, length: int | None = None) -> Self:
        """A capture like this one, with other samples.

        Args:
            read: gives the samples between two positions.
            length: their number; by default this capture's.

        Returns:
            The capture, with this one's attributes.
        """
        return replace(self, _read=read, _length=len(self) if length is None else length)

    def checked(self) -> Self:
        """The same capture, refusing a sample that is not finite, and naming its file in errors."""

        def read(start: int, stop: int) -> np.ndarray:
            with naming(self.path) if self.path else nullcontext():
                samples = self._read(start, stop)
            return [*check_finite(samples, start, name_of(self))][-1]

        return self.derived(read)

    def span(self, start: int | None, stop: int | None) -> Self:
        """The samples ``start:stop`` as a capture. Nothing is read.

        Args:
            start: the first sample's index, as in a slice.
            stop: the index after the last.

        Returns:
            The capture of that span.
        """
        kept = range(len(self))[start:stop]
        return self.derived(lambda a, b: self._read(kept.start + a, kept.start + b), len(kept))

    def without_silence(self) -> Self:
        """The stretches between the digital silences, end to end; this capture if it has none."""
        live = self.silence.complement(len(self))

        def read(start: int, stop: int) -> np.ndarray:
            return np.concatenate([self[a:b] for a, b in live.locate(start, stop)])

        return self.derived(read, live.size) if self.silence else self


def noted(capture: Capture, *notes: str, **changes: Any) -> Capture:
    """A copy with further notes and other attributes."""
    return replace(capture, notes=capture.notes + notes, **changes)


def name_of(capture: Capture) -> str:
    """What a message calls a capture."""
    return str(capture.path or "the trace")


def check_finite(samples: np.ndarray, start: int, name: str) -> Iterator[np.ndarray]:
    """Yield a block ``[..., n]`` from sample `start` up to any NaN or infinity, and raise there."""
    is_pairs = samples.dtype.kind == "c" and samples.flags.c_contiguous
    if np.isfinite(samples.view(samples.real.dtype) if is_pairs else samples).all():
        yield samples
        return
    place = min(np.argwhere(~np.isfinite(samples)).tolist(), key=lambda place: place[-1])
    yield samples[..., : place[-1]]
    raise InputError(
        f"{name}: sample {start + place[-1]:,} is {samples[*place]}; NaN and infinite samples "
        "cannot be used, so repair them or choose a span without them"
    )


def as_capture(samples: Capture | ArrayLike) -> Capture:
    """A capture as it is, or a capture that reads from a vector."""
    if isinstance(samples, Capture):
        return samples
    array = np.asarray(samples)
    if array.ndim != 1 or array.dtype.kind not in "iufc":
        raise InputError(
            f"a trace must be a vector of numbers, not {array.dtype} of shape {array.shape}"
        )
    return Capture(
        lambda a, b: array[a:b], len(array), floating(array.dtype), type_name(array.dtype)
    ).checked()


def floating(stored: DTypeLike, is_complex: bool = False) -> np.dtype:
    """The smallest of the usual floating-point types that holds a stored type's values."""
    wide = np.result_type(stored, np.complex64 if is_complex else np.float32)
    return wide if wide.char in "fdFD" else np.dtype(complex if wide.kind == "c" else float)


def type_name(stored: np.dtype) -> str:
    """The name that SDR programs give a type: ``s16``, ``f32``, ``cf32`` and so on."""
    if stored.kind == "c":
        return f"cf{4 * stored.itemsize}"
    return f"{stored.kind.replace('i', 's')}{8 * stored.itemsize}"


def check_rate(rate: float, what: str = "the sample rate") -> float:
    """Refuse a rate that is not a positive number."""
    if not 0 < rate < math.inf:
        raise InputError(f"{what} is {rate}; it must be a positive number of samples a second")
    return float(rate)
