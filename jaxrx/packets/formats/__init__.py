"""Packet formats: from bytes to a preamble and two frames, and back."""
