"""The packets of a block: first through the conventional receiver, then under a learned model."""

from collections.abc import Callable, Iterator

from jaxrx.learning.blind.residuals import NoiseLearner
from jaxrx.packets.baseband import Baseband
from jaxrx.packets.carriers import has_carrier, with_any_carrier
from jaxrx.packets.decoding import Flattened, under_model
from jaxrx.packets.packet import Packet
from jaxrx.packets.reader import FoundPacket, PacketReader
from jaxrx.packets.synchronisation import Synchroniser
from jaxrx.packets.windows import Synchronisation
from jaxrx.receivers import Receiver
from jaxrx.waveforms import Waveform

_ROUNDS = 3  # of learning the noise and trying the failed packets again
_BUSY = 64  # of more packets in a block that all pass, only the last give their noise
_LONGEST_GAP = 2**14  # samples of noise that are taken from one gap between packets


class TwoPassReader:
    """Gives the `receiver` only the packets that fail, and the `learner` the noise around all."""

    def __init__(
        self,
        waveform: Waveform,
        baseband: Baseband,
        synchroniser: Synchroniser,
        receiver: Receiver,
        learner: NoiseLearner,
    ) -> None:
        self._layout, self._baseband = waveform.layout, baseband
        self._receiver, self._learner = receiver, learner
        self._reader = PacketReader(waveform, baseband, synchroniser)
        self._postamble = len(waveform.postamble) * self._layout.tones / self._layout.size
        self._longest = self._layout.end(waveform.symbols(waveform.longest))
        self.before_learning: Callable[[], None] = lambda: None
        self._busy_until = 0.0  # where the last packet whose check holds ends
        self._quiet_from = 0.0  # where the last packet of any kind may end

    def read(self, places: list[Synchronisation], first: int, stop: int) -> Iterator[Packet]:
        """The packets that start at these `places`, in the block from `first` to `stop`."""
        found: list[FoundPacket] = []
        done = 0  # packets that are reported; one that fails holds back those after it
        try:
            for packet in self._first_pass(places):
                found.append(packet)
                if done == len(found) - 1 and (packet.ok or packet.unsupported):
                    done += 1
                    yield from self._reported([packet])
            self._second_pass(found, stop)
        except KeyboardInterrupt:  # which is to lose nothing that has passed
            yield from self._reported([packet for packet in found[done:] if packet.ok])
            raise
        yield from self._reported(found[done:])

    def finish(self) -> Iterator[Packet]:
        """No packet waits for the capture's end."""
        return iter(())

    def _first_pass(self, places: list[Synchronisation]) -> Iterator[FoundPacket]:
        reader, busy_until = self._reader, self._busy_until
        receiver, level = reader.conventional, 1.0
        if not self._receiver.is_built_in:  # a user's is not to be credited with another's packets
            receiver, level = Flattened.of(self._receiver), float(self._receiver.noise.power)
        for packet in reader.begin(places, in_bulk=self._receiver.is_built_in):
            if not self._is_inside(packet, busy_until):
                if not packet.ok:
                    noise = packet.result.errors if packet.result else packet.place.noise
                    reader.read_payload(packet, receiver, (noise + 1e-9) / level)
                busy_until = reader.end(packet) + self._postamble if packet.ok else busy_until
                yield packet

    def _second_pass(self, found: list[FoundPacket], stop: int) -> None:
        """Give the failed packets to the receiver, and again whenever the noise model changes."""
        learner, failed = self._learner, [x for x in found if not (x.ok or x.unsupported)]
        if failed and learner.model is None:  # the headers tell where the gaps are
            self.before_learning()
            guess, background = Flattened.of(self._receiver), float(self._receiver.noise.background)
            for packet in failed:
                self._reader.read_header(packet, guess, packet.place.noise / background)
        elif failed:
            failed = self._read_again(failed)
        self._gather_noise(found, stop)
        failed = [packet for packet in failed if packet.is_open]
        for _ in range(_ROUNDS):
            if not (failed and learner.update()):
                break
            before, failed = failed, self._read_again(failed)
            learner.note_outcome(1 - len(failed) / len(before))
            for packet in before:
                if packet.ok:
                    learner.add(*self._reader.noise(packet))
        if self._receiver.is_built_in and self._receiver.models_impulses and not learner.is_given:
            self._read_under_carriers(failed)

    def _read_under_carriers(self, failed: list[FoundPacket]) -> None:
        """A last attempt, at the packets that show narrowband interference."""
        for packet in failed:
            if any(
                has_carrier(x, self._layout, packet.place.best) for x in packet.windows.values()
            ):
                receiver = under_model(self._receiver, with_any_carrier(self._layout.tones))
                self._reader.read_again(packet, receiver, 1.0)

    def _read_again(self, found: list[FoundPacket]) -> list[FoundPacket]:
        """Those that still fail under the learner's model."""
        assert self._learner.model is not None
        receiver = under_model(self._receiver, self._learner.model)
        for packet in found:
            self._reader.read_again(packet, receiver, 1 / packet.place.power)
        return [packet for packet in found if packet.is_open]

    def _gather_noise(self, found: list[FoundPacket], stop: int) -> None:
        """Hand the learner the noise under the packets and in the gaps between them."""
        if len(found) > _BUSY and all(packet.ok for packet in found):
            self._quiet_from = max(self._quiet_from, found[-_BUSY].place.origin)
            found = found[-_BUSY:]
        for packet in found:
            self._learner.best = packet.place.best
            self._gather_gap(packet.place.origin)
            self._learner.add(*self._reader.noise(packet))
            end = self._reader.end(packet) if packet.header else packet.place.at(self._longest)
            self._quiet_from = end + self._postamble + 2 * self._layout.prefix + 8
        self._gather_gap(stop)
        self._quiet_from = max(self._quiet_from, stop)

    def _gather_gap(self, stop: int) -> None:
        first = int(self._quiet_from)
        count = min(stop - first - 8, _LONGEST_GAP)
        if count >= self._layout.tones:
            self._learner.add(self._baseband.read(first, count)[:, None], first)

    def _reported(self, found: list[FoundPacket]) -> Iterator[Packet]:
        """The packets, without the failures that lie inside a packet whose check holds."""
        for packet in found:
            if packet.ok or not self._is_inside(packet, self._busy_until):
                yield self._reader.report(packet)
            if packet.ok:
                self._busy_until = self._reader.end(packet) + self._postamble

    def _is_inside(self, packet: FoundPacket, busy_until: float) -> bool:
        return busy_until > 0 and packet.place.origin < busy_until - self._layout.period
