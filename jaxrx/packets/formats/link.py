from jaxrx.waveforms import PacketLink as PacketLink
