"""A stream: any number of frames after one preamble, followed from those that are decoded."""

import math
from collections.abc import Iterator
from functools import lru_cache

from jaxrx.learning.blind.residuals import NoiseLearner
from jaxrx.packets.baseband import Baseband
from jaxrx.packets.detection import PacketDetector
from jaxrx.packets.packet import Packet
from jaxrx.packets.synchronisation import Synchroniser
from jaxrx.packets.transmission import Transmission
from jaxrx.packets.windows import Synchronisation
from jaxrx.receivers import Receiver
from jaxrx.waveforms import Waveform
from jaxrx.waveforms.known import Segment
from jaxrx.waveforms.modulation import on_air


class StreamReader:
    """Follows each transmission to its postamble, to the next one, or until it is lost."""

    def __init__(
        self,
        waveform: Waveform,
        baseband: Baseband,
        synchroniser: Synchroniser,
        receiver: Receiver,
        learner: NoiseLearner,
    ) -> None:
        self._parts = waveform, baseband, synchroniser, receiver, learner
        self._baseband, self._synchroniser = baseband, synchroniser
        self._reach = 2 * waveform.layout.period * bool(len(waveform.postamble))
        self._postambles = _postamble_detector(waveform, synchroniser.is_robust)
        self._open: Transmission | None = None
        self._closed_at = -math.inf

    def read(self, places: list[Synchronisation], first: int, stop: int) -> Iterator[Packet]:
        """The frames of the block from `first` to `stop`, in which these `places` are preambles."""
        events = [(place.origin, place) for place in places] + self._ends(first, stop)
        for time, place in sorted(events, key=lambda event: event[0]):
            if self._open is not None and time > self._open.first_frame:
                yield from self._open.read_until(time)
                yield from self._open.close(has_postamble=self._postambles is not None)
                self._closed_at = -math.inf if self._open.is_tentative else time
                self._open = None
            if place is not None:  # a postamble like the preamble looks like another start
                self._open = self._begin(place, abs(time - self._closed_at) < self._reach)
        if self._open is not None:
            yield from self._open.read_until(stop)

    def finish(self) -> Iterator[Packet]:
        """The frames that waited to see whether the transmission goes on."""
        if self._open is not None:
            yield from self._open.close(has_postamble=False)

    def _begin(self, place: Synchronisation, is_tentative: bool) -> Transmission:
        """With a smooth response, unless the first frame does better with one for each tone."""
        smooth = Transmission(*self._parts, place, is_tentative)
        passes, fit = smooth.try_first_frame()
        if passes:
            return smooth
        other = self._synchroniser.by_preamble(self._baseband, place)
        rough = Transmission(*self._parts, other, is_tentative)
        return rough if rough.try_first_frame() > (False, 1.5 * fit) else smooth

    def _ends(self, first: int, stop: int) -> list[tuple[int, Synchronisation | None]]:
        if (detector := self._postambles) is None:
            return []
        heard = self._baseband.read(first - detector.margin, stop - first + 2 * detector.margin)
        found = detector(heard, first - detector.margin)
        return [(each.start, None) for each in found if first <= each.start < stop]


@lru_cache(8)
def _postamble_detector(waveform: Waveform, is_robust: bool) -> PacketDetector | None:
    if not len(waveform.postamble):
        return None
    segment = Segment(0.0, on_air(waveform.layout, waveform.postamble))
    return PacketDetector(waveform.layout, [segment], is_robust)
