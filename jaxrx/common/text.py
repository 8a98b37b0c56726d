"""Reading a text file however an editor, a spreadsheet or an instrument saved it."""

import codecs
import re
import stat
from pathlib import Path

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike
from jaxrx.common.limits import MAX_TEXT_BYTES

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# The controls of ASCII and Latin-1 but for tab and line feed, those that reorder text, and bytes
# that were not decoded.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_HEAD = 4096


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, with ``\\n`` for line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which gets
    the digits and punctuation of every legacy code page right, if not its letters.
    """
    if (size := file_size(path)) > max_bytes:
        raise InputError(f"{path} has {size:,} bytes; the limit for a text file is {max_bytes:,}")
    try:
        text = _decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is cut short or damaged: it is not {error.encoding} at byte {error.start:,}"
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text or _CONTROL.search(text, 0, _HEAD):
        raise InputError(f"{path} holds binary data where text was expected")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def file_size(path: PathLike) -> int:
    """The size in bytes of an ordinary file, which must exist."""
    try:
        status = Path(path).stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is not a valid path: {error}") from error
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise InputError(f"cannot read {path}: it is {kind}; name an ordinary file")
    return status.st_size


def printable(name: str) -> str:
    r"""Text that is safe in a terminal, file or figure: controls and stray bytes become escapes.

    >>> print(printable("caf\udce9 µ\r"))
    caf\xe9 µ\x0d
    """

    def escape(found: re.Match[str]) -> str:
        code = ord(found[0])
        return f"\\u{code:04x}" if 0xFF < code < 0xD800 else f"\\x{code % 256:02x}"

    return _UNPRINTABLE.sub(escape, name)


def decode_word(data: bytes) -> str:
    """A name or a unit in a binary file: UTF-8, or else Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def looks_like_table(head: bytes) -> bool:
    """Whether the start of a file is lines of text with digits in them."""
    text = head.decode(_encoding(head), errors="replace")
    if _CONTROL.search(text) or not re.search("[0-9]", text):
        return False
    plain = sum(character.isascii() for character in text)
    is_lines = 2 * plain > len(text) and bool(re.search("[\r\n]", text))
    return is_lines or bool(re.fullmatch(r"[-+\d.,;\seEij()\ufeff]+", text))


def _decode(data: bytes) -> str:
    try:
        return data.decode(encoding := _encoding(data))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
        return decode_word(data.removeprefix(codecs.BOM_UTF8))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero that pads each ASCII character.
    head = data[:_HEAD].rstrip(b"\x00")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
