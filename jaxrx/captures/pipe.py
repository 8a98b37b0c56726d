"""Samples from a pipe, raw or WAV, as they come."""

import math
import struct
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import IO

import numpy as np

from jaxrx.captures.capture import check_finite, check_rate
from jaxrx.captures.formats.binary import COMMON_TYPES, SampleType
from jaxrx.captures.formats.channels import choose_channel, numbered
from jaxrx.captures.formats.wav import SIGNATURES, is_unset, parse_format
from jaxrx.common.errors import InputError
from jaxrx.common.files import naming
from jaxrx.common.limits import MAX_CHANNELS, MAX_DOCUMENT_BYTES, check_size

_READ_BYTES, _BLOCK_BYTES, _BUFFER_BYTES = 2**20, 2**21, 2**26
_GATHERING = 0.05  # seconds for which a block may fill: small ones cost more for each sample
_PAUSE = 0.2  # seconds without samples that are reported by an empty block
_LATE = 2.0  # seconds behind that are worth a warning


class Pipe:
    """A `SampleStream` that reads an open file once, in order, as a radio or a recorder writes it.

    A thread keeps reading while the samples are worked on, up to 64 MiB ahead, after which the
    writer has to wait. If the work falls behind the sample rate, there is a warning.

    Args:
        file: open for reading bytes. It holds WAV, or raw samples.
        name: what messages call it.
        channel, sample_type, sample_rate, start, duration: as for `read_capture`, but by default
            all channels are kept, along the first axis of each block.

    Attributes:
        sample_rate: in Hz, or None if unknown. It may be set before the blocks are read.
        start_time: when the first bytes came.

    Raises:
        InputError: if the stream is empty, or nothing says how its samples are stored.
    """

    is_live = True  # so a receiver takes small blocks
    centre_frequency: float | None = None

    def __init__(
        self,
        file: IO[bytes],
        name: str = "standard input",
        *,
        channel: str | int | None = None,
        sample_type: str | None = None,
        sample_rate: float | None = None,
        start: float | None = None,
        duration: float | None = None,
    ) -> None:
        self.name, self._start, self._duration = name, start, duration
        rate = None if sample_rate is None else check_rate(sample_rate)
        stored = None if sample_type is None else SampleType.parse(sample_type)
        self._input = _ReadAhead(file)
        with naming(name):
            head = self._input.peek(12)
            self.start_time: datetime | None = datetime.now(UTC)
            self._stored, self._count, own_rate, self._size = self._read_header(head, stored)
            self.sample_rate, self.sample_type = rate or own_rate, str(self._stored)
            self.format = "WAV" if stored is None else "raw"
            self.channels = tuple(str(number + 1) for number in range(self._count))
            self.choose(channel)

    def choose(self, channel: str | int | None) -> None:
        """Keep one channel, two as I and Q (``"iq"`` or ``"A,B"``), or with None all."""
        self._rows, self._is_pair = list(range(self._count)), False
        self.notes: tuple[str, ...] = ()
        if channel is not None:
            empty = numbered(np.zeros, self._count, 0, self._stored.dtype, self.sample_type)
            chosen, _ = choose_channel(empty, channel)
            self._rows = [int(name) - 1 for name in chosen.channel.split(",")]
            self._is_pair, self.notes = len(self._rows) == 2, chosen.notes
        self.channel = ",".join(self.channels[row] for row in self._rows)

    @property
    def is_complex(self) -> bool:
        """Whether the samples are I/Q pairs."""
        return self._is_pair or self._stored.is_complex

    def blocks(self) -> Iterator[np.ndarray]:
        """The samples as they come: ``[n]``, or ``[channels, n]``. An empty block marks a pause.

        Raises:
            InputError: at a sample that is NaN or infinite, after all those before it.
        """
        first, stop = self._span()
        frame, position = self._count * self._stored.size, 0
        stop = min(stop, self._size / frame)
        lag = _Lag(self.sample_rate)
        while position + 1 <= stop:
            with naming(self.name):
                data = self._input.take(frame)
            if data is None:
                break
            block = self._decode(data)
            kept = block[..., max(first - position, 0) : int(min(stop - position, len(data)))]
            began = time.monotonic()
            yield from check_finite(kept, max(position, first), self.name)
            position += block.shape[-1]
            lag.note(time.monotonic() - began, kept.shape[-1])
        if position + 1 <= stop and (spare := len(self._input.peek(frame))):
            warnings.warn(f"the last {spare} bytes are less than a sample", stacklevel=2)
        self._input.close()

    def _span(self) -> tuple[int, float]:
        start, duration, rate = self._start or 0, self._duration, self.sample_rate
        if not start and duration is None:
            return 0, math.inf
        if rate is None:
            raise InputError("--start and --duration need the sample rate; give --sample-rate")
        if not (0 <= start < math.inf and (duration is None or duration * rate > 0.5)):
            raise InputError("--start must be 0 or more, and --duration at least one sample")
        first = round(start * rate)
        return first, math.inf if duration is None else first + np.rint(duration * rate)

    def _decode(self, data: bytes) -> np.ndarray:
        frames = self._stored.decode(np.frombuffer(data, np.uint8)).reshape(-1, self._count).T
        if self._is_pair:
            return frames[self._rows[0]] + 1j * frames[self._rows[1]]
        return frames if self._rows[1:] else frames[self._rows[0]]

    def _read_header(
        self, head: bytes, stored: SampleType | None
    ) -> tuple[SampleType, int, float | None, float]:
        """The sample type, the number of channels, the sample rate and the bytes of samples."""
        if not head:
            raise InputError("it is empty: it ended before any samples came")
        is_wav = head.startswith(SIGNATURES) and head.endswith(b"WAVE")
        if is_wav and stored is not None:
            raise InputError("it is WAV, not raw samples, so leave out --sample-type")
        if stored is not None:
            return stored, 1, None, math.inf
        if not is_wav:
            raise InputError(
                f"it is not WAV; for raw samples, give --sample-type as one of {COMMON_TYPES}"
            )
        order, header = ">" if self._input.read(12).startswith(b"RIFX") else "<", None
        while True:
            name, size = struct.unpack(f"{order}4sI", self._input.read(8))
            if name == b"data":
                break
            check_size("the size of a chunk of its WAV header", size, MAX_DOCUMENT_BYTES, least=0)
            chunk = self._input.read(size + size % 2)
            header = chunk[:26] if name == b"fmt " else header
        if header is None:
            raise InputError("it has no 'fmt ' chunk before its samples, so it is damaged")
        stored, count, rate = parse_format(header, order)
        if stored is None:
            raise InputError("compressed WAV cannot be read from a pipe; send PCM")
        check_size("the number of channels", count, MAX_CHANNELS)
        # A writer that cannot go back leaves a size of zero or about 2 or 4 GB, and writes on.
        is_open = is_unset(size) or size >= 2**31 - 2**17
        return stored, count, float(rate) or None, math.inf if is_open else size


class _Lag:
    """Warns when the reader is seconds behind the samples, and again each time that doubles."""

    def __init__(self, sample_rate: float | None) -> None:
        self._rate, self._late, self._limit = sample_rate, 0.0, _LATE

    def note(self, seconds: float, samples: int) -> None:
        """The work on so many `samples` took so many `seconds`."""
        if self._rate is None:
            return
        self._late = late = max(self._late + seconds - samples / self._rate, 0) if samples else 0
        if not late:
            self._limit = _LATE
        elif late > self._limit:
            self._limit = 2 * late
            warnings.warn(
                f"reception has fallen {late:.1f} s behind the samples. It may catch up, as after "
                f"compiling; but with {_BUFFER_BYTES >> 20} MiB waiting, a radio drops samples",
                stacklevel=2,
            )


class _ReadAhead:
    """The bytes of a file, which a thread reads as soon as they come."""

    def __init__(self, file: IO[bytes]) -> None:
        self._chunks: deque[bytes] = deque()
        self._size, self._has_ended = 0, False
        self._error: OSError | None = None
        self._changed = threading.Condition()
        with suppress(ImportError, AttributeError, OSError):  # only Linux can widen a pipe
            import fcntl

            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _READ_BYTES)
        # Unbuffered, a read returns what is there, and holds no lock when the program ends.
        threading.Thread(target=self._fill, args=(file,), daemon=True).start()

    def peek(self, size: int) -> bytes:
        """The next bytes, which stay unread; fewer only at the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._size >= size or self._has_ended)
            data = self._pop(min(size, self._size))
            self._chunks.appendleft(data)
            self._size += len(data)
            return data

    def read(self, size: int) -> bytes:
        """Exactly so many bytes of a header."""
        if len(self.peek(size)) < size:
            raise InputError("it is cut short: it ends inside its WAV header")
        with self._changed:
            return self._pop(size)

    def take(self, unit: int) -> bytes | None:
        """The whole units that come within a moment, which may be none; None at the end."""
        with self._changed:
            if self._changed.wait_for(lambda: self._size >= unit or self._has_ended, _PAUSE):
                self._changed.wait_for(
                    lambda: self._size >= _BLOCK_BYTES or self._has_ended, _GATHERING
                )
            if self._has_ended and self._size < unit:
                if self._error is not None:
                    raise self._error
                return None
            return self._pop(min(self._size, _BLOCK_BYTES) // unit * unit)

    def close(self) -> None:
        """Stop reading."""
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def _pop(self, size: int) -> bytes:
        parts, left = [], size
        while left:
            parts.append((chunk := self._chunks.popleft())[:left])
            if len(chunk) > left:
                self._chunks.appendleft(chunk[left:])
            left -= len(parts[-1])
        self._size -= size
        self._changed.notify_all()
        return b"".join(parts)

    def _fill(self, file: IO[bytes]) -> None:
        try:
            while not self._has_ended and (chunk := getattr(file, "raw", file).read(_READ_BYTES)):
                with self._changed:
                    self._chunks.append(chunk)
                    self._size += len(chunk)
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._size < _BUFFER_BYTES or self._has_ended)
        except OSError as error:
            self._error = error
        finally:
            self.close()
