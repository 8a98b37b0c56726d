"""The members of tar and zip archives. None is ever written under its own name."""

import shutil
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jaxrx.captures.formats.opening import decoding
from jaxrx.captures.formats.sources import ByteSource
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_UNPACKED_BYTES, check_size


def archive_members(path: Path) -> dict[str, Callable[[], ByteSource]]:
    """A way to open each ordinary file in an archive: in place, unless it is compressed."""
    whole, members = ByteSource.open(path), {}
    with decoding("an archive"):
        if whole.read(0, 4) in (b"PK\3\4", b"PK\5\6"):
            with zipfile.ZipFile(path) as zipped:
                return {at.filename: partial(_from_zip, path, whole, at) for at in zipped.filelist}
        with tarfile.open(path) as tar:
            for member in filter(tarfile.TarInfo.isfile, tar):
                check_size("the unpacked size in bytes", member.size, MAX_UNPACKED_BYTES, least=0)
                members[member.name] = partial(_from_tar, path, whole, member)
    return dict(members)


def _from_zip(path: Path, whole: ByteSource, member: zipfile.ZipInfo) -> ByteSource:
    with decoding("an archive"), zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        if member.compress_type != zipfile.ZIP_STORED:
            return _unpack(stream, member.file_size)
        name_size, extra_size = struct.unpack("<HH", whole.read(member.header_offset + 26, 4))
        return whole.parts((member.header_offset + 30 + name_size + extra_size, member.file_size))


def _from_tar(path: Path, whole: ByteSource, member: tarfile.TarInfo) -> ByteSource:
    if whole.size > 262 and whole.read(257, 5) == b"ustar" and not member.issparse():
        return whole.parts((member.offset_data, member.size))
    with decoding("an archive"), tarfile.open(path) as archive:
        return _unpack(archive.extractfile(member), member.size)


def _unpack(stream: Any, size: int) -> ByteSource:
    """A copy in a temporary file that has no name, and goes when it is dropped."""
    check_size("the unpacked size in bytes", size, MAX_UNPACKED_BYTES, least=0)
    if size > shutil.disk_usage(folder := tempfile.gettempdir()).free:
        raise InputError(f"it unpacks to {size:,} bytes, more than {folder} has free; set TMPDIR")
    shutil.copyfileobj(stream, file := tempfile.TemporaryFile())  # noqa: SIM115
    return ByteSource.of(file)
