"""One transmission of a stream, frame by frame, also across samples that were dropped."""

from collections import deque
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
from jaxrx.packets.slips import frames_lost, likely_jumps
from jaxrx.packets.synchronisation import Synchroniser
from jaxrx.packets.windows import PacketWindows, Synchronisation, cut
from jaxrx.receivers import Receiver
from jaxrx.waveforms import Waveform

_MOST_FAILURES, _MOST_TENTATIVE = 64, 6  # frames in a row, after which a transmission is lost
_LEAST_JUMP, _CHANCE = 0.1, 3.5  # samples, and standard deviations of the predicted delay
_BETTER = 1.5  # times the fit where the frame was expected, for another place to be tried
_LEAKY = 0.1  # of the tones' spacing, by which a time scale shifts the highest
_FREQUENCY_GAIN = 0.3


class _Alignment(NamedTuple):
    """The frame that is sent from `time` on, its delay, and how well its phases `fit`, up to 1."""

    time: float
    estimate: DelayEstimate
    place: Synchronisation
    fit: float = 0.0
    is_retry: bool = False


class _Frame(NamedTuple):
    alignment: _Alignment
    packet: Packet


def _passes(frame: _Frame) -> bool:
    return frame.packet.ok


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
        self._failed: list[Packet] = []  # since then
        self._scales = deque([place.timing.scale], 3)  # of the last decoded frames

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
            yield from self._read(time)

    def close(self, has_postamble: bool) -> Iterator[Packet]:
        """The failures at the end.

        With no postamble they may be silence; then only one is kept, and only if nothing passed.
        """
        count = len(self._failed) if has_postamble else self._last.time < self._layout.end()
        yield from self._failed[: count * (not self.is_tentative)]

    def _expected(self, time: float) -> _Alignment:
        middle = time + (self._length + self._layout.prefix) / 2
        return self._align(
            time, self._last.estimate.predicted(middle, self._layout), self._last.place
        )

    def _read(self, time: float) -> Iterator[Packet]:
        """Where it is expected, or else where it fits better; conventionally if that will do."""
        first = self._decode(expected := self._expected(time))
        if not first.packet.ok:
            self._failed.append(first.packet)
        passed = first if first.packet.ok else next(filter(_passes, self._retries(expected)), None)
        if passed is not None:
            yield from self._accept(passed)

    def _retries(self, expected: _Alignment) -> Iterator[_Frame]:
        others = [each for each in self._search(expected) if each.fit > _BETTER * expected.fit]
        steady = self._steady(expected.estimate)
        change = abs(steady.mean[1] - expected.estimate.mean[1]) * self._layout.tones
        if change * abs(self._layout.frequencies).max() > _LEAKY:  # it may have been a small jump
            others.append(self._align(expected.time, steady, expected.place))
        others = [each._replace(is_retry=True) for each in others]
        yield from map(self._decode, others)
        if self.is_tentative or not self._decoded.is_heard(self._cut(expected)):
            return
        self._learner.update()
        if (model := self._learner.model) is not None:
            receiver = under_model(self._receiver, model)
            best = sorted(others, key=lambda each: -each.fit)
            yield from (self._decode(each, receiver) for each in [*best[:2], expected])
            self._learner.note_outcome(0)

    def _accept(self, frame: _Frame) -> Iterator[Packet]:
        """A decoded frame, after the failures before it, and with any samples that were dropped."""
        last, (time, estimate, place, _, is_retry), length = (
            self._last,
            frame.alignment,
            self._length,
        )
        lost, dropped = round((time - last.time) / length) - 1, 0
        ahead = last.estimate.predicted(estimate.time, self._layout)
        if (
            is_retry
            or abs(estimate.mean[0] - ahead.mean[0])
            > _CHANCE * ahead.covariance[0, 0] ** 0.5 + _LEAST_JUMP
        ):
            estimate = self._steady(estimate)  # a jump is no change of speed
            gap = (
                lost * length
                + estimate.mean[0]
                - self._steady(last.estimate).timing.delay(estimate.time)
            )
            lost = frames_lost(self._baseband, place, last.place.at(last.time), gap, length)
            dropped = round((lost * length - gap) * self._baseband.step)
        first, *rest = *self._failed[:lost], frame.packet
        self._last = _Alignment(time, estimate, place._replace(timing=estimate.timing))
        self._failed, self.is_tentative = [], False
        self._scales.append(estimate.mean[1])
        yield from (replace(first, dropped_samples=dropped), *rest)

    def _steady(self, estimate: DelayEstimate) -> DelayEstimate:
        """With the usual time scale of the last frames, one of which a small jump may have hit."""
        return estimate._replace(mean=np.array([estimate.mean[0], np.median(self._scales)]))

    def _cut(self, alignment: _Alignment) -> PacketWindows:
        offsets = self._layout.prefix + self._layout.period * np.arange(self._symbols)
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
        """Other places for a frame."""
        last = self._steady(self._last.estimate)
        ahead = last.predicted(expected.estimate.time, self._layout)
        ahead = ahead._replace(covariance=np.diag([0.1, last.covariance[1, 1]]))

        def late_by(jump: float) -> _Alignment:
            estimate = ahead._replace(mean=ahead.mean + np.array([jump, 0]))
            place = self._last.place._replace(timing=estimate.timing)
            return _Alignment(expected.time, estimate, place)

        # A jump also turns a carrier that is off, by an angle that the fit may not tell.
        turns = self._errors(expected).order if self._layout.tolerances.frequency else 1
        for jump in likely_jumps(self._layout, self._symbols, lambda x: self._errors(late_by(x))):
            found = self._align(*late_by(jump)[:3])
            for phase in found.place.phase + np.arange(turns) / turns:
                yield found._replace(place=found.place._replace(phase=phase))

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
