"""The impulses' prior: what a noisy look at each time sample says about its impulse."""

from typing import NamedTuple

from jaxtyping import Array, Complex, Float

from jaxrx.inference.levels import Levels
from jaxrx.noise import NoiseModel


class Shrinkage(NamedTuple):
    """The posterior of the impulses: its mean is `gain`·r."""

    gain: Float[Array, "*batch time"]
    variance: Float[Array, "*batch time"]


def denoise(
    noise: NoiseModel,
    look: Complex[Array, "*batch time"],
    variance: Float[Array, "*batch #time"],
    levels: Levels | None = None,
) -> Shrinkage:
    """The model's denoiser for the `look` r = i + CN(0, `variance`).

    The leakage of interference at these `levels` counts as a part of i.
    """
    if levels is not None:
        leakage = levels.leakage()
        own, rest = denoise(noise, look, variance + leakage), variance / (variance + leakage)
        leaked = leakage / (variance + leakage)
        return Shrinkage(leaked + rest * own.gain, rest * (leakage + rest * own.variance))
    return Shrinkage(*noise.denoise(look, variance))
