"""The first stage: a capture at a waveform's baseband, converted once, as far as it is needed."""

import copy
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from jaxtyping import Complex, Float, Inexact, Integer
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from jaxrx.captures import DCRemover, Downconverter, SampleStream
from jaxrx.common.errors import InputError
from jaxrx.common.threads import one_blas_thread
from jaxrx.waveforms import Layout

Samples = Complex[np.ndarray, "sensors samples"]

_SPLINE_ORDER, _SPLINE_MARGIN = 5, 24  # at twice the critical rate, its errors are 60 dB down


class Baseband:
    """Samples at a `layout`'s baseband, with zeros beyond their ends. Time counts at its rate.

    It takes the next of the `blocks` when a sample of that is read, and holds all until `release`.
    A None among them marks a pause in a live stream.

    Attributes:
        step: the capture's samples in one of these.
        length: as far as they have been taken.
        has_ended: whether the last block has been taken.
        error: what ended the blocks early, to be raised once their packets are out.
    """

    def __init__(
        self, blocks: Iterable[Samples | None], layout: Layout, oversampling: int, step: float = 1.0
    ) -> None:
        self.layout, self.step, self._factor = layout, step, oversampling
        self._blocks = iter(blocks)
        self._first, self._held = 0, np.zeros((1, 0), np.complex64)
        self.error: InputError | None = None
        self.has_ended = False

    @property
    def length(self) -> int:
        return (self._first + self._held.shape[1]) // self._factor

    def reaches(self, time: float, is_patient: bool = True) -> bool:
        """Whether the capture lasts until this time, which it waits for; or only until a pause."""
        parts = [self._held] if self._held.size else []
        lacking = math.ceil(time) * self._factor - self._first - self._held.shape[1]
        if lacking <= 0 or self.has_ended:
            return lacking <= 0
        try:
            with one_blas_thread():
                while lacking > 0 and ((block := next(self._blocks)) is not None or is_patient):
                    if block is not None and block.size:
                        parts.append(block)
                        lacking -= block.shape[1]
        except StopIteration:
            self.has_ended = True
        except InputError as error:
            self.error, self.has_ended = error, True
        if parts:
            self._held = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return lacking <= 0

    def snapshot(self) -> "Baseband":
        """What is held now, for another thread to read."""
        other = copy.copy(self)
        other.has_ended = True
        return other

    def release(self, time: int) -> None:
        """Forget the samples before this time."""
        dropped = min(max(time * self._factor - self._first, 0), self._held.shape[1])
        self._first, self._held = self._first + dropped, self._held[:, dropped:]

    def read(self, first: int, count: int) -> Samples:
        """So many samples from time `first`."""
        return self._stretch(first, first + count)[:, :: self._factor]

    def windows(
        self, starts: Integer[np.ndarray, "packets sensors symbols"], size: int
    ) -> Complex[np.ndarray, "packets sensors symbols size"]:
        """So many samples from each of these times."""
        first = int(starts.min())
        samples = self.read(first, int(starts.max()) + size - first)
        sensors = np.arange(starts.shape[1])[:, None]
        return sliding_window_view(samples, size, axis=1)[sensors, starts - first]

    def pick(
        self, origins: Integer[np.ndarray, " sensors"], times: Integer[np.ndarray, "*times"]
    ) -> Complex[np.ndarray, "sensors *times"]:
        """The samples at ascending `times` after each sensor's origin."""
        first, stop = int(origins.min() + times.flat[0]), int(origins.max() + times.flat[-1]) + 1
        samples = self.read(first, stop - first)
        return np.stack(
            [own[times + (at - first)] for own, at in zip(samples, origins, strict=True)]
        )

    def resample(
        self,
        origins: Integer[np.ndarray, " sensors"],
        times: Integer[np.ndarray, "*times"],
        delays: Float[np.ndarray, "*times"],
    ) -> Complex[np.ndarray, "sensors *times"]:
        """As `pick`, of a signal on the air that comes late by `delays`, with those undone."""
        if not delays.any():
            return self.pick(origins, times)
        places = times + delays
        first = math.floor(origins.min() + places.min()) - _SPLINE_MARGIN // self._factor
        stop = math.ceil(origins.max() + places.max()) + _SPLINE_MARGIN // self._factor
        samples = [
            ndimage.map_coordinates(
                own, [(places + (at - first)) * self._factor], None, _SPLINE_ORDER
            )
            for own, at in zip(self._stretch(first, stop), origins, strict=True)
        ]
        return np.stack(samples) * phasor(
            delays * (self.layout.centre_frequency / self.layout.rate)
        )

    def _stretch(self, first: int, stop: int) -> Samples:
        self.reaches(stop)
        held = self._held
        low, high = (time * self._factor - self._first for time in (first, stop))
        if low >= 0 and high <= held.shape[1]:
            return held[:, low:high]
        samples = np.zeros((len(held), high - low), np.complex64)
        inside = held[:, max(low, 0) : max(high, 0)]
        samples[:, max(-low, 0) :][:, : inside.shape[1]] = inside
        return samples


def capture_baseband(
    capture: SampleStream,
    layout: Layout,
    sample_rate: float,
    offset: float = 0.0,
    conjugate: bool = False,
) -> Baseband:
    """A capture without its DC offset. The middle of a complex one's band is at `offset` Hz."""
    _check(capture, layout, sample_rate, offset)
    stage = Downconverter(
        sample_rate,
        is_complex=capture.is_complex,
        centre=offset if capture.is_complex else layout.centre_frequency + offset,
        rate=layout.rate,
        roll_off=layout.roll_off,
        oversampling=layout.oversampling,
    )
    blocks = (np.atleast_2d(block.conj() if conjugate else block) for block in capture.blocks())
    converted = _converted(blocks, DCRemover(sample_rate, layout.rate), stage)
    return Baseband(converted, layout, layout.oversampling, sample_rate / layout.rate)


def sent_baseband(samples: Inexact[np.ndarray, "*sensors samples"], layout: Layout) -> Baseband:
    """Samples at the transmitter's rate, for a matched filter or a simulation."""
    rows, step = np.atleast_2d(samples), layout.size / layout.tones

    def read(start: int, stop: int) -> np.ndarray:
        margins = max(-start, 0), max(stop - rows.shape[1], 0)
        return np.pad(rows, ((0, 0), margins))[:, start + margins[0] : stop + margins[0]]

    block = _converter(layout).convert(read, 0, 2 * math.ceil(rows.shape[1] / step))
    return Baseband([block], layout, 2, step)


@lru_cache(8)
def _converter(layout: Layout) -> Downconverter:
    return Downconverter(
        layout.sample_rate,
        is_complex=not layout.is_real,
        centre=layout.centre_frequency,
        rate=layout.rate,
        roll_off=layout.roll_off,
        oversampling=2,
    )


def _converted(
    blocks: Iterable[np.ndarray], remover: DCRemover, stage: Downconverter
) -> Iterator[Samples | None]:
    """What the stages hold back comes out at a pause and at the end, also if that is an error."""
    error, has_begun = None, False
    try:
        for block in blocks:
            has_begun, pushed = True, remover.push(block)
            yield stage.push(pushed if block.size else remover.flush())
            if not block.size:
                yield None
    except InputError as raised:
        error = raised
    if has_begun:
        yield stage.push(remover.flush())
        yield stage.flush()
    if error is not None:
        raise error


def _check(capture: SampleStream, layout: Layout, rate: float, offset: float) -> None:
    name = getattr(capture, "path", None) or getattr(capture, "name", None) or "the trace"
    if not (capture.is_complex or layout.is_real):
        raise InputError(
            f"{name} holds real samples, and this link needs complex baseband; "
            "if two of its channels are I and Q, give --channel iq"
        )
    low, high = layout.band
    edges = np.add(layout.band, offset - layout.centre_frequency * capture.is_complex)
    needed = 2 * abs(edges).max() + layout.sample_rate / layout.size
    if rate < (needed if offset else min(needed, layout.sample_rate)):
        where = f", at an offset of {offset:,.0f} Hz," if offset else ""
        raise InputError(
            f"{name} has {rate:,.0f} samples a second, and the link's band of {low:,.0f} to "
            f"{high:,.0f} Hz{where} needs at least {needed:,.0f}; check --sample-rate, "
            "or record at a higher rate"
        )


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(j2π·turns), reduced in double precision and evaluated in single."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real, values.imag = np.cos(angle), np.sin(angle)
    return values
