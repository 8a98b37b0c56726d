"""The one way to open a capture, whatever its format."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxrx.captures.capture import Capture, check_rate, checked, noted
from jaxrx.captures.formats.audio import read_audio
from jaxrx.captures.formats.channels import choose_channel
from jaxrx.captures.formats.hdf5 import read_hdf5
from jaxrx.captures.formats.matlab import read_matlab
from jaxrx.captures.formats.npy import read_npy, read_npz
from jaxrx.captures.formats.opening import Options
from jaxrx.captures.formats.raw import read_raw
from jaxrx.captures.formats.sigmf import ARCHIVES, DATA, META, read_sigmf, read_sigmf_archive
from jaxrx.captures.formats.tables import read_table
from jaxrx.captures.formats.tdms import read_tdms
from jaxrx.captures.formats.wav import read_wav
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.common.limits import MAX_SAMPLES, check_size
from jaxrx.common.text import file_size, looks_like_table

_Reader = Callable[[Path, Options], list[Capture]]

# A file's first bytes outrank its name.
_SIGNATURES: dict[_Reader, tuple[bytes, ...]] = {
    read_wav: (b"RIFF", b"RIFX", b"RF64", b"BW64"),
    read_audio: (b"fLaC", b"riff.\x91", b"caff\0\1", b"FORM"),
    read_npy: (b"\x93NUMPY",),
    read_npz: (b"PK\3\4",),
    read_hdf5: (b"\x89HDF\r\n", b"MATLAB 7.3"),
    read_matlab: (b"MATLAB 5.0",),
    read_tdms: (b"TDSm",),
}
_EXTENSIONS: dict[_Reader, tuple[str, ...]] = {
    read_wav: (".wav", ".wave"),
    read_audio: (".flac", ".aif", ".aiff", ".w64", ".caf"),
    read_npy: (".npy",),
    read_npz: (".npz",),
    read_hdf5: (".h5", ".hdf5", ".hdf"),
    read_matlab: (".mat",),
    read_tdms: (".tdms",),
    read_table: (".csv", ".tsv", ".txt", ".lvm"),
}
_WITH_VARIABLES = (read_npy, read_npz, read_hdf5, read_matlab, read_sigmf_archive)


def read_capture(
    path: PathLike,
    *,
    channel: str | int | None = None,
    variable: str | None = None,
    sample_type: str | None = None,
    sample_rate: float | None = None,
    start: float | None = None,
    duration: float | None = None,
) -> Capture:
    """Open a recording: SigMF, raw I/Q, WAV, FLAC, NumPy, MATLAB, HDF5, TDMS or a table of text.

    Args:
        channel: a name, or a position counted from 1. ``"iq"`` or ``"A,B"`` joins two channels as
            I and Q. The default is the channels called I and Q, or else the first.
        variable: which array of a NumPy, MATLAB or HDF5 file, or which recording of an archive.
        sample_type: how a raw file stores its samples, such as ``"cs16"``.
        sample_rate: in Hz, where the file has none or a wrong one.
        start, duration: the span to keep, in seconds from the first sample.

    Values keep the file's units, so integers stay counts unless the file states a scaling.
    """
    path = Path(path)
    rate = None if sample_rate is None else check_rate(sample_rate)
    options = Options(variable, sample_type, rate)
    with naming(path):
        path = _existing(path)
        capture = choose_channel(_reader(path, options)(path, options), channel)
        if not len(capture):
            raise InputError("it is empty: it holds no samples")
        check_size("the number of samples", len(capture), MAX_SAMPLES)
        return _span(_with_rate(checked(_located(capture, path)), rate), start, duration)


def _existing(path: Path) -> Path:
    """A SigMF recording may be named without an extension."""
    meta = Path(f"{path}{META}")
    return meta if not path.exists() and meta.exists() else path


def _reader(path: Path, options: Options) -> _Reader:
    if not file_size(path):
        raise InputError("the file is empty")
    reader = _recognise(path, options)
    if options.sample_type is not None and reader is not read_raw:
        raise InputError("it is not a file of raw samples, so leave out --sample-type")
    if options.variable is not None and reader not in _WITH_VARIABLES:
        raise InputError("this format has no variables; choose a channel with --channel")
    return reader


def _recognise(path: Path, options: Options) -> _Reader:
    name = path.name.lower()
    if name.endswith(ARCHIVES):
        return read_sigmf_archive
    if name.endswith(META):
        return read_sigmf
    if name.endswith(DATA):
        return read_raw if options.sample_type else read_sigmf
    with path.open("rb") as file:
        head = file.read(4096)
    for reader, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return reader
    for reader, extensions in _EXTENSIONS.items():
        if name.endswith(extensions) and not options.sample_type:
            return reader
    return read_table if looks_like_table(head) else read_raw


def _located(capture: Capture, path: Path) -> Capture:
    """The same capture, naming its file in the errors that reading it raises."""

    def read(start: int, stop: int) -> np.ndarray:
        with naming(path):
            return capture._read(start, stop)

    return noted(capture, _read=read, path=path)


def _with_rate(capture: Capture, rate: float | None) -> Capture:
    if rate is None:
        return capture
    if capture.sample_rate and not math.isclose(rate, capture.sample_rate):
        capture = noted(capture, f"Using {rate:g} Hz, not the file's {capture.sample_rate:g} Hz.")
    return noted(capture, sample_rate=rate)


def _span(capture: Capture, start: float | None, duration: float | None) -> Capture:
    if start is None and duration is None:
        return capture
    if (rate := capture.sample_rate) is None:
        raise InputError("--start and --duration need the sample rate; give --sample-rate")
    total, start = len(capture) / rate, start or 0.0
    if not (0 <= start < total and (first := round(start * rate)) < len(capture)):
        raise InputError(f"--start is {start:g} s, but the recording runs from 0 to {total:g} s")
    if duration is not None and not duration * rate > 0.5:
        raise InputError(f"--duration is {duration:g} s, less than one sample ({1 / rate:g} s)")
    wanted = len(capture) - first if duration is None else duration * rate
    part = capture.span(first, first + round(min(wanted, len(capture))))
    short = ", where the recording ends" if wanted > len(part) + 1 else ""
    return noted(part, f"Using {start:g} s to {(first + len(part)) / rate:g} s{short}.")
