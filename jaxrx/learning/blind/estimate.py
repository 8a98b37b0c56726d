"""What blind EM knows about the noise and the gain, and how two such estimates combine."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Integer

from jaxrx.learning.em.m_step import Parameters, Statistics, maximise, step_gain
from jaxrx.noise import NoiseModel

LEAST_BACKGROUND = 2e-7  # relative to the signal: noiseless samples end here


class BlindEstimate(eqx.Module):
    """The model samples = gain × the link's signal + noise, in the samples' own units.

    For several sensors the noise is a `SensorNoise`, and the others have the shape [sensors].

    Attributes:
        noise: the model.
        gain: a linear amplitude.
        samples: those that it rests on, after forgetting; with none it is a placeholder.
        passes: how often the receiver ran over the last pool.
    """

    noise: NoiseModel
    gain: Float[Array, ""]
    samples: Float[Array, ""]
    passes: Integer[Array, ""]

    @classmethod
    def of(cls, noise: NoiseModel, gain: ArrayLike = 1, samples: ArrayLike = 0) -> "BlindEstimate":
        """An estimate that no pass has worked on yet.

        Args:
            noise: the model, in the samples' units.
            gain: a linear amplitude.
            samples: how many it is to count for.

        Returns:
            A start for `BlindReceiver.track`.
        """
        gain, samples = (jnp.array(value, noise.log_steps.dtype) for value in (gain, samples))
        return cls(noise, gain, samples, jnp.zeros((), jnp.int32))

    def amplified(self, amplitude: Array) -> "BlindEstimate":
        """The estimate for samples times `amplitude`, whose square need not fit a float."""
        noise = self.noise.scaled(amplitude).scaled(amplitude)
        return replace(self, noise=noise, gain=self.gain * amplitude)


def parameters_of(noise: NoiseModel) -> Parameters:
    """The model as the M-step takes it."""
    return Parameters(noise.variances, noise.weights)


def with_parameters(noise: NoiseModel, new: Parameters, spectrum: Array | None) -> NoiseModel:
    """A model of the same kind as `noise`, with its interference."""
    return noise.with_parameters(*new, spectrum=spectrum)


def expected_statistics(noise: NoiseModel, samples: ArrayLike) -> Statistics:
    """What that many samples of the model hold on average."""
    occupancy = noise.probabilities * samples
    counts = occupancy if noise.transition is None else occupancy[:, None] * noise.transition
    return Statistics(counts, occupancy * noise.variances)


def blend(old: BlindEstimate, new: BlindEstimate) -> NoiseModel:
    """The noise model that the samples behind both estimates support together."""
    both = (expected_statistics(each.noise, each.samples) for each in (old, new))
    parameters = maximise(jax.tree.map(jnp.add, *both), parameters_of(new.noise), 0)
    spectrum, share = new.noise.spectrum, new.samples / (old.samples + new.samples)
    if spectrum is not None and old.noise.spectrum is not None:
        spectrum = share * spectrum + (1 - share) * old.noise.spectrum
    interference, before = new.noise.interference, old.noise.interference
    if interference is not None and before is not None:
        levels = jnp.expm1(
            share * jnp.log1p(interference.levels) + (1 - share) * jnp.log1p(before.levels)
        )
        interference = interference.with_pairs(
            levels, share * interference.pairs + (1 - share) * before.pairs
        )
    return with_parameters(new.noise, parameters, spectrum).with_interference(interference)


def divergence(old: NoiseModel, new: NoiseModel) -> Float[Array, ""]:
    """About what a sample of `new` loses in log-likelihood under `old`."""
    loss = step_gain(expected_statistics(new, 1), parameters_of(old), parameters_of(new))
    if (interference := new.interference) is not None and old.interference is not None:
        both = (
            Parameters(1 + each.levels, each.transition)
            for each in (old.interference, interference)
        )
        loss += step_gain(Statistics(interference.pairs, interference.levels), *both)
    if new.spectrum is None or old.spectrum is None:
        return loss
    return loss + (jnp.log(new.spectrum / old.spectrum) ** 2).mean() / 2
