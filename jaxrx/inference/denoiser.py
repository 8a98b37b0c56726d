"""The impulses' prior: what a pseudo-observation of each time sample says about its impulse."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxrx.common.numerics import squared_magnitude
from jaxrx.inference.levels import Levels
from jaxrx.noise import NoiseModel

_BEYOND = 10  # times the widest variance, which one sample in 20,000 of that state exceeds


class Shrinkage(NamedTuple):
    """The posterior of the impulses: its mean is `gain`·r."""

    gain: Float[Array, "*batch time"]
    variance: Float[Array, "*batch time"]


def denoise(
    noise: NoiseModel,
    observed: Complex[Array, "*batch time"],
    variance: Float[Array, "*batch #time"],
    levels: Levels | None = None,
) -> Shrinkage:
    """The model's denoiser for the pseudo-observation r = i + CN(0, `variance`).

    The leakage of interference at these `levels` counts as a part of i. So does the excess of a
    sample that no state could explain, which the levels would otherwise take from the impulses.
    """
    if levels is not None:
        added = levels.leakage()
        widest = variance + added + noise.impulse_variances[-1]
        added += jnp.maximum(squared_magnitude(observed) - _BEYOND * widest, 0)
        own, inverse = denoise(noise, observed, variance + added), 1 / (variance + added)
        rest = variance * inverse
        return Shrinkage(added * inverse + rest * own.gain, rest * (added + rest * own.variance))
    return Shrinkage(*noise.denoise(observed, variance))
