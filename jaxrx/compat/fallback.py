"""The fallback of jaxrx 0.1 in narrowband bursts, for the receivers and runs that it stored.

The noise model takes such a burst for white impulses, and cancelling them spreads its damage from a
few tones over all. So each OFDM symbol goes to the account that leaves the sparser noise: the
receiver's own, judged in time, or the conventional one, judged in frequency.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxrx.common.numerics import average, inverse_dft, scale, squared_magnitude
from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones

Beliefs = tuple[Belief, Belief]  # about the channel and the impulses

_MARGIN = 1.6  # over √N; in Gaussian noise, chance seldom parts the two costs by that much


def fall_back(observation: Observation, found: Beliefs, conventional: Beliefs) -> Beliefs:
    """For each OFDM symbol, the beliefs that were `found` or the `conventional` ones."""
    in_time = _cost(inverse_dft(_whitened_noise(observation, found)))
    in_frequency = _cost(_whitened_noise(observation, conventional))
    is_misled = in_time > in_frequency + _MARGIN / observation.grid.tones**0.5
    return jax.tree.map(lambda own, plain: jnp.where(is_misled, plain, own), found, conventional)


def _whitened_noise(observation: Observation, beliefs: Beliefs) -> Complex[Array, "*batch tones"]:
    """All that the decided symbols leave unexplained, relative to each tone's background."""
    grid, labels = observation.grid, demap(Tones.of(observation, *beliefs)).labels
    sent = jnp.where(grid.is_data, observation.constellation.modulate(labels), grid.known_symbols)
    return scale(observation.tones - sent * beliefs[0].mean, jax.lax.rsqrt(observation.background))


def _cost(noise: Complex[Array, "*batch n"]) -> Float[Array, "*batch 1"]:
    """Up to a factor, the negative log-likelihood under tails so heavy that they have no scale."""
    return average(jnp.log(1 + squared_magnitude(noise)))
