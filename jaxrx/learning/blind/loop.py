"""Blind EM on one pool of frames: receive, update, and repeat until the estimate converges."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxrx.common.numerics import dft, scale
from jaxrx.inference.combining import at_all_sensors, at_any_sensor
from jaxrx.inference.observation import Observation
from jaxrx.learning.blind.estimate import LEAST_BACKGROUND, BlindEstimate, blend, divergence
from jaxrx.learning.blind.rescaling import log_rescaling
from jaxrx.learning.blind.start import first_estimate
from jaxrx.learning.blind.update import Update, update
from jaxrx.noise import NoiseModel
from jaxrx.receivers import Reception, Status, TurboReceiver

_MOST_PASSES = 12
_TOLERANCE = 2e-3  # nats per sample that another pass would gain
_SURPRISE = 0.1  # nats per sample; the past is dropped if it describes a pool this badly
_CHANCE = 20  # nats that a fit may gain on any pool by chance
_WIDEST_RANGE = 1e8  # a frame whose peak is this far above or below the others' is not a signal


class _Progress(NamedTuple):
    estimate: BlindEstimate  # for the next pass; with no samples behind it, that pass starts afresh
    past: BlindEstimate
    has_converged: Bool[Array, ""]
    result: Any


def learn(
    receiver: TurboReceiver,
    observation: Observation,
    past: BlindEstimate,
    is_noise_given: bool,
    trace: bool,
) -> tuple[Reception, BlindEstimate]:
    """Receive the pool in `observation.samples`, and add what it teaches to the `past`.

    Frames that cannot be used are replaced by copies of the others, so no step needs a mask.
    """
    peaks = jnp.maximum(abs(observation.samples.real), abs(observation.samples.imag)).max(
        axis=(1, 2)
    )
    is_finite = jnp.isfinite(observation.samples).all(axis=(1, 2))
    unit = jnp.nan_to_num(jnp.nanmedian(jnp.where(is_finite & (peaks > 0), peaks, jnp.nan)), nan=1)
    weight = observation.weight
    is_silent = at_all_sensors(is_finite & (peaks / unit < 1 / _WIDEST_RANGE), weight)
    usable = at_all_sensors(is_finite & (peaks / unit < _WIDEST_RANGE), weight) & ~is_silent
    stand_ins = jnp.flatnonzero(usable, size=len(usable))[jnp.cumsum(~usable) % usable.sum()]
    rows = jnp.where(usable, jnp.arange(len(usable)), stand_ins)
    frames, weight = jax.tree.map(lambda leaf: leaf[rows], (observation.samples, weight))
    samples = scale(frames, 1 / unit)
    pool = replace(observation, samples=samples, tones=dft(samples), weight=weight)
    count = usable.sum() * frames[0].size * jnp.ones_like(unit)
    given = receiver.noise if is_noise_given else None

    def start() -> BlindEstimate:
        gain, noise = first_estimate(pool, unit, receiver.noise, is_noise_given)
        guess = BlindEstimate.of(noise, gain).amplified(unit)
        return replace(guess, noise=_trusted(guess.noise, given))

    @jax.jit
    def one_pass(state: _Progress) -> _Progress:
        is_fresh = state.estimate.samples == 0
        estimate = jax.lax.cond(
            at_any_sensor(is_fresh, weight),
            lambda: _choose(is_fresh, start(), state.estimate),
            lambda: state.estimate,
        )
        seen = _observe(pool, estimate.amplified(1 / unit))
        inference, history = receiver.infer(seen, trace)
        news = update(inference, count, keep_shape=is_noise_given)
        following = _advance(estimate, state.past, news, count, given)
        passes = state.estimate.passes + 1
        return following._replace(
            estimate=replace(following.estimate, passes=passes),
            result=(inference, history, estimate.gain),
        )

    def goes_on(state: _Progress) -> Array:
        return at_any_sensor(~state.has_converged & (state.estimate.passes < _MOST_PASSES), weight)

    past = replace(past, passes=jnp.zeros_like(past.passes))
    state = _Progress(past, past, ~usable.any(), None)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_pass, state).result)
    state = jax.lax.while_loop(
        goes_on, lambda state: one_pass(state._replace(result=None)), state._replace(result=blank)
    )
    inference, history, gain = state.result
    reception = _amplified(receiver.report(inference, history), gain)
    return _blanked(reception, usable, is_silent, receiver), state.estimate


def _observe(pool: Observation, estimate: BlindEstimate) -> Observation:
    """The pool in the units in which the gain is 1."""
    noise = estimate.amplified(1 / estimate.gain).noise
    noise = noise.scaled(jnp.maximum(LEAST_BACKGROUND / noise.background, 1))
    return replace(
        pool,
        samples=scale(pool.samples, 1 / estimate.gain),
        tones=scale(pool.tones, 1 / estimate.gain),
        noise=noise,
        background=noise.tone_background(pool.grid.tones),
    )


def _advance(
    used: BlindEstimate, past: BlindEstimate, news: Update, count: Array, given: NoiseModel | None
) -> _Progress:
    """Join the `news` of a pass to the `past`, and judge whether another pass would pay."""

    def relative(noise: NoiseModel) -> NoiseModel:
        return noise.scaled(1 / used.gain).scaled(1 / used.gain)

    old, given = relative(used.noise), None if given is None else relative(given)
    before = replace(past, noise=_choose(past.samples > 0, relative(past.noise), old))
    surprise = divergence(before.noise, _trusted(news.noise, given))
    restarts = (past.samples > 0) & ~(surprise < _SURPRISE + _CHANCE / count)
    noise = _trusted(blend(before, BlindEstimate.of(news.noise, samples=count)), given)
    # Dense constellations need a change of gain followed at once, unless chance explains it.
    share = jnp.maximum(count / (count + past.samples), 1 - 2 / (news.gain_worth * count + 1e-9))
    new = BlindEstimate.of(noise, news.gain**share, count + past.samples).amplified(used.gain)
    worth = divergence(old, noise) + news.gain_worth * share**2
    has_converged = ~restarts & ~(worth > _TOLERANCE + 1 / count)
    new, past = (
        replace(each, samples=each.samples * ~restarts)
        for each in (_choose(jnp.isfinite(worth), new, used), past)
    )
    return _Progress(new, past, has_converged, None)


def _trusted(noise: NoiseModel, given: NoiseModel | None) -> NoiseModel:
    """The `given` model, if there is one, but at the level of `noise` where that is far off."""
    if given is None:
        return noise
    gap = noise.log_steps[0] - given.log_steps[0]
    root = jnp.exp(log_rescaling(gap) / 2)
    return given.scaled(root).scaled(root)


def _choose(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda *leaves: jnp.where(condition, *leaves), chosen, other)


def _amplified(reception: Reception, gain: Float[Array, ""]) -> Reception:
    """The result with its estimates in the samples' units."""

    def amplify(part: Any) -> Any:
        return replace(part, channel=part.channel * gain, impulses=part.impulses * gain)

    if (trace := reception.trace) is not None:
        trace = replace(amplify(trace), impulse_variance=trace.impulse_variance * gain**2)
    return replace(amplify(reception), trace=trace)


def _blanked(
    reception: Reception, usable: Array, is_silent: Array, receiver: TurboReceiver
) -> Reception:
    """Erase the stand-ins' results: a silent frame says nothing, and any other is NON_FINITE."""

    def erase(leaf: Array, leading: int = 0) -> Array:
        shape = (-1, *[1] * (leaf.ndim - leading - 1))
        blank = jnp.where(is_silent, 0, jnp.nan if jnp.issubdtype(leaf.dtype, jnp.inexact) else 0)
        return jnp.where(usable.reshape(shape), leaf, blank.astype(leaf.dtype).reshape(shape))

    silent = Status.OK if receiver.link.code is None else Status.CHECKS_FAILED
    lost = jnp.where(is_silent, silent.value, Status.NON_FINITE.value)
    return replace(
        jax.tree.map(erase, replace(reception, trace=None)),
        status=jnp.where(usable, reception.status, lost.astype(reception.status.dtype)),
        trace=jax.tree.map(lambda leaf: erase(leaf, 1), reception.trace),
    )
