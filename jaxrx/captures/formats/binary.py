"""Samples laid out one after another in a file's bytes, as raw, WAV and SigMF files have them."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxrx.captures.capture import Capture, floating
from jaxrx.captures.formats.channels import numbered
from jaxrx.captures.formats.sources import ByteSource
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CHANNELS, check_size

_ALIASES = {"complex64": "cf32", "complex128": "cf64"}
_SPELLINGS = {"float": "f", "uint": "u", "int": "s", "fc": "cf", "sc": "cs"}
COMMON_TYPES = "cf32, cf64, cs16, cs8, cu8 (I/Q pairs) or f32, f64, s16, s8, u8 (real)"


@dataclass(frozen=True)
class SampleType:
    """How one sample is stored: `kind` is f, s or u, and `bits` counts one of I and Q."""

    kind: str
    bits: int
    is_complex: bool = False
    big_endian: bool = False
    zero: float = 0

    @classmethod
    def parse(cls, name: str) -> Self:
        """The type with this name, as SDR programs, SigMF, UHD or NumPy spell it."""
        plain = name.strip().lower()
        plain = _ALIASES.get(plain, plain)
        plain = re.sub("|".join(_SPELLINGS), lambda word: _SPELLINGS[word[0]], plain)
        match = re.fullmatch(r"([cr]?)(f(?!8|24)|[siu])(8|16|24|32|64)(?:_?([lb])e)?", plain)
        if not match:
            raise InputError(
                f"unknown sample type {name!r}; choose from {COMMON_TYPES}, "
                "with _be appended for big-endian data"
            )
        kind, bits = match[2].replace("i", "s"), int(match[3])
        zero = (2**bits - 1) / 2 if kind == "u" else 0
        return cls(kind, bits, match[1] == "c", match[4] == "b", zero)

    def __str__(self) -> str:
        return f"{'c' * self.is_complex}{self.kind}{self.bits}{'_be' * self.big_endian}"

    @property
    def size(self) -> int:
        """Bytes in a sample."""
        return self.bits // 8 * (1 + self.is_complex)

    @property
    def dtype(self) -> np.dtype:
        """The type that `decode` returns."""
        return floating(self._part, self.is_complex)

    @property
    def _part(self) -> np.dtype:
        size = 1 << (self.bits // 8 - 1).bit_length()  # 24 bits are widened to 32, and 48 to 64
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind.replace('s', 'i')}{size}")

    def encode(self, samples: np.ndarray) -> bytes:
        """The bytes of these samples. As integers they have a full scale of 1, and are clipped."""
        parts = samples.view(samples.real.dtype)
        if self.kind != "f":
            parts = np.rint(parts.clip(-1, 1) * (2 ** (self.bits - 1) - 1) + self.zero)
        return parts.astype(self._part).tobytes()

    def decode(self, data: np.ndarray) -> np.ndarray:
        """The samples in these contiguous bytes."""
        if spare := self._part.itemsize - self.bits // 8:
            padding = (0, spare) if self.big_endian else (spare, 0)
            data = np.pad(data.reshape(-1, self.bits // 8), ((0, 0), padding))
        parts = data.ravel().view(self._part)
        parts = parts >> 8 * spare if spare else parts
        values = parts.astype(floating(self._part), copy=False)
        return (values - self.zero if self.zero else values).view(self.dtype)


def interleaved(
    source: ByteSource, stored: SampleType, count: int, format: str, sample_rate: float | None
) -> list[Capture]:
    """The `count` channels of a source that holds one sample of each in turn."""
    check_size("the number of channels", count, MAX_CHANNELS)
    length, spare = divmod(source.size, count * stored.size)
    if spare:
        raise InputError(
            f"its {source.size:,} bytes are not a whole number of {stored} samples "
            f"({count * stored.size} bytes each), so it is cut short or of another sample type"
        )

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        return stored.decode(source.column(start, stop, count * stored.size, channel, stored.size))

    return numbered(read, count, length, stored.dtype, str(stored), format, None, sample_rate)
