"""Tuning a receiver by gradient descent through its iterations."""

from jaxrx.learning.unrolling.descent import train
from jaxrx.learning.unrolling.training import Training

__all__ = ["Training", "train"]
