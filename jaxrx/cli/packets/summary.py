"""What a user is told of a reception: the counts, and what to try if no packet passed."""

from collections import Counter
from dataclasses import dataclass, field

from jaxrx.cli import console
from jaxrx.cli.packets.recordings import OpenRecording
from jaxrx.packets.packet import Packet, is_cancelled
from jaxrx.packets.tuning import Tuning
from jaxrx.waveforms import Waveform

_NOTABLE_SPEED = 0.1  # m/s: more than a clock's error would explain


@dataclass
class PacketCounts:
    """What is kept of the packets as they pass. The `example` is the best one to draw."""

    found: int = 0
    passed: int = 0
    unsupported: Counter[str] = field(default_factory=Counter)
    fastest: float = 0.0
    dropouts: int = 0
    example: Packet | None = None

    def add(self, packet: Packet) -> None:
        """Count a packet."""
        self.found, self.passed = self.found + 1, self.passed + packet.ok
        self.fastest = max(self.fastest, abs(packet.speed or 0) * packet.ok)
        self.dropouts += bool(packet.dropped_samples)
        if packet.unsupported:
            self.unsupported[packet.unsupported] += 1
        elif self.example is None or _merit(packet) > _merit(self.example):
            self.example = packet

    def show(self) -> None:
        """Print the counts, if there are any."""
        failed = self.found - self.passed - self.unsupported.total()
        others = (f", {n:,} of {name} (not supported)" for name, n in self.unsupported.items())
        if self.found:
            found = console.count(self.found, "packet")
            console.say(f"Found {found}: {self.passed:,} ok, {failed:,} failed{''.join(others)}.")
        if self.fastest >= _NOTABLE_SPEED:
            console.say(f"The path's length changed at up to {self.fastest:.2f} m/s, if in air.")
        if self.dropouts:
            places = console.count(self.dropouts, "place")
            console.say(f"The capture has dropped or repeated samples in {places}.")


def show_tunings(tunings: list[Tuning]) -> None:
    """Name the options under which packets pass."""
    for conjugate in dict.fromkeys(tuning.conjugate for tuning in tunings):
        offsets = [tuning.offset for tuning in tunings if tuning.conjugate == conjugate]
        is_off = offsets != [0] or not conjugate
        faults = ["the link is off the capture's centre"] * any(offsets)
        faults = faults + ["I and Q are swapped"] * conjugate or ["the link is at the centre"]
        flags = [f"--offset {offset:.0f}" for offset in offsets] * is_off
        options = " ".join(flags + ["--conjugate"] * conjugate)
        console.say(f"No packet has passed, but some do with {options}: {' and '.join(faults)}.")


def show_causes(link: Waveform, recording: OpenRecording, found: int) -> None:
    """List what may have kept all packets from passing."""
    samples = recording.samples
    causes = [
        f"the sample rate is not {console.hertz(recording.sample_rate)} (--sample-rate)",
        f"the sample type is not {samples.sample_type} (--sample-type, for a raw file)",
        *["I and Q are swapped, or the radio is tuned off the signal, though a search saw no sign"]
        * samples.is_complex,
        f"the packets are too weak, or not those of {link.name}",
    ]
    outcome = "No packet passed its check" if found else "No packets found"
    console.say("\n  - ".join([f"{outcome}. The likely causes:", *causes]))


def _merit(packet: Packet) -> tuple[bool, bool, int]:
    return packet.ok, is_cancelled(packet), packet.after.size
