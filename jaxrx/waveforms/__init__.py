"""What puts a link on the air: known samples to find it by, and the framing of bytes."""

from jaxrx.waveforms.framing import FixedFraming, Framing, Header
from jaxrx.waveforms.layout import Layout
from jaxrx.waveforms.motion import Motion
from jaxrx.waveforms.waveform import Waveform

PacketLink = Waveform  # its released name

__all__ = ["FixedFraming", "Framing", "Header", "Layout", "Motion", "PacketLink", "Waveform"]
