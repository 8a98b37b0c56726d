"""Packets: their formats, and the way from a capture to the packets in it."""
