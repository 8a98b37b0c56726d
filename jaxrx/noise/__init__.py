"""Noise to simulate with, and models of it to infer with."""

from jaxrx.noise.interference import Interference
from jaxrx.noise.laws import NOISE_LAWS
from jaxrx.noise.markov import forward_backward
from jaxrx.noise.models import GaussianMixture, MarkovNoise, NoiseModel
from jaxrx.noise.periodic import PeriodicNoise
from jaxrx.noise.presets import NOISE_PRESETS
from jaxrx.noise.source import Noise, NoiseDraw, NoiseReplay
from jaxrx.noise.stable import AlphaStableNoise

__all__ = [
    "NOISE_LAWS",
    "NOISE_PRESETS",
    "AlphaStableNoise",
    "GaussianMixture",
    "Interference",
    "MarkovNoise",
    "Noise",
    "NoiseDraw",
    "NoiseModel",
    "NoiseReplay",
    "PeriodicNoise",
    "forward_backward",
]
