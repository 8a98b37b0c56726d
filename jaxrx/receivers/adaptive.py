"""The conventional receiver as built for man-made noise: it measures the noise as it comes."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrx.common.numerics import average, local_average, squared_magnitude
from jaxrx.inference.demapper import demap
from jaxrx.inference.ep import pilot_channel
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.inference.tone_factor import symbol_moments
from jaxrx.receivers.base import ModelReceiver
from jaxrx.receivers.reception import Reception, decide, report

_STEPS = 6
_DATA_WEIGHT = 0.3  # of a data tone's error beside that of a null or a pilot


class AdaptiveDFTReceiver(ModelReceiver):
    """Estimates the noise's variance on each tone of each OFDM symbol, and clips its LLRs.

    The estimate is EM's, from the nulls, the pilots and the soft decisions within `reach` tones on
    either side, and no less than what is typical of the OFDM symbol. No LLR exceeds the `limit`.
    Of the noise model it uses only the background, as the least variance.
    """

    reach: int = eqx.field(static=True, default=8)
    limit: float = eqx.field(static=True, default=8.0)

    def receive(self, observation: Observation, trace: bool = False) -> Reception:
        grid, least = observation.grid, observation.background
        observation = observation.with_interference_as_background()
        nothing = Belief(jnp.zeros_like(observation.tones), jnp.zeros(1))
        weights = jnp.where(grid.is_data, _DATA_WEIGHT, 1)

        def under(variance: Array) -> Tones:
            seen = replace(observation, background=variance)
            return Tones.of(seen, pilot_channel(seen, nothing), nothing)

        def improve(variance: Array, _: None) -> tuple[Array, None]:
            tones = under(variance)
            symbol, response = symbol_moments(tones, grid), tones.channel.mean
            error = squared_magnitude(tones.residual - symbol.mean * response)
            error += symbol.variance * squared_magnitude(response)
            error *= variance / tones.variance(grid.energy)  # the rest is the channel's error
            return self._around(error, weights, least), None

        # At first the unknown symbols count as noise, where no null is near to say otherwise.
        weights_at_first = jnp.where(grid.is_null, 1, 0.02)
        first = self._around(squared_magnitude(observation.tones), weights_at_first, least)
        tones = under(jax.lax.scan(improve, first, length=_STEPS)[0])
        demapping = demap(tones.select(grid))
        clipped = demapping._replace(llr=demapping.llr.clip(-self.limit, self.limit))
        return report(self.link, decide(self.link, clipped), tones.channel.mean, nothing.mean)

    def _around(self, error: Array, weights: Array, least: Array) -> Float[Array, "*batch tones"]:
        """The weighted mean of `error` under a triangle around each tone."""
        weighted, share = (local_average(each, self.reach) for each in (error * weights, weights))
        local = jnp.maximum(weighted / share, least)
        return jnp.maximum(local, 1 / average(1 / local))
