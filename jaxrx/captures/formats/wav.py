"""WAV files. The chunks are walked here, since the audio libraries stop at the first data chunk
(a KiwiSDR writes hundreds) and take a file that was cut short for a complete one."""

import re
import struct
from pathlib import Path

from jaxrx.captures.capture import Capture, noted
from jaxrx.captures.formats import audio
from jaxrx.captures.formats.binary import SampleType, interleaved
from jaxrx.captures.formats.opening import Options
from jaxrx.captures.formats.sources import ByteSource
from jaxrx.common.errors import InputError

SIGNATURES = b"RIFF", b"RIFX", b"RF64", b"BW64"

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SDR_CHUNKS = {b"kiwi", b"auxi", b"rcvr"}  # KiwiSDR; SpectraVue, HDSDR and SDRuno; Perseus
_SDR_NAME = re.compile(r"(?<![a-z])iq(?![a-z])|^baseband_\d+Hz", re.IGNORECASE)
_CHUNK_NAME = re.compile(rb"(?!RIFF)[!-~\xa9][ -~]{3}")
_TRAILER = re.compile(rb"LIST|id3 |ID3|TAG|APETAG|cue |smpl|bext|iXML|auxi")
_FEW_BYTES, _SOME_BYTES = 64, 4096


def read_wav(path: Path, options: Options) -> list[Capture]:
    """The channels of a WAV file; those of an SDR program's stereo file are called I and Q."""
    riff = _Riff(ByteSource.open(path))
    for needed in (b"fmt ", b"data"):
        if needed not in riff.chunks:
            raise InputError(f"it has no {needed.decode()!r} chunk, so it is cut short or damaged")
    if len(formats := {riff.source.read(at, min(n, 26)) for at, n in riff.chunks[b"fmt "]}) > 1:
        raise InputError("its sample format changes part of the way through")
    (stored, count, rate), data = parse_format(formats.pop(), riff.order), riff.chunks[b"data"]
    notes = riff.notes + [f"Joined {len(data):,} data chunks."] * (len(data) > 1)
    if stored is not None:
        samples = riff.source.parts(*data)
        if spare := samples.size % (count * stored.size):
            samples = samples.parts((0, samples.size - spare))
            notes.append(f"The last {spare} bytes are less than a sample, and are not used.")
        channels = interleaved(samples, stored, count, "WAV", float(rate) or None)
    elif len(data) == 1:
        channels = audio.read_audio(path, options)
    else:
        raise InputError("it has several chunks of compressed data; save it as PCM")
    is_iq = count == 2 and (riff.chunks.keys() & _SDR_CHUNKS or _SDR_NAME.search(path.stem))
    names = "IQ" if is_iq else [each.channel for each in channels]
    return [noted(each, *notes, channel=name) for each, name in zip(channels, names, strict=True)]


def parse_format(header: bytes, order: str) -> tuple[SampleType | None, int, int]:
    """The sample type (None if compressed), the number of channels and the sample rate."""
    encoding, count, rate, frame, bits, sub = struct.unpack(f"{order}HHI4xHH8xH", header.ljust(26))
    encoding, width = sub if encoding == _EXTENSIBLE else encoding, 8 * -(-bits // 8)
    if encoding not in (_PCM, _FLOAT):
        return None, count, rate
    widths = (16, 32, 64) if encoding == _FLOAT else range(8, 65)
    if width not in widths or not 0 < 8 * frame == count * width:
        raise InputError(f"{count} channels of {bits} bits in {frame} bytes are not supported")
    kind = "f" if encoding == _FLOAT else "u" if width == 8 else "s"
    return SampleType(kind, width, False, order == ">", 128 * (width == 8)), count, rate


class _Riff:
    """The offsets and sizes of the chunks with each name, and notes on sizes that are wrong."""

    def __init__(self, source: ByteSource) -> None:
        self.source, self.order = source, ">" if source.read(0, 4) == b"RIFX" else "<"
        if (kind := source.read(8, 4)) != b"WAVE":
            raise InputError(f"it is a RIFF file of type {kind!r}, not a WAV file")
        self.chunks: dict[bytes, list[tuple[int, int]]] = {}
        self.notes: list[str] = []
        self._end, position, long_size = self._size(0) + 8, 12, 0
        while name := self._name(position):
            start, size = position + 8, self._size(position)
            if name == b"ds64":
                self._end, long_size = struct.unpack("<QQ", source.read(start, 16))
                self._end += 8
            elif name == b"data":
                declared = long_size if size == 0xFFFFFFFF else size
                if (size := self._data_size(start, declared)) != declared:
                    self.notes.append(f"Its size is wrong or unset: assuming {size:,} data bytes.")
            self.chunks.setdefault(name, []).append((start, size))
            position = start + size + (size % 2 and not self._name(start + size))  # any padding
        self._check_end(position)

    def _size(self, position: int) -> int:
        return struct.unpack(f"{self.order}I", self.source.read(position + 4, 4))[0]

    def _name(self, position: int) -> bytes:
        """The name of the chunk that starts here, if one does."""
        room = self.source.size - position - 8
        if room < 0 or not _CHUNK_NAME.fullmatch(name := self.source.read(position, 4)):
            return b""
        return name if name == b"data" or self._size(position) <= room else b""

    def _data_size(self, start: int, size: int) -> int:
        """A size that the rest of the file contradicts is mended; one that it confirms is not."""
        stop, length = start + size, self.source.size
        if stop == length or self._name(stop) or self._name(stop + size % 2):
            return size
        if is_unset(size) or size == length:
            return length - start
        first, last = (min(max(stop + side * _FEW_BYTES, start), length) for side in (-1, 1))
        found = _TRAILER.search(self.source.read(first, last - first))
        if found and self._name(first + found.start()):
            return first + found.start() - start
        is_total_right = self._end in (length, length + 8)  # some count the first eight bytes too
        is_over, is_under = self._end < stop <= length + _SOME_BYTES, stop + 1 < length == last
        if is_total_right and (is_over or is_under):
            return length - start
        if stop > length:
            raise InputError(f"it is cut short: it lacks {stop - length:,} of its {size:,} bytes")
        return size

    def _check_end(self, position: int) -> None:
        """Let a tag or a little else follow the chunks, but nothing that may be many samples."""
        left = max(self.source.size - position, 0)
        rest = self.source.read(self.source.size - left, min(left, _SOME_BYTES))
        if rest.count(0) < left > _FEW_BYTES and not _TRAILER.match(rest):
            raise InputError(
                f"the {left:,} bytes from byte {position:,} on belong to no chunk; the recorder "
                "may have stopped before it updated the header, which `sox --ignore-length` repairs"
            )
        if self._end > self.source.size + 8 and not is_unset(self._end - 8):
            if b"kiwi" in self.chunks or len(self.chunks.get(b"data", ())) > 1:
                raise InputError(f"it is cut short: it declares {self._end:,} bytes")
            self.notes.append("It is shorter than its header says, but its data chunk is whole.")
        elif any(rest):
            self.notes.append(f"The last {left:,} bytes belong to no chunk, and are not used.")


def is_unset(size: int) -> bool:
    """Whether a size is zero, or about the largest, as a writer leaves it that cannot go back."""
    return -size % 2**31 <= 2 * _SOME_BYTES
