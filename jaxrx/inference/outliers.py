"""Noise that the model did not foresee: tones further from every symbol than chance allows.

Such a tone gets a larger variance, so it is erased and misleads neither the estimators nor the
decoder. A model with interference has a chain of levels over the tones already, and there the same
is done by one more level: see `levels.py`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrx.common.numerics import average, local_average
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones

# How many times the typical error a run of tones must have. The remains of impulses are uneven too,
# and reach half the first figure. An erasure costs the decoder less than it costs the estimators.
_FOR_ESTIMATORS, _FOR_DECODER = 20, 4
_SYMBOL_MISFIT = 2  # an OFDM symbol's mean |e|²/v that chance does not reach
_REACH = 3  # neighbours on either side, in the local mean


def outlier_variance(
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
