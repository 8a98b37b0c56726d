"""From a capture of any length to its packets, a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import equinox as eqx
from numpy.typing import ArrayLike

from jaxrx.captures.capture import Capture, as_capture, check_rate, noted
from jaxrx.common.errors import InputError
from jaxrx.learning.blind.receiver import BlindReceiver
from jaxrx.noise import NoiseModel
from jaxrx.packets.decoding import Flat
from jaxrx.packets.detection import PreambleDetector
from jaxrx.packets.formats.layout import Layout
from jaxrx.packets.formats.link import PacketLink
from jaxrx.packets.learning import NoiseLearner, first_guess
from jaxrx.packets.mains import MainsLearner
from jaxrx.packets.reader import Packet, PacketReader, Reading
from jaxrx.packets.source import Source
from jaxrx.packets.sync import Synchroniser
from jaxrx.receivers import Detector, Receiver, TurboReceiver, make_receiver
from jaxrx.storage.receiver import check_made_for

_BLOCK = 2**19  # samples at baseband
_ROUNDS = 3  # of learning the noise and trying the failed packets again
_LONGEST_GAP = 2**14  # samples of noise that are taken from one gap between packets


def receive_packets(
    link: PacketLink,
    samples: Capture | ArrayLike,
    *,
    noise: NoiseModel | None = None,
    receiver: str | Receiver | None = None,
    iterations: int | None = None,
    sample_rate: float | None = None,
    progress: Callable[[int], None] | None = None,
) -> "PacketStream":
    """Find and decode the packets of a capture, which is read as they are asked for.

    Args:
        link: a link with packets, from `load_link`.
        samples: a capture or a vector, at any sample rate that holds the link's band.
        noise: a model of the noise in the link's band. It is rescaled if its level is far from
            the capture's. With None, one is learned from the capture.
        receiver: a name as for `make_receiver`, or a receiver from `train`, which brings its
            own noise model. It takes the packets that the conventional receiver fails on. With
            ``"dft"``, synchronisation is conventional too.
        iterations: as for `make_receiver`.
        sample_rate: in Hz; by default the capture's, or else the link's.
        progress: called with the number of samples that are done.

    >>> import jaxrx, numpy as np
    >>> link = jaxrx.load_link("wifi-a")
    >>> samples = np.pad(link.transmit(b"hello", rate=12), 100)
    >>> [(p.start, p.ok, p.payload[:-4]) for p in receive_packets(link, samples)]
    [(100, True, b'hello')]
    """
    if not isinstance(link, PacketLink):
        raise InputError(
            "this link sends frames, not packets; load wifi-a, acoustic, powerline, "
            "or a link file with a [packet] table"
        )
    capture = as_capture(samples)
    if sample_rate is not None:
        capture = noted(capture, sample_rate=check_rate(sample_rate))
    return packet_stream(link, Source(capture, link._layout), receiver, noise, iterations, progress)


def packet_stream(
    link: PacketLink,
    source: Source,
    receiver: str | Receiver | None,
    noise: NoiseModel | None = None,
    iterations: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> "PacketStream":
    """`receive_packets` on any source."""
    is_blind = isinstance(receiver, BlindReceiver) and not receiver.is_noise_given
    median = None
    if isinstance(receiver, TurboReceiver) and receiver.noise_median:
        median = receiver.noise_median * float(receiver.noise_power) if noise is None else None
        receiver = replace(receiver, noise_median=None)  # to share the compiled programs
    if isinstance(receiver, Receiver) and noise is None and not is_blind:
        noise = receiver.noise
    chosen = packet_receiver(link, receiver, noise, iterations)
    return PacketStream(
        link, source, chosen, NoiseLearner(link._layout.tones, noise, median), progress
    )


def packet_receiver(
    link: PacketLink,
    receiver: str | Detector | None,
    noise: NoiseModel | None,
    iterations: int | None = None,
) -> Receiver:
    """The receiver for a link's packets. Its own link is replaced by each frame in turn."""
    if isinstance(receiver, str | None):
        if noise is None:
            return _with_first_guess(link, receiver, iterations)
        made = make_receiver(receiver, link, noise, iterations=iterations)
    elif iterations is not None:
        raise InputError(f"{receiver.name} has a schedule of its own; leave out iterations")
    else:
        check_made_for(receiver, link)
        made = receiver
    if isinstance(made, BlindReceiver):
        model = first_guess(link._layout.tones) if noise is None else noise
        made = made.receiver if made.is_noise_given else made.receiver.with_noise(model)
    if not isinstance(made, Receiver):
        raise InputError(f"{made.name} needs the transmitted bits, which no capture holds")
    return eqx.tree_at(lambda old: old.link, made, link._header_frame)


@lru_cache(8)
def front_end(layout: Layout, is_robust: bool) -> tuple[PreambleDetector, Synchroniser]:
    """What finds a layout's packets and locks onto them."""
    detector = PreambleDetector(layout, is_robust)
    return detector, Synchroniser(layout, detector.spacing, is_robust)


@lru_cache(8)
def _with_first_guess(link: PacketLink, name: str | None, iterations: int | None) -> Receiver:
    return packet_receiver(link, name, first_guess(link._layout.tones), iterations)


class PacketStream(Iterator[Packet]):
    """The packets of a capture, in order. `receive_packets` makes one."""

    def __init__(
        self,
        link: PacketLink,
        source: Source,
        receiver: Receiver,
        learner: NoiseLearner,
        progress: Callable[[int], None] | None,
    ) -> None:
        layout = link._layout
        self._source, self._receiver, self._progress = source, receiver, progress
        self._detector, self._synchroniser = front_end(layout, receiver.name != "dft")
        self._reader = PacketReader(link, source, self._synchroniser)
        self._learner = learner
        self._longest = layout.end(link._symbols(link._longest))
        self._busy_until = 0.0  # where the last packet whose check holds ends
        self._quiet_from = 0.0  # where the last packet of any kind may end
        self._packets = self._all()

    def __next__(self) -> Packet:
        return next(self._packets)

    @property
    def noise(self) -> NoiseModel | None:
        """The noise model for the part read so far, in its units; None if it showed no noise."""
        self._learner.update(is_final=True)
        return self._learner.model

    def _all(self) -> Iterator[Packet]:
        source = self._source
        count = -(-source.length // max(_BLOCK, 8 * self._detector.margin))
        for block in range(count):
            first, stop = (source.length * edge // count for edge in (block, block + 1))
            readings = self._first_pass(first, stop)
            done = next((n for n, each in enumerate(readings) if not each.ok), len(readings))
            yield from self._reported(readings[:done])
            self._retry(readings, stop)
            yield from self._reported(readings[done:])
            if self._progress is not None:
                self._progress(len(source.capture) * (block + 1) // count)

    def _first_pass(self, first: int, stop: int) -> list[Reading]:
        """Find the packets that start in a block, and try the conventional receiver on them."""
        source, reader, margin = self._source, self._reader, self._detector.margin
        heard = source.hold(first - margin, stop + margin)
        self._learner.mains = MainsLearner(heard, first - margin, source.layout.rate)
        found = self._detector(heard, first - margin)
        found = [candidate for candidate in found if first <= max(candidate.start, 0) < stop]
        readings, busy_until = [], self._busy_until
        for reading in reader.begin(self._synchroniser.lock(source, found)):
            if not self._is_inside(reading.lock.origin, busy_until):
                reader.read_payload(reading, reader.conventional, reading.last.error + 1e-9)
                busy_until = reader.end(reading) if reading.ok else busy_until
                readings.append(reading)
        return readings

    def _retry(self, readings: list[Reading], stop: int) -> None:
        """Give the failed packets to the receiver, and again whenever the noise model changes."""
        learner, failed = self._learner, [reading for reading in readings if not reading.ok]
        if failed and learner.model is None:  # the headers tell where the gaps are
            guess, background = Flat.of(self._receiver), float(self._receiver.noise.background)
            for reading in failed:
                self._reader.read_header(reading, guess, reading.lock.noise / background)
        elif failed:
            failed = self._read_again(failed)
        self._gather(readings, stop)
        failed = [reading for reading in failed if reading.is_open]
        for _ in range(_ROUNDS):
            if not (failed and learner.update()):
                break
            before, failed = failed, self._read_again(failed)
            learner.note_outcome(1 - len(failed) / len(before))
            for reading in before:
                if reading.ok:
                    learner.add(*self._reader.noise(reading))

    def _read_again(self, readings: list[Reading]) -> list[Reading]:
        """Those that still fail under the learner's model."""
        model = self._learner.model
        assert model is not None
        model = model.memoryless() if self._receiver.name.endswith("-nofb") else model
        receiver = Flat.of(self._receiver.with_noise(model))
        for reading in readings:
            self._reader.read_again(reading, receiver, 1 / reading.lock.power)
        return [reading for reading in readings if reading.is_open]

    def _gather(self, readings: list[Reading], stop: int) -> None:
        """Hand the learner the noise under the packets and in the gaps between them."""
        for reading in readings:
            self._gather_gap(reading.lock.origin)
            self._learner.add(*self._reader.noise(reading))
            end = self._reader.end(reading) if reading.header else reading.lock.at(self._longest)
            self._quiet_from = end + 2 * self._source.layout.prefix + 8
        self._gather_gap(stop)
        self._quiet_from = max(self._quiet_from, stop)

    def _gather_gap(self, stop: int) -> None:
        first = int(self._quiet_from)
        count = min(stop - first - 8, _LONGEST_GAP)
        if count >= self._source.layout.tones:
            self._learner.add(self._source.read(first, count), first)

    def _reported(self, readings: list[Reading]) -> Iterator[Packet]:
        """The packets, without the failures that lie inside a packet whose check holds."""
        for reading in readings:
            if reading.ok or not self._is_inside(reading.lock.origin, self._busy_until):
                yield self._reader.packet(reading)
            if reading.ok:
                self._busy_until = self._reader.end(reading)

    def _is_inside(self, start: int, busy_until: float) -> bool:
        return busy_until > 0 and start < busy_until - self._source.layout.period
