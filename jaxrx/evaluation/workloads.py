"""What an evaluation sends and counts: aligned frames, or packets that have to be found.

`workload_of` is the one place that tells the two apart.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from jaxrx.common.checks import check_whole
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_BATCH_SAMPLES
from jaxrx.evaluation.simulation import Simulation
from jaxrx.evaluation.tally import Scores
from jaxrx.link import Link
from jaxrx.noise import Noise
from jaxrx.packets.traffic import Traffic
from jaxrx.receivers import Detector


class Simulator(Protocol):
    """Numbered frames, and what each receiver makes of them."""

    def step(
        self, labels: Iterable[str], snr_db: float, first: int, wanted: int
    ) -> Iterator[tuple[str, Scores]]:
        """Score about `wanted` consecutive frames, from number `first`."""


@dataclass(frozen=True)
class FrameWorkload:
    """The frames of a link, `batch_size` at once on each device."""

    sent: Link
    batch_size: int | None = None

    @property
    def link(self) -> Link:
        """What the receivers are made for."""
        return self.sent

    @property
    def symbols_per_frame(self) -> int:
        """Those that the symbol error rate counts."""
        return self.sent.grid.data_count

    @property
    def metric(self) -> str:
        """The rate that is usually reported."""
        return "ser" if self.sent.code is None else "ber"

    def admit(self, receiver: Detector) -> None:
        """Refuse a receiver that cannot take what is sent."""
        if receiver.link is not self.sent and not receiver.link.sends_like(self.sent):
            raise InputError(
                f"the receiver {receiver.name!r} was made for a link with other tones, modulation, "
                "prefix or code; make it for the link that is simulated"
            )

    def simulator(self, noise: Noise, receivers: Mapping[str, Detector], seed: int) -> Simulator:
        """The simulation of this seed."""
        return Simulation(self.sent, noise, receivers, seed, self.batch_size)


@dataclass(frozen=True)
class PacketWorkload:
    """Packets, each of which counts as a frame, and its bytes as symbols."""

    sent: Traffic
    metric = "fer"

    @property
    def link(self) -> Any:
        return self.sent.link

    @property
    def symbols_per_frame(self) -> int:
        return self.sent.size

    def admit(self, receiver: Detector) -> None:
        from jaxrx.packets.receive import packet_receiver  # slow to import

        packet_receiver(self.sent.link, receiver)

    def simulator(self, noise: Noise, receivers: Mapping[str, Detector], seed: int) -> Simulator:
        from jaxrx.evaluation.packets import PacketSimulation  # slow to import

        return PacketSimulation(self.sent, noise, receivers, seed)


Workload = FrameWorkload | PacketWorkload


def workload_of(
    link: Any, packet_size: int | None, rate: float | None, batch_size: int | None
) -> Workload:
    """What a link sends, after refusing the options that do not apply to it."""
    if not hasattr(link, "waveform"):
        raise InputError(f"expected a Link, not a {type(link).__name__}; use load_link")
    sent: Any = Traffic.of(link, packet_size, rate)
    if link.waveform is not None:
        if batch_size is not None:
            raise InputError("packets are received one at a time; leave out the batch size")
        return PacketWorkload(sent)
    if batch_size is not None:
        check_whole("the batch size", batch_size, max(MAX_BATCH_SAMPLES // link.frame_length, 1))
    return FrameWorkload(link, batch_size and int(batch_size))
