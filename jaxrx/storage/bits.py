"""The bits to transmit, from whichever kind of file holds them."""

import re
import warnings
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import UInt8

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, replacing
from jaxrx.common.limits import MAX_BITS, check_size
from jaxrx.common.text import file_size, read_text

_SEPARATORS = str.maketrans("", "", " \t\n,;[]\"'")
_WHOLE = re.compile(r"(?<![\d.])([01])\.0*(?:[eE][+-]?0+)?(?![\d.])")  # as numpy.savetxt writes
_STRAY = re.compile(r"[^01 \t\n,;\[\]\"']")


class Payload(NamedTuple):
    """Bits, and in a few words how their file was understood."""

    bits: UInt8[np.ndarray, " bits"]
    reading: str


def read_bits(path: PathLike, form: Literal["auto", "text", "bytes"] = "auto") -> Payload:
    """The bits of a NumPy array of 0s and 1s, of such text, or else of the file's bytes.

    Text that is mostly 0s and 1s is refused if it holds anything else. A `form` other than "auto"
    overrules the file's content.
    """
    if file_size(path) == 0:
        raise InputError(f"{path} is empty, so it has no bits to send")
    if form == "auto" and Path(path).suffix.lower() == ".npy":
        return Payload(_from_array(path), "an array of 0s and 1s")
    if form != "bytes" and (bits := _from_text(path, required=form == "text")) is not None:
        return Payload(bits, "text of 0s and 1s")
    data = _read_bytes(path)
    if form == "auto" and data.max() == 1 and len(data) > 8:
        warnings.warn(
            f"every byte of {path} is 0 or 1, and each is sent as eight bits; "
            "if a byte stands for one bit, save them as .npy or as text",
            stacklevel=2,
        )
    return Payload(np.unpackbits(data), "bytes, most significant bit first")


def check_bits_name(path: PathLike) -> None:
    """Refuse a name that `write_bits` has no format for."""
    if Path(path).suffix.lower() != ".npy":
        raise InputError(f"cannot write bits to {path}: the name must end in .npy")


def write_bits(path: PathLike, bits: UInt8[np.ndarray, " bits"]) -> None:
    """Save bits as a NumPy array."""
    check_bits_name(path)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.save(file, bits)


def _from_array(path: PathLike) -> UInt8[np.ndarray, " bits"]:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # a damaged header fails in the parser of Python literals, too
        raise InputError(f"cannot read {path} as a NumPy array of bits: {error}") from error
    check_size(f"the number of bits in {path}", array.size, MAX_BITS)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} holds values of type {array.dtype}, and bits are 0 or 1")
    values = array.ravel()
    if (is_stray := (values != 0) & (values != 1)).any():
        place = int(is_stray.argmax())
        raise InputError(
            f"{path} holds {values[place]} at index {place:,}, and bits are 0 or 1; "
            "numpy.unpackbits turns bytes into bits"
        )
    return np.array(values, np.uint8)


def _from_text(path: PathLike, required: bool) -> UInt8[np.ndarray, " bits"] | None:
    """The bits, or None if the file is clearly something else."""
    try:
        text = read_text(path)
    except InputError:
        if required:
            raise
        return None
    text = _WHOLE.sub(r"\1", text) if "." in text else text
    digits = text.translate(_SEPARATORS)
    if digits and not (stray := _STRAY.search(text)):
        return np.frombuffer(digits.encode(), np.uint8) - ord("0")
    if not required and digits.count("0") + digits.count("1") <= 0.75 * len(digits):
        return None
    if not digits or stray is None:
        raise InputError(f"{path} holds no 0s or 1s")
    line = text.count("\n", 0, stray.start()) + 1
    raise InputError(
        f"{path} has {stray[0]!r} on line {line:,}, among its 0s and 1s; "
        "remove that, or send the file's bytes with --bits-format bytes"
    )


def _read_bytes(path: PathLike) -> UInt8[np.ndarray, " bytes"]:
    check_size(f"the number of bits in {path}", 8 * file_size(path), MAX_BITS)
    try:
        return np.fromfile(path, np.uint8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
