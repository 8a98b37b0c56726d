"""Convolutional codes: the trellis, and BCJR decoding on it."""
