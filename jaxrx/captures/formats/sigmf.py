"""SigMF recordings: a pair of files by either name, or an archive of them."""

import hashlib
from pathlib import Path, PurePosixPath
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError

from jaxrx.captures.capture import Capture, noted
from jaxrx.captures.formats.archives import archive_members
from jaxrx.captures.formats.binary import SampleType, interleaved
from jaxrx.captures.formats.opening import Options, listing
from jaxrx.captures.formats.sources import FileSource, Source, Stretches
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CHECKSUM_BYTES, MAX_TEXT_BYTES, check_size
from jaxrx.common.text import read_text

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}")


class _Global(_Core):
    datatype: str
    sample_rate: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    num_channels: int = 1
    offset: NonNegativeInt = 0
    trailing_bytes: NonNegativeInt = 0
    dataset: str | None = None
    sha512: str | None = None


class _Segment(_Core):
    sample_start: NonNegativeInt = 0
    sample_count: NonNegativeInt = 0
    header_bytes: NonNegativeInt = 0


class _Metadata(BaseModel):
    recording: _Global = Field(alias="global")
    captures: list[_Segment] = []
    annotations: list[_Segment] = []


def read_sigmf(path: Path, options: Options) -> list[Capture]:
    """The channels of the recording that has `path` as its metadata or its data."""
    meta = path if path.suffix.lower() == META else sibling(path, META)
    if not meta.exists():
        raise InputError(
            f"its metadata, {meta.name}, is missing; restore it, or give --sample-type to read "
            "the samples alone"
        )
    metadata = _parse(read_text(meta))
    data = path if path != meta else sibling(path, DATA)
    if path == meta and metadata.recording.dataset:
        data = path.parent / PurePosixPath(metadata.recording.dataset).name
    return _channels(metadata, FileSource.open(data))


def sibling(path: Path, suffix: str) -> Path:
    """The other file of a pair, with its extension in the same letter case."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def read_sigmf_archive(path: Path, options: Options) -> list[Capture]:
    """The channels of a recording in an archive."""
    members = archive_members(path)
    stems = [name.removesuffix(META) for name in members if name.endswith(META)]
    stem = _choose(stems, options.variable)
    if stem + DATA not in members:
        raise InputError(f"the archive lacks {stem + DATA}")
    meta = members[stem + META]()
    check_size("the size of the metadata in bytes", meta.size, MAX_TEXT_BYTES)
    metadata = _parse(meta.read(0, meta.size).decode("utf-8-sig", errors="replace"))
    return _channels(metadata, members[stem + DATA]())


def _choose(stems: list[str], wanted: str | None) -> str:
    stems = [stem for stem in stems if not PurePosixPath(stem).name.startswith("._")]  # macOS
    if not stems:
        raise InputError(f"the archive holds no {META} file")
    matches = [stem for stem in stems if wanted in (None, stem, PurePosixPath(stem).name)]
    if len(matches) != 1:
        raise InputError(
            f"choose one of the archive's recordings with --variable: {listing(stems)}"
        )
    return matches[0]


def _parse(text: str) -> _Metadata:
    try:
        return _Metadata.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{key}: " for key in first["loc"])
        raise InputError(f"its SigMF metadata is not valid: {place}{first['msg']}") from error


def _channels(metadata: _Metadata, data: Source) -> list[Capture]:
    recording = metadata.recording
    stored = SampleType.parse(recording.datatype)
    samples = Stretches(data, _stretches(metadata, data.size, stored.size * recording.num_channels))
    channels = interleaved(samples, stored, recording.num_channels, "SigMF", recording.sample_rate)
    segments = metadata.captures + metadata.annotations
    described = max((each.sample_start + each.sample_count for each in segments), default=0)
    if described - recording.offset > len(channels[0]):
        raise InputError(
            f"it is cut short: the metadata describes {described - recording.offset:,} samples, "
            f"but the data has {len(channels[0]):,}"
        )
    if recording.sha512 and 0 < data.size <= MAX_CHECKSUM_BYTES:
        _verify(data, recording.sha512)
    if len(metadata.captures) > 1:
        note = f"Joined {len(metadata.captures):,} capture segments, which may have gaps between."
        return [noted(channel, note) for channel in channels]
    return channels


def _stretches(metadata: _Metadata, size: int, frame_size: int) -> list[tuple[int, int]]:
    """Where the samples lie, between the segments' headers and before the trailer."""
    stretches, position, sample = [], 0, metadata.recording.offset
    for segment in metadata.captures:
        if segment.header_bytes:
            before = max(segment.sample_start - sample, 0) * frame_size
            stretches.append((position, before))
            position += before + segment.header_bytes
            sample = max(segment.sample_start, sample)
    left = size - metadata.recording.trailing_bytes - position
    if left < 0:
        raise InputError(f"it is cut short: the metadata needs at least {size - left:,} bytes")
    return [*stretches, (position, left)]


def _verify(data: Source, expected: str) -> None:
    digest = hashlib.sha512()
    for start in range(0, data.size, 2**22):
        digest.update(data.read(start, min(2**22, data.size - start)))
    if digest.hexdigest() != expected.lower():
        raise InputError(
            "the data does not match the checksum in its metadata, so it is cut short or was "
            "changed; if you changed it on purpose, remove core:sha512 from the metadata"
        )
