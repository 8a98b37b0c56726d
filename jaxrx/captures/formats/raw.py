"""Headerless samples, as GNU Radio, rtl_sdr, rtl_433, URH and Gqrx write them."""

import re
from pathlib import Path

from jaxrx.captures.capture import Capture, noted
from jaxrx.captures.formats.binary import COMMON_TYPES, SampleType, interleaved
from jaxrx.captures.formats.opening import Options
from jaxrx.captures.formats.sources import ByteSource
from jaxrx.common.errors import InputError

# The number in URH's extensions counts the bits of I and Q together.
_EXTENSIONS = {
    "cf32": "cf32 fc32 32fc cfile complex",
    "cf64": "cf64 fc64 64fc",
    "cs32": "cs32 ci32 sc32",
    "cs16": "cs16 ci16 sc16 16sc c16 complex32s",
    "cu16": "cu16 complex32u",
    "cs8": "cs8 ci8 sc8 8sc c8 complex16s",
    "cu8": "cu8 complex16u",
    "f32": "f32 rf32 32f",
    "f64": "f64 rf64",
}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc\b")
_OSMOCOM = re.compile(r"-s(\d\.\d+e[+-]\d+)(?=-[tf]|\.|$)")
_RTL_433 = re.compile(r"_[\d.]+M_(\d+(?:\.\d+)?)(k)(?![^\W_])")
_URH = re.compile(r"Hz-(\d+(?:[_,]\d+)?)([kKMG]?)Sps")
_PER_SECOND = re.compile(r"(?<![^\W_])(?<!\d[.,])(\d+(?:[.,]\d+)?)([kmg]?)sps", re.IGNORECASE)


def read_raw(path: Path, options: Options) -> list[Capture]:
    """The one channel of a raw file."""
    source = ByteSource.open(path)
    _check_headerless(path, source)
    name = options.sample_type or type_from_name(path)
    if name is None:
        raise InputError(
            "neither its name nor its contents say how its samples are stored; if they are raw, "
            f"give --sample-type as one of {COMMON_TYPES}, and if not, export them as CSV or WAV"
        )
    stored, rate = SampleType.parse(name), rate_from_name(path)
    [capture] = interleaved(source, stored, 1, "raw", rate)
    if options.sample_type is None:
        capture = noted(capture, f"The sample type, {stored}, is taken from the file's name.")
    if rate and options.sample_rate is None:
        capture = noted(capture, "The sample rate is taken from the file's name.")
    return [capture]


def _check_headerless(path: Path, source: ByteSource) -> None:
    """Refuse the files that are mistaken for raw samples, and would read as plausible noise."""
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zst", ".7z", ".tar", ".tgz"):
        raise InputError("it is compressed or an archive; unpack it first")
    head = source.read(0, min(source.size, 256))
    if b"rx_rate" in head and b"strt" in head:
        raise InputError(
            "it has the inline headers of GNU Radio's File Meta Sink among its samples; "
            "record with a detached header, or with a File Sink"
        )


def type_from_name(path: Path) -> str | None:
    """The sample type that a file's name gives."""
    named = (name for name, ends in _EXTENSIONS.items() if path.suffix[1:].lower() in ends.split())
    return next(named, "cf32" if _GQRX.match(path.name) else None)


def rate_from_name(path: Path) -> float | None:
    """The sample rate that a file's name carries by some program's convention.

    >>> rate_from_name(Path("g001_433.92M_250k.cu8"))
    250000.0
    """
    if match := _GQRX.match(path.name) or _OSMOCOM.search(path.name):
        return float(match[1]) or None
    for pattern in (_URH, _PER_SECOND, _RTL_433):
        if match := pattern.search(path.stem):
            exponent = {"": 0, "k": 3, "m": 6, "g": 9}[match[2].lower()]
            return float(f"{re.sub('[_,]', '.', match[1])}e{exponent}") or None
    return None
