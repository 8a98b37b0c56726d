"""Easy packets in bulk: the conventional receiver on the host, for all of a block's at once.

A compiled receiver takes a millisecond or two for each packet, which a busy channel cannot afford.
This one decides no packet's fate but by passing it: one that fails here is received as usual.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Complex, Float, Int8, Integer
from scipy import fft

from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.codes.convolutional.viterbi import LARGEST_METRIC, viterbi
from jaxrx.common.threads import one_blas_thread
from jaxrx.packets.baseband import Baseband, phasor
from jaxrx.packets.decoding import FrameResult
from jaxrx.packets.windows import Synchronisation, cut
from jaxrx.waveforms import Header, Layout, Waveform
from jaxrx.waveforms.bits import Bits
from jaxrx.waveforms.frames import AlignedFrame

_LEAST_PACKETS = 8  # for fewer, the compiled receiver is quicker
_MOST_TONES = 512
_CELLS, _EXTENT = 96, 1.5  # of the demapper's table along each axis, and how far it reaches
_USUAL_METRIC = 6  # of the least certain bit of a point without noise
_SPILL = 3  # samples by which the radios' filters lengthen a channel
_SMOOTHING = 1e-4  # the noise that the channel's estimate expects on a tone
_CACHED = 2**16  # samples that are demodulated at once


class PassedPacket(NamedTuple):
    """A packet whose check holds."""

    header: Header
    payload: bytes
    result: FrameResult


@one_blas_thread()
def read_in_bulk(
    waveform: Waveform, baseband: Baseband, places: Sequence[Synchronisation]
) -> dict[int, PassedPacket]:
    """The packets that pass, by their index among the `places`.

    It tries none unless they are many, at one sensor, with a header, pilots and a trellis code.
    """
    if len(places) < _LEAST_PACKETS or len(places[0].origins) > 1 or not _is_simple(waveform):
        return {}
    by_header: dict[Header | None, list[int]] = defaultdict(list)
    framing = waveform.framing
    for batch, bits in _decoded(baseband, places, waveform, {None: list(range(len(places)))}):
        for row in np.flatnonzero(batch.tables.passes(bits)):
            if (header := framing.decode_header(bits[row])) is not None:
                by_header[header].append(batch.indices[row])
    passed = {}
    for batch, bits in _decoded(baseband, places, waveform, by_header):
        assert batch.header is not None
        rows = np.flatnonzero(batch.tables.passes(bits))
        for row, result in zip(rows, batch.results(bits, rows), strict=True):
            payload, is_right = framing.decode(bits[row], batch.header, True)
            if is_right:
                passed[batch.indices[row]] = PassedPacket(batch.header, payload, result)
    return passed


@lru_cache(8)
def _is_simple(waveform: Waveform) -> bool:
    layout, header = waveform.layout, waveform.header_frame
    if header is None or layout.oversampling > 1 or not layout.training:
        return False
    frames = header, waveform.padded_frame(Header(1, waveform.rates[0]))
    trellises = {getattr(frame.link.code, "trellis", None) for frame in frames}
    has_pilots = all((frame.known != 0).sum(axis=1).min() > 1 for frame in frames)
    is_small = len(layout.used) <= _MOST_TONES and frames[1].link.constellation.bits <= 8
    trellis = trellises.pop()
    return bool(trellis and not trellises and trellis.outputs <= 4 and has_pilots and is_small)


class _FrameTables(NamedTuple):
    """A frame of a packet as NumPy arrays, without its padding.

    Attributes:
        tone_of, bit_of: for each coded bit, the data tone and the bit of its label; 0 if punctured.
        sources: for each data tone, the coded bit in each of the eight bits of its label, or −1.
        is_padding: the data tones that hold bits from beyond the code's tail.
    """

    times: Float[np.ndarray, " symbols"]
    known: Complex[np.ndarray, "symbols used"]
    data: Integer[np.ndarray, " data"]
    points: Complex[np.ndarray, " points"]
    trellis: Trellis
    syndromes: np.ndarray
    target: int
    tone_of: Integer[np.ndarray, " coded"]
    bit_of: Integer[np.ndarray, " coded"]
    is_sent: Bool[np.ndarray, " coded"]
    sources: Integer[np.ndarray, "data 8"]
    is_padding: Bool[np.ndarray, " data"]

    @classmethod
    def of(cls, frame: AlignedFrame, times: np.ndarray) -> Self:
        link: Any = frame.link
        steps, bits = int(link.code.steps), link.constellation.bits
        data, coded = np.flatnonzero(frame.is_data[: len(times)]), steps * link.code.trellis.outputs
        source = np.asarray(link.interleaver.source)[: len(data) * bits]
        slots = np.full(coded, -1)
        slots[source[source < coded]] = np.flatnonzero(source < coded)
        labels = source.reshape(-1, bits)
        return cls(
            times,
            frame.known[: len(times)],
            data,
            np.asarray(link.constellation.points, np.complex64),
            link.code.trellis,
            np.asarray(link.code.syndromes)[:steps],
            int(link.code.target),
            *np.divmod(np.maximum(slots, 0), bits),
            slots >= 0,
            np.pad(
                np.where(labels < coded, labels, -1), ((0, 0), (8 - bits, 0)), constant_values=-1
            ),
            ((labels >= coded) & (labels < link.code.length)).any(axis=1),
        )

    def passes(self, bits: Bits) -> Bool[np.ndarray, " packets"]:
        return np.bitwise_xor.reduce(bits * self.syndromes, axis=1) == self.target


@lru_cache(256)
def _tables(waveform: Waveform, header: Header | None) -> _FrameTables:
    """Those of the payload under this `header`, or with None of the header itself."""
    layout, first = waveform.layout, waveform.header_symbols
    if header is None:
        return _FrameTables.of(waveform.first_frame, layout.times(0, first))
    times = layout.times(first, waveform.payload_symbols(header))
    return _FrameTables.of(waveform.padded_frame(header), times)


class _FrameGroup:
    """The equalised tones of packets with one `header`, or with None those of their headers."""

    def __init__(
        self,
        baseband: Baseband,
        places: Sequence[Synchronisation],
        indices: list[int],
        header: Header | None,
        tables: _FrameTables,
    ) -> None:
        self.indices, self.header, self.tables = indices, header, tables
        self._layout = layout = baseband.layout
        windows = cut(baseband, [places[index] for index in indices], tables.times)
        self._spectra = fft.fft(windows.samples[:, 0], norm="ortho")
        tones = self._spectra.take(layout.used, axis=-1)
        self._response = _response(layout, tones, tables, windows.delays - layout.prefix / 2)
        response = self._response.reshape(len(tones), -1).take(tables.data, axis=1)
        self._power = response.real**2 + response.imag**2 + np.float32(1e-12)
        self._points = tones.reshape(len(tones), -1).take(tables.data, axis=1) * response.conj()
        self._points *= 1 / self._power
        cells = self._points.view(np.float32) * (_CELLS / 2 / _EXTENT) + _CELLS / 2
        cells = np.nan_to_num(cells.clip(0, _CELLS - 1), copy=False).astype(np.int32)
        self._cells = cells[:, ::2] * _CELLS + cells[:, 1::2]

    def metrics(self) -> Int8[np.ndarray, "packets coded"]:
        """Each coded bit's LLR by the max-log rule, in the decoder's unit."""
        tables, (table, _) = self.tables, _demapper(self.tables.points.tobytes())
        llr = table.take(self._cells, axis=0)
        llr *= (self._power / self._power.mean(axis=1, keepdims=True))[..., None]
        metrics = (
            np.rint(llr, out=llr).clip(-LARGEST_METRIC, LARGEST_METRIC, out=llr).astype(np.int8)
        )
        slots = tables.tone_of * table.shape[1] + tables.bit_of
        return metrics.reshape(len(llr), -1).take(slots, axis=1) * tables.is_sent

    def results(self, bits: Bits, rows: np.ndarray) -> Iterator[FrameResult]:
        """What these `rows` show of channel and noise, given that their `bits` are right."""
        if not len(rows):
            return
        tables, layout, bits = self.tables, self._layout, bits[rows]
        coded = np.zeros((len(rows), bits.shape[1] + 1, tables.trellis.outputs), np.uint8)
        for output, taps in enumerate(tables.trellis.taps()):
            total = np.zeros_like(bits)
            for delay in np.flatnonzero(taps):
                total[:, delay:] ^= bits[:, : bits.shape[1] - delay]
            coded[:, :-1, output] = total
        labels = np.packbits(coded.reshape(len(rows), -1).take(tables.sources.ravel(), 1), axis=1)
        nearest = _demapper(tables.points.tobytes())[1]
        labels[:, tables.is_padding] = nearest[self._cells[:, tables.is_padding][rows]]
        sent = np.broadcast_to(tables.known, (len(rows), *tables.known.shape)).copy()
        sent.reshape(len(rows), -1)[:, tables.data] = tables.points.take(labels)
        response, spectra = self._response[rows], self._spectra[rows]
        errors = spectra.take(layout.used, axis=-1) - response * sent
        spectra[..., layout.used] = errors
        gains, errors = (_mean_power(part) for part in (response, errors))
        residuals = fft.ifft(spectra, norm="ortho", overwrite_x=True)[:, None]
        points = self._points[rows].reshape(len(rows), len(tables.times) - layout.training, -1)
        llr = 1 - 2 * bits.view(np.int8)
        for n, own in enumerate(points):
            yield FrameResult(llr[n], True, residuals[n], sent[n], gains[n], errors[n], own, own, 0)


def _decoded(
    baseband: Baseband,
    places: Sequence[Synchronisation],
    waveform: Waveform,
    by_header: dict[Header | None, list[int]],
) -> Iterator[tuple[_FrameGroup, Bits]]:
    """Each group of frames with its decoded bits [packets, steps]. All share one decoder's run."""
    groups = []
    for header, indices in by_header.items():
        tables = _tables(waveform, header)
        size = max(_CACHED // (len(tables.times) * waveform.layout.tones), 1)
        for first in range(0, len(indices), size):
            groups.append(_FrameGroup(baseband, places, indices[first:][:size], header, tables))
    if groups:
        trellis = groups[0].tables.trellis
        metrics = [group.metrics().reshape(-1, trellis.outputs) for group in groups]
        bits = viterbi(trellis, np.concatenate(metrics))
        parts = np.split(bits, np.cumsum([len(each) for each in metrics[:-1]], dtype=int))
        for group, part in zip(groups, parts, strict=True):
            yield group, part.reshape(len(group.indices), -1)


def _response(
    layout: Layout, tones: np.ndarray, tables: _FrameTables, late: np.ndarray
) -> Complex[np.ndarray, "packets symbols used"]:
    """The training symbols' response, turned by the phases and the clock that the pilots show."""
    training, known = layout.training, tables.known
    frequencies = layout.bins[layout.used] / layout.tones
    first = (tones[:, :training] * known[:training].conj()).sum(axis=1)
    first = first / ((abs(known[:training]) ** 2).sum(axis=0) + 1e-9) @ _smoother(layout)
    pilots = np.flatnonzero(known[training:].any(axis=0))
    fits = tones[..., pilots] * (first[:, None, pilots] * known[:, pilots]).conj()
    since = tables.times - tables.times[:training].mean()
    levers = since[:, None] * frequencies[pilots]
    errors = np.angle(fits * fits.sum(axis=2, keepdims=True).conj()) / (2 * np.pi)
    weights = abs(fits) * levers
    prior = 2e-4 / (layout.tolerances.clock + 1e-9) ** 2
    drifts = (weights * errors).sum(axis=(1, 2)) / ((weights * levers).sum(axis=(1, 2)) + prior)
    sums = (fits * phasor(-drifts[:, None, None] * levers)).sum(axis=2)
    sums[:, training + 1 : -1] += sums[:, training:-2] + sums[:, training + 2 :]
    phases = (np.angle(sums) / (2 * np.pi)).astype(np.float32)
    delays = (drifts[:, None] * since - (late - late[:, :1])).astype(np.float32)
    return first[:, None] * phasor(
        phases[..., None] + delays[..., None] * frequencies.astype(np.float32)
    )


@lru_cache(8)
def _smoother(layout: Layout) -> Complex[np.ndarray, "used used"]:
    """The LMMSE estimate of a response whose paths lie anywhere in the prefix, from the right."""
    apart = np.subtract.outer(*[layout.bins[layout.used] / layout.tones] * 2)
    covariance = np.sinc(apart * (layout.prefix + 2 * _SPILL)) * phasor(-apart * layout.prefix / 2)
    noisy = covariance + _SMOOTHING * np.eye(len(apart))
    return np.linalg.solve(noisy, covariance).T.astype(np.complex64)


@lru_cache(16)
def _demapper(
    stored: bytes,
) -> tuple[Float[np.ndarray, "cells bits"], Integer[np.ndarray, " cells"]]:
    """For each cell of the plane, the bits' LLRs and the nearest of these points."""
    points = np.frombuffer(stored, np.complex64)
    axis = (np.arange(_CELLS) + 0.5 - _CELLS / 2) * (2 * _EXTENT / _CELLS)
    distances = np.abs((axis[:, None] + 1j * axis).reshape(-1, 1) - points) ** 2
    places = np.arange(len(points).bit_length() - 1)[::-1, None]
    llr = [
        distances[:, ones].min(axis=1) - distances[:, ~ones].min(axis=1)
        for ones in np.arange(len(points)) >> places & 1 == 1
    ]
    apart = abs(points[:, None] - points) ** 2
    unit = apart[apart > 1e-9].min() / _USUAL_METRIC
    return (np.transpose(llr) / unit).astype(np.float32, order="C"), distances.argmin(axis=1)


def _mean_power(values: np.ndarray) -> Float[np.ndarray, "packets 1"]:
    parts = values.reshape(len(values), -1).view(np.float32)
    return np.vecdot(parts, parts)[:, None] / values[0].size
