"""From one pass of the receiver to better parameters. The gain that it assumed is 1 here.

The pseudo-observation of the impulses, r = i + CN(0, vr), is itself a mixture, with the variances
vr + γ(k). Fitting that mixture costs no further pass. Its narrowest state measures the true vr,
and the background is scaled by the same factor, which gets there in a few passes where plain EM,
held back by the unknown symbols, takes tens.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrx.common.numerics import correlate, squared_magnitude, total
from jaxrx.inference.ep import pseudo_observation
from jaxrx.inference.phase import LocalNoise
from jaxrx.inference.tone_factor import Message, tone_factor
from jaxrx.learning.blind.estimate import (
    LEAST_BACKGROUND,
    expected_statistics,
    parameters_of,
    with_parameters,
)
from jaxrx.learning.em.interference import improve_interference
from jaxrx.learning.em.m_step import Parameters, Statistics, maximise, step_gain
from jaxrx.noise import NoiseModel, markov
from jaxrx.noise.models import relative_likelihoods
from jaxrx.receivers.turbo import Inference

_MOST_STEPS = 8  # of EM on one pseudo-observation
_STEP_TOLERANCE = 2e-4  # nats per sample
_PRIOR_SAMPLES = 16  # of the model so far, which steady a fit to a single frame
_LEAST_STATE_RATIO = 2.0  # states that merged would never part again
_CALM = 0.5
_MOST_GAIN_STEP = 2.0
_MOST_SPECTRUM_STEP = 30.0


class Update(NamedTuple):
    """New parameters, and the log-likelihood per sample that the change of gain is worth."""

    noise: NoiseModel
    gain: Float[Array, ""]
    gain_worth: Float[Array, ""]


class _PseudoObservation(NamedTuple):
    power: Float[Array, "frames symbols time"]  # |r|²
    spread: Float[Array, "frames symbols #time"]  # vr/γ0
    samples: Float[Array, ""]  # distinct ones


def update(inference: Inference, samples: Float[Array, ""], keep_shape: bool) -> Update:
    """Learn from this many distinct `samples`. With `keep_shape`, only the noise's level moves."""
    observation, channel, impulses, _ = inference
    messages = tone_factor(observation, channel, impulses)
    observed, variance = pseudo_observation(observation, impulses, messages)
    noise, levels = observation.noise, messages.levels
    variance += 0 if levels is None else levels.leakage()
    seen = _PseudoObservation(squared_magnitude(observed), variance / noise.background, samples)
    if isinstance(noise, LocalNoise):  # periodic noise is always given, so only its level moves
        parameters = parameters_of(noise.stationary.scaled(_typical_level(noise, seen)))
        noise = noise.stationary
    else:
        parameters = _fit(noise, seen, keep_shape)
    level = parameters.variances[0] / noise.background
    # Scores taken under the wrong level mislead the gain, and under the wrong gain the spectrum.
    if observation.channel.is_known:
        gain, information = _known_gain(inference, messages.channel)
    else:
        gain, information = _fading_gain(inference)
    gain = jnp.clip(gain, 1 / _MOST_GAIN_STEP, _MOST_GAIN_STEP) ** _calm(level)
    if keep_shape:
        noise = noise.scaled(level)
    else:
        step = _spectrum_step(inference, messages.impulses, samples)
        noise = _recoloured(noise, parameters, step * _calm(level) * _calm(gain**4))
        if levels is not None and noise.interference is not None:
            share = samples / observed.size
            interference = improve_interference(noise.interference, levels, share, noise.background)
            noise = noise.with_interference(interference)
    return Update(noise, gain, information * jnp.log(gain) ** 2)


def _calm(factor: Float[Array, ""]) -> Float[Array, ""]:
    """Near 1 for a change by less than half, and near 0 for one by much more."""
    return 1 / (1 + (jnp.log(factor) / _CALM) ** 4)


def _fit(noise: NoiseModel, observed: _PseudoObservation, keep_shape: bool) -> Parameters:
    """EM on the pseudo-observation, until it slows down."""
    start, samples = parameters_of(noise), observed.samples
    prior = expected_statistics(noise, _PRIOR_SAMPLES).counts + 0.01
    level = _typical_level(noise, observed)

    def constrained(new: Parameters) -> Parameters:
        background = jnp.maximum(new.variances[0], LEAST_BACKGROUND)
        if keep_shape:
            return start._replace(variances=start.variances * (background / noise.background))
        ladder = _LEAST_STATE_RATIO ** np.arange(noise.states)
        rungs = jax.lax.cummax(new.variances.at[0].set(background) / ladder)
        return new._replace(variances=rungs * ladder)

    def step(state: tuple[Parameters, Array, Array]) -> tuple[Parameters, Array, Array]:
        old, _, count = state
        counts, variances = _expect(observed, old, noise.probabilities)
        occupancy = Statistics(counts + prior, variances).occupancy
        statistics = Statistics(counts + prior, occupancy * variances)
        new = constrained(maximise(statistics, old, 0))
        return new, step_gain(statistics, old, new), count + 1

    def goes_on(state: tuple[Parameters, Array, Array]) -> Array:
        return (state[1] > _STEP_TOLERANCE * samples) & (state[2] < _MOST_STEPS)

    first = constrained(start._replace(variances=start.variances + (level - 1) * noise.background))
    state = first, jnp.full_like(samples, jnp.inf), jnp.array(0)
    return jax.lax.while_loop(goes_on, step, state)[0]


def _typical_level(noise: NoiseModel, observed: _PseudoObservation) -> Float[Array, ""]:
    """The factor on vr that matches the mean of log|r|², so that state 0 takes most samples."""
    ratio = observed.power / (observed.spread * noise.background)
    seen = jnp.log(ratio + 1e-12).mean() + np.euler_gamma
    states = zip(noise.probabilities, noise.impulse_variances, strict=True)
    expected = total(
        p * jnp.log1p(v / (observed.spread * noise.background)) for p, v in states
    ).mean()
    return jnp.exp(seen - expected)


def _expect(
    observed: _PseudoObservation, old: Parameters, initial: Array
) -> tuple[Array, Float[Array, " states"]]:
    """The expected counts, and each state's variance after a step of Fisher scoring.

    The posteriors and counts are the derivatives of the log-evidence.
    """
    background, share = old.variances[0], observed.samples / observed.power.size
    totals = [observed.spread * background + (each - background) for each in old.variances]
    likelihoods = relative_likelihoods(observed.power, totals)

    def evidence(likelihoods: markov.PerState, weights: Array) -> Array:
        if weights.ndim == 1:
            mixed = total(p * each for p, each in zip(weights, likelihoods, strict=True))
            return jnp.log(mixed).sum() * share
        return markov.log_evidence(likelihoods, initial, weights).sum() * share

    slopes, counts = jax.grad(evidence, (0, 1))(likelihoods, old.weights)
    factors = []
    for state, (slope, likelihood, spread) in enumerate(
        zip(slopes, likelihoods, totals, strict=True)
    ):
        reach = old.variances[state] / spread if state else 1.0  # ∂log total / ∂log variance
        posterior = slope * likelihood * reach
        score = (posterior * (observed.power / spread - 1)).sum()
        factors.append(jnp.maximum(1 + score / ((posterior * reach).sum() + 1), 0.01))
    return counts * old.weights, old.variances * jnp.stack(factors)


def _spectrum_step(
    inference: Inference, message: Message, samples: Array
) -> Float[Array, " tones"]:
    """The log of a factor on each tone's background, shrunk to zero where chance explains it."""
    observation, channel, impulses, _ = inference
    variance = observation.background + impulses.variance
    share = observation.background / (variance + observation.grid.energy * channel.variance)
    scores = (squared_magnitude(message.score) - message.precision) * observation.background
    information = (share**2).mean(axis=(0, 1))
    step = scores.mean(axis=(0, 1)) / information
    step = (1 + step) / jnp.maximum(1 + scores.mean() / information.mean(), 1e-3) - 1
    step = jnp.log(jnp.clip(1 + step, 1 / _MOST_SPECTRUM_STEP, _MOST_SPECTRUM_STEP))
    symbols = samples / len(step)
    chance = (1 + 6 / symbols) / (symbols * information)
    surprise = step**2 / chance + 1e-9
    together = 1 - (1 + 5 / len(step) ** 0.5) / surprise.mean()
    return step * jnp.maximum(jnp.maximum(together, 1 - 20 / surprise), 0)


def _recoloured(noise: NoiseModel, parameters: Parameters, step: Array) -> NoiseModel:
    """The model with these parameters, and its background times exp(`step`) on each tone."""
    assert noise.spectrum is not None
    spectrum = noise.spectrum * jnp.exp(step)
    spectrum = jnp.maximum(spectrum, 1e-6 * spectrum.mean())
    variances = parameters.variances + parameters.variances[0] * (spectrum.mean() - 1)
    return with_parameters(noise, parameters._replace(variances=variances), spectrum)


def _known_gain(inference: Inference, message: Message) -> tuple[Array, Array]:
    """Newton's step on the amplitude of a known channel, which is never shorter than EM's.

    Either estimate of the curvature can be too small, so the larger one counts.
    """
    observation, channel, impulses, _ = inference
    score, gains = correlate(message.score, channel.mean).real, squared_magnitude(channel.mean)
    complete = gains * observation.grid.energy / (observation.background + impulses.variance)
    curvature = jnp.maximum(jnp.mean(2 * score**2), jnp.mean(gains * message.precision))
    curvature = jnp.minimum(curvature, jnp.mean(complete)) + 1e-9
    return 1 + jnp.mean(score) / curvature, curvature


def _fading_gain(inference: Inference) -> tuple[Array, Array]:
    """MacKay's update: the estimate's power over the share of the prior that was resolved."""
    observation, channel, _, _ = inference
    used = observation.grid.is_data | observation.grid.is_pilot
    resolved = jnp.mean(jnp.maximum(1 - channel.variance, 1e-6) * used)
    gain = jnp.sqrt(jnp.mean(squared_magnitude(channel.mean) * used) / resolved)
    sharing = observation.grid.symbols if observation.channel.is_shared else 1
    return gain, 2 * resolved * len(observation.fading) / (sharing * observation.grid.tones)
