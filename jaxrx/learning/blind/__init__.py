"""Blind EM: learning the noise and the gain from the frames that are received."""
