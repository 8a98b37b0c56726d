"""The one way to open a capture, whatever its format."""

import math
from collections.abc import Callable
from pathlib import Path

from jaxrx.captures.capture import Capture, check_rate, noted
from jaxrx.captures.formats import audio, hdf5, lossy, matlab, npy, raw, sigmf, tables, tdms, wav
from jaxrx.captures.formats.channels import choose_channel
from jaxrx.captures.formats.opening import Options
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.common.limits import MAX_SAMPLES, check_size
from jaxrx.common.text import file_size, looks_like_table

_Reader = Callable[[Path, Options], list[Capture] | Capture]  # all channels, or the chosen one

# Each reader's first bytes, and the extensions that they outrank.
_FORMATS: dict[_Reader, tuple[tuple[bytes, ...], str]] = {
    wav.read_wav: (wav.SIGNATURES, ".wav .wave"),
    audio.read_audio: ((b"fLaC", b"riff.\x91", b"caff\0\1", b"FORM"), ".flac .aif .aiff .w64 .caf"),
    lossy.read_lossy: ((), lossy.EXTENSIONS),
    npy.read_npy: ((b"\x93NUMPY",), ".npy"),
    npy.read_npz: ((b"PK\3\4",), ".npz"),
    hdf5.read_hdf5: ((b"\x89HDF\r\n", b"MATLAB 7.3"), ".h5 .hdf5 .hdf"),
    matlab.read_matlab: ((b"MATLAB 5.0",), ".mat"),
    matlab.read_octave: ((b"# Created by Octave", b"# name: "), ""),
    tdms.read_tdms: ((b"TDSm",), ".tdms"),
    tables.read_table: ((), ".csv .tsv .txt .lvm"),
}
_WITH_VARIABLES = {npy.read_npy, npy.read_npz, hdf5.read_hdf5, sigmf.read_archive}
_WITH_VARIABLES |= {matlab.read_matlab, matlab.read_octave}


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
    """Open a recording: SigMF, raw I/Q, audio, NumPy, MATLAB, HDF5, TDMS or a table of text.

    Args:
        path: the file, whose contents or else whose name tell the format.
        channel: a name, or a position counted from 1. ``"iq"`` or ``"A,B"`` joins two channels as
            I and Q. The default is the channels called I and Q, or else the first.
        variable: which array of a NumPy, MATLAB or HDF5 file, or which recording of an archive.
        sample_type: how a raw file stores its samples, such as ``"cs16"``.
        sample_rate: in Hz, where the file has none or a wrong one.
        start, duration: the span to keep, in seconds from the first sample.

    Returns:
        One channel, which is read on demand. Values keep the file's units, so integers stay
        counts unless the file states a scaling.

    Raises:
        InputError: if the file is missing, damaged or of no known format, or lacks what was asked.
    """
    path = Path(path)
    rate = None if sample_rate is None else check_rate(sample_rate)
    options, meta = Options(channel, variable, sample_type, rate), Path(f"{path}{sigmf.META}")
    with naming(path):
        path = meta if not path.exists() and meta.exists() else path
        found = _reader(path, options)(path, options)
        capture = found if isinstance(found, Capture) else choose_channel(found, channel)[0]
        if not len(capture):
            raise InputError("it is empty: it holds no samples")
        check_size("the number of samples", len(capture), MAX_SAMPLES)
        if rate and (own := capture.sample_rate) and not math.isclose(rate, own):
            capture = noted(capture, f"Using {rate:g} Hz, not the file's {own:g} Hz.")
        capture = noted(capture, path=path, sample_rate=rate or capture.sample_rate)
        return _span(capture.checked(), start, duration)


def _reader(path: Path, options: Options) -> _Reader:
    if not file_size(path):
        raise InputError("the file is empty")
    reader = _recognise(path, options)
    if options.sample_type is not None and reader not in (raw.read_raw, sigmf.read_pair):
        raise InputError("it is not a file of raw samples, so leave out --sample-type")
    if options.variable is not None and reader not in _WITH_VARIABLES:
        raise InputError("this format has no variables; choose a channel with --channel")
    return reader


def _recognise(path: Path, options: Options) -> _Reader:
    name = path.name.lower()
    if name.endswith(sigmf.ARCHIVES):
        return sigmf.read_archive
    if name.endswith((sigmf.META, sigmf.DATA)):
        is_alone = options.sample_type and name.endswith(sigmf.DATA)
        return raw.read_raw if is_alone else sigmf.read_pair
    with path.open("rb") as file:
        is_text = looks_like_table(head := file.read(4096))
    for reader, (signatures, _) in _FORMATS.items():
        if head.startswith(signatures) and (reader is not matlab.read_octave or b"# type:" in head):
            return reader
    if lossy.SIGNATURE.match(head) and not options.sample_type:
        return lossy.read_lossy
    if sigmf.describing(path):
        return sigmf.read_pair
    for reader, (_, extensions) in _FORMATS.items():
        if name.endswith(tuple(extensions.split())) and not options.sample_type:
            return tables.read_table if is_text and name.endswith(".mat") else reader
    return tables.read_table if is_text else raw.read_raw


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
