"""A model with its probabilities and variances worked out, for use inside a loop.

XLA leaves in a loop's body whatever is written there, and compiles every small step from the
leaves to these values, and its derivative, as a kernel of its own.
"""

from typing import NamedTuple

from jaxtyping import Array, Float

from jaxrx.noise.models import GaussianMixture, MarkovNoise, NoiseModel

_INFERENCE = (
    *("denoise", "state_posterior", "probabilities", "transition", "is_periodic"),
    *("variances", "background", "impulse_variances", "impulse_power"),
)


class _Tables(NamedTuple):
    probabilities: Float[Array, " states"]
    impulse_variances: Float[Array, " states"]
    transition: Float[Array, "states states"] | None


class _Tabulated(NoiseModel):
    tables: _Tables

    def __init__(self, source: NoiseModel) -> None:
        self.log_steps, self.logits = source.log_steps, source.logits
        self.spectrum, self.interference = source.spectrum, source.interference
        self.tables = _Tables(source.probabilities, source.impulse_variances, source.transition)

    @property
    def probabilities(self) -> Float[Array, " states"]:
        return self.tables.probabilities

    @property
    def impulse_variances(self) -> Float[Array, " states"]:
        return self.tables.impulse_variances


class _Mixture(_Tabulated, GaussianMixture):
    __init__ = _Tabulated.__init__


class _Markov(_Tabulated, MarkovNoise):
    __init__ = _Tabulated.__init__

    @property
    def transition(self) -> Float[Array, "states states"]:
        assert self.tables.transition is not None
        return self.tables.transition


def tabulated(noise: NoiseModel) -> NoiseModel:
    """A model that infers as `noise` does, but must not be scaled.

    One that infers in a way of its own stays as it is.
    """
    for plain, kind in ((GaussianMixture, _Mixture), (MarkovNoise, _Markov)):
        if all(getattr(type(noise), name) is getattr(plain, name) for name in _INFERENCE):
            return kind(noise)
    return noise
