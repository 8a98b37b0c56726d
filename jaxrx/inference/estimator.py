"""The interface of the parts that plug into the turbo loop."""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrx.common.numerics import average
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.schedule import Steps
from jaxrx.inference.tone_factor import ToneMessages, tone_factor


class State(NamedTuple):
    """An estimator's current `belief`, and whatever else it keeps between steps."""

    belief: Belief
    memory: Any = None


class Estimator(eqx.Module):
    """Estimates the channel or the impulses from the tones that it `sees`, less the `ignored` bins.

    It sees "all" tones, the "known" ones (all but the data tones), or the "nulls".
    """

    ignored: tuple[int, ...] = eqx.field(static=True, default=())
    sees: str = eqx.field(static=True, default="all")

    @property
    def finds_outliers(self) -> bool:
        """Whether it can erase the tones whose noise the model does not foresee."""
        return False

    @abstractmethod
    def start(self, observation: Observation) -> State:
        """The state before the first step."""

    @abstractmethod
    def step(self, observation: Observation, state: State, other: Belief, step: Steps) -> State:
        """One iteration, given the `other` estimator's belief."""

    def with_found_noise(self, observation: Observation, state: State) -> Observation:
        """The observation for the other estimator, which need not find the interference again."""
        return observation

    def for_decoder(self, observation: Observation, *beliefs: Belief) -> Observation:
        """The observation that the decoder's LLRs come from, under these `beliefs`."""
        return observation

    def used(self, observation: Observation) -> np.ndarray:
        """True on the tones that this estimator uses."""
        grid = observation.grid
        seen: Any = {"all": True, "known": ~grid.is_data, "nulls": grid.is_null}[self.sees]
        return ~np.isin(np.arange(grid.tones), self.ignored) & seen

    def weights(self, observation: Observation, step: Steps) -> Float[Array, "*symbols tones"]:
        """How much each tone counts in this step."""
        return jnp.where(observation.grid.is_data, step.data_weight, 1) * self.used(observation)

    def messages(
        self, observation: Observation, channel: Belief, impulses: Belief, step: Steps
    ) -> ToneMessages:
        """The tone factor's messages, as much as they count in this step."""
        return tone_factor(observation, channel, impulses).weighted(self.weights(observation, step))


def damp(new: Any, old: Any, damping: ArrayLike) -> Any:
    """Move every leaf from `old` towards `new`; a damping of 1 goes all the way."""

    def blend(fresh: Array, stale: Array) -> Array:
        if jnp.iscomplexobj(fresh):
            return jax.lax.complex(blend(fresh.real, stale.real), blend(fresh.imag, stale.imag))
        return damping * fresh + (1 - damping) * stale

    return jax.tree.map(blend, new, old)


def mean_precision(
    messages: ToneMessages, observation: Observation, impulses: Belief
) -> Float[Array, "*batch 1"]:
    """The mean of τI, floored: under a mixture of symbols it can be negative."""
    variance = observation.background.mean(axis=-1, keepdims=True) + impulses.variance
    if (levels := messages.levels) is None:
        least = 0.02 / variance
    else:
        least = 0.05 * average(1 / (variance + levels.effective()))
    return jnp.maximum(average(messages.impulses.precision), least)
