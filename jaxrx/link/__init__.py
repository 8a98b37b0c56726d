"""The transmitter and the channel: constellations, grids, channels and the link that joins them."""

from jaxrx.link.channel import Channel
from jaxrx.link.constellation import Constellation
from jaxrx.link.grid import Grid
from jaxrx.link.interleaver import Interleaver
from jaxrx.link.link import Frame, Link
from jaxrx.link.presets import LINK_PRESETS
from jaxrx.link.tones import Placement, TonePlan, coherence

__all__ = [
    "LINK_PRESETS",
    "Channel",
    "Constellation",
    "Frame",
    "Grid",
    "Interleaver",
    "Link",
    "Placement",
    "TonePlan",
    "coherence",
]
