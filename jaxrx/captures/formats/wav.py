"""WAV files. The chunks are walked here, since the audio libraries stop at the first data chunk
(a KiwiSDR writes hundreds) and take a file that was cut short for a complete one."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxrx.captures.capture import Capture, noted
from jaxrx.captures.formats.audio import read_audio
from jaxrx.captures.formats.binary import SampleType, interleaved
from jaxrx.captures.formats.opening import Options
from jaxrx.captures.formats.sources import FileSource, Source, Stretches
from jaxrx.common.errors import InputError

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)  # left by writers to a pipe
_SDR_CHUNKS = {b"kiwi", b"auxi", b"rcvr"}  # KiwiSDR; SpectraVue, HDSDR and SDRuno; Perseus
_SDR_NAME = re.compile(r"(?<![a-z])iq(?![a-z])|^baseband_\d+Hz", re.IGNORECASE)
_CHUNK_NAME = re.compile(rb"[\w][\w -]{3}")


class _Chunk(NamedTuple):
    name: bytes
    offset: int
    size: int


def read_wav(path: Path, options: Options) -> list[Capture]:
    """The channels of a WAV file; those of an SDR program's stereo file are called I and Q."""
    source = FileSource.open(path)
    order = ">" if source.read(0, 4) == b"RIFX" else "<"
    chunks = list(_chunks(source, order))
    names = {chunk.name for chunk in chunks}
    for needed in (b"fmt ", b"data"):
        if needed not in names:
            raise InputError(f"it has no {needed.decode()!r} chunk, so it is cut short or damaged")
    formats = {source.read(at, min(size, 26)) for name, at, size in chunks if name == b"fmt "}
    if len(formats) > 1:
        raise InputError("its sample format changes part of the way through")
    stored, count, rate = _format(formats.pop(), order)
    data = [(chunk.offset, chunk.size) for chunk in chunks if chunk.name == b"data"]
    if stored is not None:
        channels = interleaved(Stretches(source, data), stored, count, "WAV", rate or None)
    elif len(data) == 1:
        channels = read_audio(path, options)
    else:
        raise InputError("it has several chunks of compressed data; save it as PCM")
    if len(data) > 1:
        channels = [noted(each, f"Joined {len(data):,} data chunks.") for each in channels]
    if count == 2 and (names & _SDR_CHUNKS or _SDR_NAME.search(path.stem)):
        return [noted(each, channel=part) for each, part in zip(channels, "IQ", strict=True)]
    return channels


def _format(header: bytes, order: str) -> tuple[SampleType | None, int, float]:
    """The sample type (None if compressed), the number of channels and the sample rate."""
    if len(header) < 16:
        raise InputError("its 'fmt ' chunk is cut short")
    encoding, count, rate, _, frame_size, bits = struct.unpack(f"{order}HHIIHH", header[:16])
    if encoding == _EXTENSIBLE and len(header) == 26:
        (encoding,) = struct.unpack(f"{order}H", header[24:])
    if encoding not in (_PCM, _FLOAT):
        return None, count, rate
    width = 8 * -(-bits // 8)
    widths = (16, 32, 64) if encoding == _FLOAT else (8, 16, 24, 32, 64)
    if width not in widths or 8 * frame_size != count * width:
        raise InputError(
            f"its header is damaged: it declares {count} channels of {bits} bits "
            f"in frames of {frame_size} bytes"
        )
    if width == 8:
        return SampleType("u", 8, zero=128), count, float(rate)
    kind = "f" if encoding == _FLOAT else "s"
    return SampleType(kind, width, big_endian=order == ">"), count, float(rate)


def _chunks(source: Source, order: str) -> Iterator[_Chunk]:
    """Every chunk, refusing a file whose samples do not all lie in whole data chunks."""
    declared, kind = struct.unpack(f"{order}I4s", source.read(4, 8))
    if kind != b"WAVE":
        raise InputError(f"it is a RIFF file of type {kind!r}, not a WAV file")
    end = declared + 8 if declared not in _UNKNOWN_SIZES else 0
    long_size = None
    position, name = 12, b""
    while position + 8 <= source.size:
        found, size = struct.unpack(f"{order}4sI", source.read(position, 8))
        if not _CHUNK_NAME.fullmatch(found) or found == b"RIFF":
            _check_remainder(source, position, end, found)
            return
        name, position = found, position + 8
        left = source.size - position
        if name == b"ds64":
            (long_size,) = struct.unpack("<Q", source.read(position + 8, 8))
        elif name == b"data" and size == 0xFFFFFFFF and long_size is not None:
            size = long_size
        elif (
            name == b"data" and size in _UNKNOWN_SIZES and not _names_chunk(source, position + size)
        ):
            size, end = left, 0
        if size > left:
            if position > end > 0 and name != b"data":
                _check_remainder(source, position - 8, end, name)
                return
            raise InputError(
                f"it is cut short: its {name.decode()!r} chunk declares {size:,} bytes, "
                f"but only {left:,} follow"
            )
        yield _Chunk(name, position, size)
        position += size
        if size % 2 and not _names_chunk(source, position):  # some writers omit the padding
            position += 1
    if end > source.size + 8:  # some writers count the first eight bytes too
        raise InputError(f"it is cut short: it declares {end:,} bytes, but has {source.size:,}")


def _names_chunk(source: Source, position: int) -> bool:
    return position + 8 <= source.size and bool(_CHUNK_NAME.fullmatch(source.read(position, 4)))


def _check_remainder(source: Source, position: int, end: int, start: bytes) -> None:
    """Let a tag or a little padding follow the declared end, but nothing that may be samples."""
    left = source.size - position
    is_padding = left <= 4096 and not any(source.read(position, left))
    if not (is_padding or (position >= end and start.startswith((b"ID3", b"TAG")))):
        raise InputError(
            f"the {left:,} bytes from byte {position:,} on belong to no chunk; the recorder may "
            "have stopped before it finished the header, which `sox --ignore-length` repairs"
        )
