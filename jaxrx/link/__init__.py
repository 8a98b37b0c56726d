"""The transmitter and the channel: constellations, grids, channels and the link that joins them."""

from jaxrx.link.channel import Channel
from jaxrx.link.constellation import Constellation
from jaxrx.link.fading import FadingChannel, FrequencyOffset
from jaxrx.link.grid import Grid
from jaxrx.link.interleaver import Interleaver
from jaxrx.link.link import Frame, Link
from jaxrx.link.multipath import Multipath
from jaxrx.link.presets import LINK_PRESETS
from jaxrx.link.priors.contract import ChannelPrior
from jaxrx.link.priors.doppler import DopplerPrior
from jaxrx.link.priors.taps import TapPrior
from jaxrx.link.tones import Placement, TonePlan, coherence

__all__ = [
    "LINK_PRESETS",
    "Channel",
    "ChannelPrior",
    "Constellation",
    "DopplerPrior",
    "FadingChannel",
    "Frame",
    "FrequencyOffset",
    "Grid",
    "Interleaver",
    "Link",
    "Multipath",
    "Placement",
    "TapPrior",
    "TonePlan",
    "coherence",
]
