"""How the second release erased unforeseen noise on a coded link, for the runs that it began.

It widened the variance where neighbouring tones lay far from every symbol. Today the outlier level
of `inference/levels.py` does that for every model.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrx.common.numerics import average, local_average, squared_magnitude
from jaxrx.inference.ep import ImpulseEP, extrinsic_impulses, pseudo_observation
from jaxrx.inference.estimator import State, damp, mean_precision
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.schedule import Steps
from jaxrx.inference.symbols import Tones
from jaxrx.inference.tone_factor import ToneMessages

# How many times the typical error a run of tones must have. The remains of impulses are uneven too,
# and reach half the first figure. An erasure costs the decoder less than it costs the estimators.
_FOR_ESTIMATORS, _FOR_DECODER = 20, 4
_SYMBOL_MISFIT = 2  # an OFDM symbol's mean |e|²/v that chance does not reach
_REACH = 3  # neighbours on either side, in the local mean


class LocalOutlierEP(ImpulseEP):
    """`ImpulseEP` with that local test in the place of the outlier level."""

    @property
    def finds_outliers(self) -> bool:
        return False

    def start(self, observation: Observation) -> State:
        return State(observation.unknown_impulses(), jnp.zeros_like(observation.tones.real))

    def for_decoder(self, observation: Observation, *beliefs: Belief) -> Observation:
        added = _outlier_variance(observation, *beliefs, for_decoder=True)
        return observation.with_interference_as_background(added)

    def step(self, observation: Observation, state: State, other: Belief, step: Steps) -> State:
        added = _outlier_variance(observation, other, state.belief, for_decoder=False)
        observation = observation.with_interference_as_background(added)
        messages = self.messages(observation, other, state.belief, step)
        observed, variance = pseudo_observation(observation, state.belief, messages)
        variance = jnp.maximum(variance, _least_variance(observation, state.belief, messages))
        fresh = extrinsic_impulses(observation.noise, observed, variance, None)
        fresh = Belief(fresh.mean, fresh.variance * step.variance_scale)
        return State(damp(fresh, state.belief, step.damping), added)


def _least_variance(observation: Observation, impulses: Belief, messages: ToneMessages) -> Array:
    """A floor under the pseudo-observation's variance: a tenth of what the scores show it to be.

    In noise far beyond the model, EP would otherwise explain wrong symbols by impulses, and hand
    the decoder LLRs that are sure and wrong.
    """
    impulses = Belief(impulses.mean, average(impulses.variance))
    precision = mean_precision(messages, observation, impulses)
    shown = average(squared_magnitude(messages.impulses.score)) / precision / precision
    return 0.1 * (shown - impulses.variance)


def _outlier_variance(
    observation: Observation, channel: Belief, impulses: Belief, *, for_decoder: bool
) -> Float[Array, "*batch tones"]:
    """The variance to add to each tone's background.

    A narrow part lies where neighbouring tones misfit. A broad part lies on a whole OFDM symbol
    that misfits, and is only `for_decoder`: it may be impulses that are yet to be found.
    """
    tones, grid = Tones.of(observation, channel, impulses), observation.grid
    nearest, variance = tones.least_error(grid), tones.variance(grid.energy)
    nearby = local_average(nearest, _REACH)
    typical = jnp.maximum(1 / average(variance / (nearby + 1e-3 * variance)), 1)
    misfit = _FOR_DECODER if for_decoder else _FOR_ESTIMATORS
    narrow = 2 * jnp.maximum(nearby - misfit * typical * variance, 0)
    if not for_decoder:
        return narrow
    return narrow + 3 * variance * jnp.maximum(average(nearest / variance) - _SYMBOL_MISFIT, 0)
