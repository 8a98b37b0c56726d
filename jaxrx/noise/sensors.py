"""The noise of several sensors, each with a model of its own."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS, check_size
from jaxrx.noise.interference import Interference
from jaxrx.noise.models import GaussianMixture, MarkovNoise, NoiseModel
from jaxrx.noise.source import Noise, NoiseDraw
from jaxrx.noise.spectrum import resample
from jaxrx.noise.subclasses import refuse_own_prior


class SensorNoise(Noise):
    """A noise model for each sensor of a link, independent of the others.

    Simulations and receivers take it in the place of one model. Its `power` is the mean over the
    sensors, and scaling keeps their ratios. ``noise[i]`` is the model of sensor i.

    Args:
        models: one for each sensor, in its samples' units. Models of different shapes are padded to
            one. A periodic model among others is replaced by its stationary mixture.

    Raises:
        InputError: if one is no noise model, or priors of your own differ in shape.

    >>> quiet = GaussianMixture([1], [1])
    >>> float(SensorNoise([quiet, quiet.scaled(3)]).power)
    2.0
    """

    stacked: NoiseModel  # with the sensors as the first axis of every leaf

    def __init__(self, models: Sequence[NoiseModel]) -> None:
        models = list(models)
        check_size("the number of sensors", len(models), MAX_ARRAY_CHANNELS, least=2)
        for model in models:
            if not isinstance(model, NoiseModel):
                raise InputError(
                    f"each sensor needs a noise model, not a {type(model).__name__}; to replay a "
                    "recording, give NoiseReplay all its channels"
                )
        if len({_shape(model) for model in models}) > 1:
            models = _of_one_shape(models)
        self.stacked = _stacked(models)

    @classmethod
    def from_stacked(cls, stacked: NoiseModel) -> "SensorNoise":
        """From a `stacked` model, whose leaves have the sensors first, as `jax.vmap` gives."""
        noise = object.__new__(cls)  # as JAX does when it rebuilds a pytree
        object.__setattr__(noise, "stacked", stacked)
        return noise

    def __len__(self) -> int:
        return len(self.stacked.log_steps)

    def __getitem__(self, sensor: int) -> NoiseModel:
        index = range(len(self))[sensor]
        return jax.tree.map(lambda leaf: leaf[index] if eqx.is_array(leaf) else leaf, self.stacked)

    def each(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Map a function over the sensors.

        Args:
            function: takes one sensor's model, and then its part of each argument.
            *arguments: with the sensors as the first axis of every array.

        Returns:
            The results, with the sensors as the first axis.
        """
        return eqx.filter_vmap(function)(self.stacked, *arguments)

    @property
    def sensors(self) -> int:
        return len(self)

    @property
    def power(self) -> Float[Array, ""]:
        return self.each(lambda model: model.power).mean()

    @property
    def is_model(self) -> bool:
        return True

    @property
    def has_finite_power(self) -> bool:
        return self.stacked.has_finite_power

    @property
    def geometric_power(self) -> Float[Array, ""]:
        return jnp.exp(jnp.log(self.each(lambda model: model.geometric_power)).mean())

    @property
    def background(self) -> Float[Array, ""]:
        """The mean of the backgrounds' variances."""
        return self.each(lambda model: model.background).mean()

    def scaled(self, factor: ArrayLike) -> Self:
        """With `factor` times the power: one factor, or one for each sensor."""
        factors = jnp.broadcast_to(jnp.asarray(factor, float), len(self))
        stacked = self.each(lambda model, own: model.scaled(own), factors)
        return eqx.tree_at(lambda old: old.stacked, self, stacked)

    def memoryless(self) -> "SensorNoise":
        """The mixtures with the same marginal distributions."""
        return self.from_stacked(self.each(lambda model: model.memoryless()))

    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        """Samples of shape ``(sensors, length)``."""
        keys = jax.random.split(key, len(self))
        return self.each(lambda model, own: model.draw(own, length), keys)


def _shape(model: NoiseModel) -> Any:
    leaves, structure = jax.tree.flatten(model)
    return structure, tuple(map(np.shape, leaves))


def _stacked(models: list[NoiseModel]) -> NoiseModel:
    def stack(*leaves: Any) -> Any:
        return jnp.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0]

    return jax.tree.map(stack, *models)


def _of_one_shape(models: list[NoiseModel]) -> list[NoiseModel]:
    """The same noises, with as many states, bins and levels as the largest has."""
    for model in models:
        refuse_own_prior(model, "pad", "give every sensor a prior of one class and shape")
    models = [model.memoryless() if model.is_periodic else model for model in models]
    states = max(model.states for model in models)
    bins = max(0 if model.spectrum is None else len(model.spectrum) for model in models)
    has_memory = any(model.transition is not None for model in models)
    present = [model.interference for model in models if model.interference is not None]
    widest = max(present, key=lambda each: len(each.levels), default=None)

    def padded(model: NoiseModel) -> NoiseModel:
        more = (0, states - model.states)
        variances = np.pad(model.variances, more, "edge")
        spectrum = jnp.ones(1) if model.spectrum is None else model.spectrum
        others: dict[str, Any] = {
            "spectrum": resample(spectrum, bins) if bins else None,
            "interference": widest and _padded_interference(model.interference, widest),
        }
        if not has_memory:
            return GaussianMixture(variances, np.pad(model.probabilities, more), **others)
        rows = np.broadcast_to(model.weights, (model.states,) * 2)
        rows = np.pad(np.pad(rows, (more, (0, 0)), "edge"), ((0, 0), more))
        return MarkovNoise(variances, rows, **others)

    return list(map(padded, models))


def _padded_interference(own: Interference | None, widest: Interference) -> Interference:
    """With the levels that it lacks, which it never takes."""
    count = len(widest.levels)
    if own is None:
        return widest.with_pairs(widest.levels, jnp.zeros((count, count)).at[0, 0].set(1))
    more = (0, count - len(own.levels))
    pairs = own.probabilities[:, None] * own.transition_for(widest.tones)
    return widest.with_pairs(jnp.pad(own.levels, more, "edge"), jnp.pad(pairs, more))
