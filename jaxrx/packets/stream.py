"""From a capture of any length to its packets, a block at a time.

baseband → detection → synchronisation → windows → receiver → framing → packets
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Any

from jaxrx.learning.blind.residuals import NoiseLearner
from jaxrx.noise import NoiseModel
from jaxrx.packets.baseband import Baseband
from jaxrx.packets.codewords import StreamReader
from jaxrx.packets.detection import PacketDetector
from jaxrx.packets.packet import Packet
from jaxrx.packets.passes import TwoPassReader
from jaxrx.packets.synchronisation import Synchroniser
from jaxrx.receivers import Receiver
from jaxrx.waveforms import Waveform

_BLOCK = 2**19  # samples at baseband
_LIVE_BLOCK = 0.2  # seconds
_HISTORY = 2**18  # samples before a live block, in which a cycle of the noise is sought


class PacketStream(Iterator[Packet]):
    """The packets of a capture, in order. `receive_packets` makes one.

    Attributes:
        learner: of the noise.
        position: the capture's samples in which no further packet can start.
    """

    def __init__(
        self,
        waveform: Waveform,
        baseband: Baseband,
        receiver: Receiver,
        learner: NoiseLearner,
        progress: Callable[[int], None] | None = None,
        is_live: bool = False,
    ) -> None:
        self._baseband, self.learner, self._progress = baseband, learner, progress
        self._detector, self._synchroniser = front_end(waveform, receiver.models_impulses)
        reader = StreamReader if waveform.is_stream else TwoPassReader
        self._reader: Any = reader(waveform, baseband, self._synchroniser, receiver, learner)
        self._is_live, self.position = is_live, 0
        self._packets = chain.from_iterable(self.blocks())

    def __next__(self) -> Packet:
        return next(self._packets)

    @property
    def noise(self) -> NoiseModel | None:
        """The best sensor's noise so far, as a model in its units; None if it showed no noise."""
        self.learner.update(is_final=True)
        return self.learner.noise

    def before_learning(self, callback: Callable[[], None]) -> None:
        """Have `callback` called when packets fail and there is no model yet, as that is slow."""
        self._reader.before_learning = callback

    def blocks(self) -> Iterator[Iterator[Packet]]:
        """The packets of each block, to be taken before the next; in place of iterating."""
        baseband, margin = self._baseband, self._detector.margin
        size, history = max(_BLOCK, 8 * margin), margin
        if self._is_live:
            size = min(int(_LIVE_BLOCK * baseband.layout.rate) + 1, size)
            history = max(_HISTORY - size - margin, margin)
        first = 0
        while baseband.reaches(first + 1):
            # A short last block would be too little to learn the noise from.
            wanted = first + size + (margin if self._is_live else size // 2)
            if baseband.reaches(wanted, is_patient=False):
                stop = first + size
            elif baseband.has_ended:
                stop = baseband.length
            elif (stop := baseband.length - margin) <= first:  # a pause, with nothing new before it
                continue
            yield self._block(first, stop, history)
            baseband.release((first := stop) - history)
            self.position = round(stop * baseband.step)
            if self._progress is not None:
                self._progress(self.position)
        yield self._reader.finish()
        if baseband.error is not None:
            raise baseband.error

    def _block(self, first: int, stop: int, history: int) -> Iterator[Packet]:
        baseband, margin = self._baseband, self._detector.margin
        start = max(first - history, -margin)
        heard = baseband.read(start, stop + margin - start)
        self.learner.begin_block(heard, start, baseband.layout.rate)
        found = self._detector(heard[:, first - margin - start :], first - margin)
        found = [candidate for candidate in found if first <= max(candidate.start, 0) < stop]
        return self._reader.read(self._synchroniser(baseband, found), first, stop)


@lru_cache(8)
def front_end(waveform: Waveform, is_robust: bool) -> tuple[PacketDetector, Synchroniser]:
    """What finds a waveform's packets, and what synchronises to them."""
    detector = PacketDetector(waveform.layout, waveform.known.segments, is_robust)
    return detector, Synchroniser(waveform.layout, waveform.known, detector, is_robust)
