"""SigMF recordings: a pair of files by either name, or an archive of them."""

import hashlib
import json
import math
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, ValidationError

from jaxrx.captures.capture import Capture, noted
from jaxrx.captures.formats.archives import archive_members
from jaxrx.captures.formats.binary import SampleType, interleaved
from jaxrx.captures.formats.opening import Options, listing
from jaxrx.captures.formats.sources import ByteSource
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
    num_channels: PositiveInt = 1
    offset: NonNegativeInt = 0
    trailing_bytes: NonNegativeInt = 0
    dataset: str | None = None
    sha512: str | None = None


class _Segment(_Core):
    sample_start: NonNegativeInt = 0
    sample_count: NonNegativeInt = 0
    header_bytes: NonNegativeInt = 0
    frequency: Any = None  # these two are not needed, so a wrong one is only left out
    datetime: Any = None


class _Metadata(BaseModel):
    recording: _Global = Field(alias="global")
    captures: list[_Segment] = []
    annotations: list[_Segment] = []


def read_pair(path: Path, options: Options) -> list[Capture]:
    """The channels of the recording that has `path` as its metadata or its data."""
    meta = path if path.suffix.lower() == META else sibling(path, META)
    if path.suffix.lower() not in (META, DATA):
        meta = describing(path) or meta
    if not meta.exists():
        raise InputError(
            f"its metadata, {meta.name}, is missing; restore it, or give --sample-type to read "
            "the samples alone"
        )
    metadata = _parse(read_text(meta))
    if path == meta:
        path = path.parent / (_name(metadata.recording.dataset) or sibling(path, DATA).name)
    return _channels(metadata, ByteSource.open(path), options)


def describing(path: Path) -> Path | None:
    """The metadata in the same folder that names a file as its dataset, if any does."""
    for meta in sorted(path.parent.glob(f"*{META}"), key=lambda meta: meta.stem != path.stem):
        with suppress(InputError, ValueError, LookupError, TypeError, RecursionError):
            if _name(json.loads(read_text(meta))["global"]["core:dataset"]) == path.name:
                return meta
    return None


def sibling(path: Path, suffix: str) -> Path:
    """The other file of a pair, with its extension in the same letter case."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def read_archive(path: Path, options: Options) -> list[Capture]:
    """The channels of a recording in an archive."""
    members = archive_members(path)
    stems = [name.removesuffix(META) for name in members if name.endswith(META)]
    if not (stems := [stem for stem in stems if not _name(stem).startswith("._")]):  # macOS's
        raise InputError(f"the archive holds no {META} file")
    chosen = [stem for stem in stems if options.variable in (None, stem, _name(stem))]
    if len(chosen) != 1:
        raise InputError(f"choose one of its recordings with --variable: {listing(stems)}")
    meta = members[(stem := chosen[0]) + META]()
    check_size("the size of the metadata in bytes", meta.size, MAX_TEXT_BYTES)
    metadata = _parse(meta.read(0, meta.size).decode("utf-8-sig", errors="replace"))
    data = stem.removesuffix(_name(stem)) + _name(metadata.recording.dataset)
    if (data := data if data in members else stem + DATA) not in members:
        raise InputError(f"the archive lacks {metadata.recording.dataset or data}")
    return _channels(metadata, members[data](), options)


def _name(path: str | None) -> str:
    """The last part of a path with either kind of slash."""
    return PureWindowsPath(path or "").name


def _parse(text: str) -> _Metadata:
    try:
        return _Metadata.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{key}: " for key in first["loc"])
        raise InputError(f"its SigMF metadata is not valid: {place}{first['msg']}") from error


def _channels(metadata: _Metadata, data: ByteSource, options: Options) -> list[Capture]:
    recording = metadata.recording
    stored = SampleType.parse(options.sample_type or recording.datatype)
    samples = data.parts(*_stretches(metadata, data.size, stored.size * recording.num_channels))
    channels = interleaved(samples, stored, recording.num_channels, "SigMF", recording.sample_rate)
    segments = metadata.captures + metadata.annotations
    described = max((each.sample_start + each.sample_count for each in segments), default=0)
    if described - recording.offset > len(channels[0]):
        raise InputError(
            f"it is cut short: the metadata describes {described - recording.offset:,} samples, "
            f"but the data has {len(channels[0]):,}"
        )
    digest = hashlib.sha512()
    checked = data.size if recording.sha512 and data.size <= MAX_CHECKSUM_BYTES else 0
    for start in range(0, checked, 2**22):
        digest.update(data.read(start, min(2**22, data.size - start)))
    if checked and digest.hexdigest() != str(recording.sha512).lower():
        raise InputError(
            "the data does not match the checksum in its metadata, so it is cut short or was "
            "changed; if you changed it on purpose, remove core:sha512 from the metadata"
        )
    if metadata.captures:
        channels = [_tuned_and_dated(channel, metadata) for channel in channels]
    note = f"Joined {len(metadata.captures):,} capture segments, which may have gaps between."
    return [noted(channel, note) for channel in channels] if metadata.captures[1:] else channels


def _tuned_and_dated(channel: Capture, metadata: _Metadata) -> Capture:
    """With the centre frequency that all segments share, and the date that the first one gives."""
    first, rate = metadata.captures[0], metadata.recording.sample_rate
    stated = (each.frequency for each in metadata.captures)
    frequencies = {f for f in stated if isinstance(f, int | float) and abs(f) < math.inf}
    if len(frequencies) == 1:
        channel = noted(channel, centre_frequency=float(frequencies.pop()))
    elif frequencies:
        channel = noted(channel, "Its segments have different centre frequencies; none is used.")
    with suppress(TypeError, ValueError, OverflowError):
        date = datetime.fromisoformat(first.datetime)
        date = date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC)
        before = max(first.sample_start - metadata.recording.offset, 0) / (rate or math.inf)
        channel = noted(channel, start_time=date - timedelta(seconds=before))
    return channel


def _stretches(metadata: _Metadata, size: int, frame_size: int) -> list[tuple[int, int]]:
    """Where the samples lie, between the segments' headers and before the trailer."""
    stretches, position, sample = [], 0, metadata.recording.offset
    if any(segment.sample_start < sample for segment in metadata.captures):
        sample = 0  # the segments are counted from the file's start, not the recording's
    for segment in metadata.captures:
        if segment.header_bytes:
            if (before := (segment.sample_start - sample) * frame_size) < 0:
                raise InputError("its capture segments are out of order; sort them by their start")
            stretches.append((position, before))
            position += before + segment.header_bytes
            sample = segment.sample_start
    left = size - metadata.recording.trailing_bytes - position
    if left < 0:
        raise InputError(f"it is cut short: the metadata needs at least {size - left:,} bytes")
    return [*stretches, (position, left)]
