"""Tuning a receiver by gradient descent through its iterations."""

from jaxrx.training.descent import train
from jaxrx.training.outcome import Training

__all__ = ["Training", "train"]
