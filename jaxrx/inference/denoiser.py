"""The impulses' prior: what a noisy look at each time sample says about its impulse."""

from typing import NamedTuple

from jaxtyping import Array, Complex, Float

from jaxrx.noise import NoiseModel
from jaxrx.noise.models import relative_likelihoods
from jaxrx.numerics import squared_magnitude, total


class Shrinkage(NamedTuple):
    """The posterior of the impulses: its mean is `gain`·r."""

    gain: Float[Array, "*batch time"]
    variance: Float[Array, "*batch time"]


def denoise(
    noise: NoiseModel, look: Complex[Array, "*batch time"], variance: Float[Array, "*batch #time"]
) -> Shrinkage:
    """GAMP's (R9) and (R10) for `look` r = i + CN(0, `variance`).

    A Markov model's state probabilities come from one forward-backward pass.
    """
    power, impulses = squared_magnitude(look), list(noise.impulse_variances)
    weights = noise.state_posterior(relative_likelihoods(power, [variance + v for v in impulses]))
    states = [(weight, v / (variance + v)) for weight, v in zip(weights, impulses, strict=True)]
    gain = total(weight * each for weight, each in states)
    doubt = total(weight * (each - gain) ** 2 for weight, each in states)
    return Shrinkage(gain, gain * variance + doubt * power)
