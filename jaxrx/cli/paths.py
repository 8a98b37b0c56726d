"""The options that say what a simulation puts between a link's two ends."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclopts import Parameter

import jaxrx
from jaxrx.cli.kinds import for_packets
from jaxrx.common.errors import InputError


@Parameter(name="*", group="The simulated path")
@dataclass(frozen=True, kw_only=True)
class PathOptions:
    """The options that change a link's path, and leave its signal as it is.

    Parameters
    ----------
    sensors
        Receive at so many sensors together, each with its own channel and noise.
    room
        A WAV file of a room's impulse response, which takes the place of the link's channel.
    sway
        The amplitude, in metres, by which the path's length sways; for sound in air.
    sway_frequency
        Of that sway, in Hz. By default 1.
    walk
        The speed, in m/s, of a walk along the path that starts and stops.
    """

    sensors: int | None = None
    room: Path | None = None
    sway: float | None = None
    sway_frequency: float | None = None
    walk: float | None = None

    def apply(self, name: str, link: Any) -> "jaxrx.Link | jaxrx.Waveform":
        """The `link` of this `name`, over the path."""
        if link.waveform is None:
            for_packets(name, room=self.room, sway=self.sway, walk=self.walk)
        if self.room is not None:
            link = link.through(jaxrx.load_room(self.room).at_rate(link.sample_rate))
        if self.sway is None and self.sway_frequency is not None:
            raise InputError("--sway-frequency needs --sway, the amplitude in metres")
        if (self.sway, self.walk) != (None, None):
            frequency = 1.0 if self.sway_frequency is None else self.sway_frequency
            link = link.through(motion=jaxrx.Motion(self.sway or 0.0, frequency, self.walk or 0.0))
        return link if self.sensors is None else link.with_sensors(self.sensors)
