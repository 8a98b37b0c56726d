"""The transmitter and the channel: constellations, tone plans and the link that joins them."""

from jaxrx.link.constellation import Constellation
from jaxrx.link.link import Frame, Link
from jaxrx.link.presets import LINK_PRESETS
from jaxrx.link.tones import Placement, TonePlan, coherence

__all__ = [
    "LINK_PRESETS",
    "Constellation",
    "Frame",
    "Link",
    "Placement",
    "TonePlan",
    "coherence",
]
