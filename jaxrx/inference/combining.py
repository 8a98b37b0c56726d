"""Where the sensors meet.

A receiver for several sensors is the one for a single sensor, mapped over them by `jax.vmap` along
the axis `SENSORS`. Each has its own channel, impulses and noise model. They share the symbols, so

    log λ(S) = log β(S) + Σ_m w_m·log CN(e_m; 0, v_m)

and every sensor's estimators get their messages under that λ. What follows from λ alone, such as
the decoder, does not depend on the sensor, and is computed once. The weight w is 1, unless a sensor
is dead or repeats another. It is None for a single sensor, which is not mapped.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxrx.common.kernels import stored
from jaxrx.common.numerics import total

SENSORS = "sensors"

Weight = Float[Array, "*#batch 1 1"] | None  # of this sensor, in each frame


def combined(log_likelihood: Array, weight: Weight) -> Array:
    """The weighted sum over the sensors, unrolled: as a reduction it is several times slower."""
    if weight is None:
        return log_likelihood
    return stored(total)(jax.lax.all_gather(log_likelihood * weight, SENSORS))


def at_any_sensor(holds: Bool[Array, "*shape"], weight: Weight) -> Bool[Array, "*shape"]:
    """Whether a condition holds at some sensor, so that all take the same branch."""
    return holds if weight is None else jax.lax.psum(holds.astype(jnp.int32), SENSORS) > 0


def at_all_sensors(holds: Bool[Array, "*shape"], weight: Weight) -> Bool[Array, "*shape"]:
    """Whether a condition holds at every sensor."""
    return holds if weight is None else ~at_any_sensor(~holds, weight)
