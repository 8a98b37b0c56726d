"""The members of tar and zip archives. None is ever written under its own name."""

import shutil
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

from jaxrx.captures.formats.opening import decoding
from jaxrx.captures.formats.sources import FileSource, Source, Stretches
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_UNPACKED_BYTES, check_size


def archive_members(path: Path) -> dict[str, Callable[[], Source]]:
    """A way to open each ordinary file in an archive: in place, unless it is compressed."""
    whole = FileSource.open(path)
    with decoding("an archive"):
        if whole.read(0, 4) in (b"PK\3\4", b"PK\5\6"):
            with zipfile.ZipFile(path) as zipped:
                files = zipped.infolist()
            return {file.filename: partial(_from_zip, path, whole, file) for file in files}
        members: dict[str, Callable[[], Source]] = {}
        with tarfile.open(path) as tar:
            for member in tar:
                _check_unpacked_size(member.size)  # before seeking past it to the next
                if member.isfile():
                    members[member.name] = partial(_from_tar, path, whole, member)
        return members


def _from_zip(path: Path, whole: Source, member: zipfile.ZipInfo) -> Source:
    with decoding("an archive"), zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        if member.compress_type != zipfile.ZIP_STORED:
            return _unpack(stream, member.file_size)
        name_size, extra_size = struct.unpack("<HH", whole.read(member.header_offset + 26, 4))
        offset = member.header_offset + 30 + name_size + extra_size
        return Stretches(whole, [(offset, member.file_size)])


def _from_tar(path: Path, whole: Source, member: tarfile.TarInfo) -> Source:
    if whole.size > 262 and whole.read(257, 5) == b"ustar" and not member.issparse():
        return Stretches(whole, [(member.offset_data, member.size)])
    with decoding("an archive"), tarfile.open(path) as archive:
        stream = archive.extractfile(member)
        assert stream is not None  # it is an ordinary file
        return _unpack(stream, member.size)


def _unpack(stream: IO[bytes], size: int) -> Source:
    """A copy in a temporary file that has no name, and goes when it is dropped."""
    _check_unpacked_size(size)
    if size > shutil.disk_usage(folder := tempfile.gettempdir()).free:
        raise InputError(
            f"unpacking it needs {size:,} bytes, more than {folder} has free; "
            "set TMPDIR to a folder with more room"
        )
    file = tempfile.TemporaryFile()  # noqa: SIM115
    source = FileSource(file)
    shutil.copyfileobj(stream, file)
    source.size = file.tell()
    return source


def _check_unpacked_size(size: int) -> None:
    check_size("the unpacked size in bytes", size, MAX_UNPACKED_BYTES, least=0)
