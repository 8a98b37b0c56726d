"""From a capture of any length to its packets, a block at a time.

baseband → detection → synchronisation → windows → receiver → framing → packets
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
from jaxrx.packets.windows import Synchronisation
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
        first, ahead = 0, None
        while baseband.reaches(first + 1):
            # A short last block would be too little to learn the noise from.
            wanted = first + size + (margin if self._is_live else size // 2)
            if baseband.reaches(wanted, is_patient=False):
                stop = first + size
            elif baseband.has_ended:
                stop = baseband.length
            elif (stop := baseband.length - margin) <= first:  # a pause, with nothing new before it
                continue
            now, ahead = ahead, None
            # A second core searches the next block while this one is decoded.
            if (
                size >= _BLOCK
                and stop == first + size
                and baseband.reaches(wanted + size, is_patient=False)
            ):
                helper = ThreadPoolExecutor(1)
                ahead = helper.submit(self._find, baseband.snapshot(), stop, stop + size)
                helper.shutdown(wait=False)
            places = self._find(baseband, first, stop) if now is None else now.result()
            start = max(first - history, -margin)
            samples = baseband.read(start, stop + margin - start)
            self.learner.begin_block(samples, start, baseband.layout.rate)
            yield self._reader.read(places, first, stop)
            baseband.release((first := stop) - history)
            self.position = round(stop * baseband.step)
            if self._progress is not None:
                self._progress(self.position)
        yield self._reader.finish()
        if baseband.error is not None:
            raise baseband.error

    def _find(self, baseband: Baseband, first: int, stop: int) -> list[Synchronisation]:
        margin = self._detector.margin
        samples = baseband.read(first - margin, stop - first + 2 * margin)
        found = self._detector(samples, first - margin)
        return self._synchroniser(baseband, [x for x in found if first <= max(x.start, 0) < stop])


@lru_cache(8)
def front_end(waveform: Waveform, is_robust: bool) -> tuple[PacketDetector, Synchroniser]:
    """What finds a waveform's packets, and what synchronises to them."""
    least_snr_db = waveform.framing.least_snr_db
    detector = PacketDetector(waveform.layout, waveform.known.segments, is_robust, least_snr_db)
    return detector, Synchroniser(waveform.layout, waveform.known, detector, is_robust)
