"""One transmission of a stream, frame by frame, also across samples that were dropped."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrx.learning.blind.residuals import NoiseLearner
from jaxrx.packets.baseband import Baseband
from jaxrx.packets.decoded_symbols import DecodedSymbols
from jaxrx.packets.decoding import Flattened, FrameResult, under_model
from jaxrx.packets.delay import DelayEstimate, PhaseErrors
from jaxrx.packets.packet import Packet, measured
from jaxrx.packets.synchronisation import Synchroniser
from jaxrx.packets.windows import PacketWindows, Synchronisation, cut
from jaxrx.receivers import Receiver
from jaxrx.waveforms import Waveform

_MOST_FAILURES, _MOST_TENTATIVE = 64, 6  # frames in a row, after which a transmission is lost
_MOST_WINDOWS = 24  # that a search for the next frame tries, through one OFDM symbol
_MOST_PEAKS = 4  # of that search, among which the decoder chooses
_BETTER = 1.5  # times the fit where the frame was expected, for another place to be tried
_FREQUENCY_GAIN = 0.3


class _Alignment(NamedTuple):
    """The frame that is sent from `time` on, its delay, and how well its phases `fit`, up to 1."""

    time: float
    estimate: DelayEstimate
    place: Synchronisation
    fit: float = 0.0


class _Frame(NamedTuple):
    alignment: _Alignment
    packet: Packet


class Transmission:
    """The frames after the preamble at `place`.

    A Kalman filter predicts each frame's delay, and the frame's own phases correct it. Where they
    do not fit, the recorder may have dropped or repeated samples: then the delay is sought anew.

    One that `is_tentative` may begin at a postamble, and says nothing unless a frame soon passes.

    Attributes:
        first_frame: where the first frame begins.
    """

    def __init__(
        self,
        waveform: Waveform,
        baseband: Baseband,
        synchroniser: Synchroniser,
        receiver: Receiver,
        learner: NoiseLearner,
        place: Synchronisation,
        is_tentative: bool,
    ) -> None:
        self._waveform, self._baseband, self._receiver = waveform, baseband, receiver
        self._layout = layout = waveform.layout
        self._learner, self._symbols = learner, waveform.payload_symbols(waveform.longest)
        self._length = self._symbols * layout.period
        self._decoded = DecodedSymbols(waveform, baseband, place, receiver)
        self.first_frame = place.at(layout.end())
        self.is_tentative = is_tentative
        middle = layout.end(-layout.training / 2) + layout.prefix / 2
        estimate = DelayEstimate.of(place.timing, middle, 2 * synchroniser.scale_error)
        self._last = _Alignment(layout.end(-self._symbols), estimate, place)  # that was decoded
        self._failed: list[_Frame] = []  # since then

    def try_first_frame(self) -> tuple[bool, float]:
        """Whether the conventional receiver gets it, and how well its phases fit."""
        expected = self._expected(self._layout.end())
        return self._decode(expected, keep=False).packet.ok, expected.fit

    def read_until(self, stop: float) -> Iterator[Packet]:
        """The frames whose middle comes before `stop`, but for failures at the end."""
        while len(self._failed) < (_MOST_TENTATIVE if self.is_tentative else _MOST_FAILURES):
            time = self._last.time + (len(self._failed) + 1) * self._length
            if self._last.place.at(time + self._length / 2) >= stop:
                return
            frame = self._read(time)
            if frame.packet.ok:
                yield from self._accept(frame)
            else:
                self._failed.append(frame)

    def close(self, has_postamble: bool) -> Iterator[Packet]:
        """The failures at the end.

        With no postamble they may be silence; then only one is kept, and only if nothing passed.
        """
        count = len(self._failed) if has_postamble else self._last.time < self._layout.end()
        yield from (frame.packet for frame in self._failed[: count * (not self.is_tentative)])

    def _expected(self, time: float) -> _Alignment:
        middle = time + (self._length + self._layout.prefix) / 2
        return self._align(
            time, self._last.estimate.predicted(middle, self._layout), self._last.place
        )

    def _read(self, time: float) -> _Frame:
        """Where it is expected, or else where it fits better; conventionally if that will do."""
        best = self._decode(expected := self._expected(time))
        if best.packet.ok:
            return best
        others = [each for each in self._search(expected) if each.fit > _BETTER * expected.fit]
        for alignment in others:
            if (frame := self._decode(alignment)).packet.ok:
                return frame
        if self.is_tentative or not self._decoded.is_heard(self._cut(expected)):
            return best
        self._learner.update()
        if (model := self._learner.model) is not None:
            receiver = under_model(self._receiver, model)
            for alignment in [*others[:2], expected]:
                if (best := self._decode(alignment, receiver)).packet.ok:
                    break
            self._learner.note_outcome(best.packet.ok)
        return best

    def _accept(self, frame: _Frame) -> Iterator[Packet]:
        """A decoded frame, after the failures before it, and with any samples that were dropped."""
        last, frames = self._last, [frame]

        def jump(alignment: _Alignment) -> float:
            return alignment.place.at(alignment.time) - last.place.at(alignment.time)

        def frames_since(alignment: _Alignment) -> float:
            return (alignment.time + jump(alignment) - last.time) / self._length

        deviation = last.estimate.predicted(frame.alignment.estimate.time, self._layout).covariance
        has_jumped = abs(jump(frame.alignment)) > 0.2 + 4 * deviation[0, 0] ** 0.5
        while has_jumped and frames_since(first := frames[0].alignment) > 2.1:
            earlier = first.estimate.predicted(first.estimate.time - self._length, self._layout)
            before = self._decode(
                self._align(first.time - self._length, earlier, first.place), keep=False
            )
            if not before.packet.ok:
                break
            frames.insert(0, before)
        gap = frames_since(frames[0].alignment) - 1
        lost = min(max(round(gap), int(gap > 0)), len(self._failed))
        packets = [each.packet for each in self._failed[:lost] + frames]
        if has_jumped:
            dropped = round((lost - gap) * self._length * self._baseband.step)
            packets[0] = replace(packets[0], dropped_samples=dropped)
        self._last, self._failed, self.is_tentative = frame.alignment, [], False
        yield from packets

    def _cut(self, alignment: _Alignment, symbols: int | None = None) -> PacketWindows:
        offsets = self._layout.prefix + self._layout.period * np.arange(symbols or self._symbols)
        return cut(self._baseband, [alignment.place], alignment.time + offsets)

    def _errors(self, alignment: _Alignment) -> PhaseErrors:
        return self._decoded.phase_errors(self._cut(alignment))

    def _align(self, time: float, estimate: DelayEstimate, place: Synchronisation) -> _Alignment:
        """Correct a predicted delay by the frame's phases; and the carrier, if it may be off."""
        errors = self._errors(_Alignment(time, estimate, place._replace(timing=estimate.timing)))
        is_coherent = not self._layout.tolerances.frequency
        estimate, found = estimate.updated(errors, is_coherent)
        place = place._replace(timing=estimate.timing)
        if not is_coherent and found:
            turn = float(np.angle(found)) / (2 * np.pi * errors.order)
            change = _FREQUENCY_GAIN * turn / abs(estimate.time - self._last.estimate.time)
            phase = place.phase + turn - change * estimate.time
            place = place._replace(frequency=place.frequency + change, phase=phase)
        fit = (found.real if is_coherent else abs(found)) / (abs(errors.products).sum() + 1e-30)
        return _Alignment(time, estimate, place, fit)

    def _search(self, expected: _Alignment) -> Iterator[_Alignment]:
        """Other places for a frame, up to half of it to either side, the best fits first."""
        layout, (time, estimate, place, _) = self._layout, expected

        def moved(delay: float) -> _Alignment:
            covariance = np.diag([0.1, self._last.estimate.covariance[1, 1]])
            mean = np.array([estimate.mean[0] + delay, self._last.estimate.mean[1]])
            other = DelayEstimate(estimate.time, mean, covariance)
            return _Alignment(time, other, place._replace(timing=other.timing))

        count = (
            min(
                math.ceil(layout.period / max(min(layout.prefix, layout.tones / 4), 1)),
                _MOST_WINDOWS,
            )
            | 1
        )
        width, peaks, order = layout.period / count, [], 1
        for centre in width * (np.arange(count) - count // 2):
            errors = self._errors(moved(centre))
            if len(errors.levers):
                step, order = 0.5 / (np.ptp(errors.levers) + 1e-9), errors.order
                fits = abs(errors.sums(-width / 2, step, int(width / step) + 2))
                peaks.append((fits.max(), centre - width / 2 + step * fits.argmax()))
        delays = [delay for _, delay in sorted(peaks, reverse=True)[:_MOST_PEAKS]]
        reach = min(self._symbols // 2, _MOST_PEAKS)
        others = [each for each in range(-reach, reach + 1) if each]
        for delay in delays + [
            first + layout.period * each for first in delays[:1] for each in others
        ]:
            found = self._align(*moved(delay)[:3])
            # A jump also turns a carrier that is off, by an angle that the fit cannot tell.
            for turn in range(order if layout.tolerances.frequency else 1):
                yield found._replace(
                    place=found.place._replace(phase=found.place.phase + turn / order)
                )

    def _decode(
        self, alignment: _Alignment, receiver: Flattened | None = None, keep: bool = True
    ) -> _Frame:
        """Conventionally for None. If it passes, `keep` it to track the channel by."""
        waveform, place, windows = self._waveform, alignment.place, self._cut(alignment)
        result, bits = self._decoded.receive(windows, receiver)
        payload, ok = waveform.framing.decode(bits, waveform.longest, result.is_codeword)
        if keep and (ok or (receiver is None and not self._failed)):
            self._keep(alignment, windows, result, ok)
        span = alignment.time, alignment.time + self._length
        figures = measured(self._baseband, place, span, result)
        return _Frame(
            alignment, Packet(ok=bool(ok), payload=payload, rate=waveform.rates[0], **figures)
        )

    def _keep(
        self, alignment: _Alignment, windows: PacketWindows, result: FrameResult, ok: bool
    ) -> None:
        place = alignment.place
        rows = result.residuals[:, slice(-self._symbols, None) if ok else slice(-self._symbols)]
        starts = place.at(alignment.time) + self._layout.period * np.arange(rows.shape[1])
        if ok or self._learner.model is None:
            self._learner.add(place.in_capture_units(rows), starts)
            self._learner.best = place.best
        if ok:
            self._decoded.add(windows, result)
