"""The impulses' prior: what a noisy look at each time sample says about its impulse."""

from typing import NamedTuple

from jaxtyping import Array, Complex, Float

from jaxrx.common.numerics import squared_magnitude, total
from jaxrx.inference.levels import Levels
from jaxrx.noise import NoiseModel
from jaxrx.noise.markov import PerState
from jaxrx.noise.models import relative_likelihoods


class Shrinkage(NamedTuple):
    """The posterior of the impulses: its mean is `gain`·r."""

    gain: Float[Array, "*batch time"]
    variance: Float[Array, "*batch time"]


def state_weights(
    noise: NoiseModel, look: Complex[Array, "*batch time"], variance: Float[Array, "*batch #time"]
) -> PerState:
    """Each noise state's probability, given the `look` r = i + CN(0, `variance`).

    For a Markov model this is one forward-backward pass.
    """
    variances = [variance + each for each in noise.impulse_variances]
    return noise.state_posterior(relative_likelihoods(squared_magnitude(look), variances))


def denoise(
    noise: NoiseModel,
    look: Complex[Array, "*batch time"],
    variance: Float[Array, "*batch #time"],
    levels: Levels | None = None,
) -> Shrinkage:
    """GAMP's (R9) and (R10) for the `look` r = i + CN(0, `variance`).

    The leakage of interference at these `levels` counts as a part of i.
    """
    if levels is not None:
        leakage = levels.leakage()
        own, rest = denoise(noise, look, variance + leakage), variance / (variance + leakage)
        leaked = leakage / (variance + leakage)
        return Shrinkage(leaked + rest * own.gain, rest * (leakage + rest * own.variance))
    gains = [each / (variance + each) for each in noise.impulse_variances]
    states = list(zip(state_weights(noise, look, variance), gains, strict=True))
    gain = total(weight * each for weight, each in states)
    doubt = total(weight * (each - gain) ** 2 for weight, each in states)
    return Shrinkage(gain, gain * variance + doubt * squared_magnitude(look))
