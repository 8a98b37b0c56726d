"""The trials of `check_noise`. An evaluation also runs the first, on a source of a user's."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.common.reporting import Subject
from jaxrx.noise.models import NoiseModel
from jaxrx.noise.source import Noise

_DRAWS, _LENGTH = 64, 2048
_SECOND_TRY = 32  # times as many draws
_FACTOR = 100.0
_LEAST_TOLERANCE = 0.05  # of the measured power, besides five standard errors


def check_source(noise: Noise) -> None:
    """Try `power`, `scaled` and `draw`."""
    subject = Subject.of(noise, Noise)
    with subject.trying("power"):
        power = float(noise.power)
    subject.require(0 < power < math.inf, f"power is {power}; it must be positive and finite")
    with subject.trying("scaled, with a traced factor,"):
        louder = eqx.filter_jit(type(noise).scaled)(noise, jnp.asarray(_FACTOR))
    subject.require(
        math.isclose(louder.power, _FACTOR * power, rel_tol=1e-3),
        f"scaled({_FACTOR:g}) multiplies power by {float(louder.power) / power:.4g}",
    )
    length = min(_LENGTH, noise.recording_length or _LENGTH)
    with subject.trying("draw, under jit and vmap,"):
        samples, loud = (np.asarray(_draws(each, length, jnp.array(0))) for each in (noise, louder))
    subject.require(
        samples.shape[1:] == (*filter(None, [noise.sensors]), length) and np.iscomplexobj(samples),
        f"draw(key, {length}) gives {samples.dtype} of shape {samples.shape[1:]}; "
        "it must give so many complex samples",
    )
    subject.require(np.isfinite(samples).all(), "draw gives samples that are NaN or infinite")
    subject.require(
        (samples != samples[0]).any(),
        "draw gives the same samples for every key; take all randomness from the key",
    )
    subject.require(
        np.allclose(loud, samples * _FACTOR**0.5, rtol=1e-3, atol=1e-3 * (_FACTOR * power) ** 0.5),
        f"after scaled({_FACTOR:g}), the same key does not give samples {_FACTOR**0.5:g} times "
        "as large; the factor is one of power, and all randomness must come from the key",
    )
    measured, is_right = _measured_power(noise, samples)
    if not is_right:  # perhaps only because rare impulses hold most of it
        more = [_draws(noise, length, jnp.array(seed)) for seed in range(1, _SECOND_TRY + 1)]
        measured, is_right = _measured_power(noise, np.concatenate(more))
    subject.require(
        is_right,
        f"power is {power:.4g}, but the samples have {measured:.4g}, so every SNR would be wrong",
    )


def _measured_power(noise: Noise, samples: np.ndarray) -> tuple[float, bool]:
    """The power of the draws, and whether chance explains how far it is from the stated one."""
    powers = np.square(abs(samples), dtype=float) / float(noise.power)
    if noise.has_finite_power:
        means = powers.reshape(len(powers), -1).mean(axis=1)
    else:
        means = np.exp(np.euler_gamma + np.log(powers).reshape(len(powers), -1).mean(axis=1))
    error = means.std() / len(means) ** 0.5
    if isinstance(noise, NoiseModel) and noise.has_finite_power:  # it foresees its rarest states
        fourth = 2 * (noise.probabilities * (noise.variances / noise.power) ** 2).sum()
        error = max(error, (float(fourth) / powers.size) ** 0.5)
    return means.mean() * float(noise.power), abs(means.mean() - 1) <= _LEAST_TOLERANCE + 5 * error


def check_denoiser(noise: NoiseModel) -> None:
    """Try `denoise`."""
    subject = Subject.of(noise, Noise)
    random = np.random.default_rng(0)
    sizes = random.choice(np.sqrt(np.asarray(noise.variances)), (3, 2, 64))
    seen = jnp.asarray(random.normal(size=(*sizes.shape, 2)) @ [1, 1j] * sizes, complex)
    variance = jnp.full((3, 2, 1), 2 * noise.background)
    with subject.trying("denoise, on a batch and under jit,"):
        gain, spread = map(np.asarray, _denoise(noise, seen, variance))
    subject.require(
        gain.shape == spread.shape == seen.shape,
        f"denoise gives the shapes {gain.shape} and {spread.shape} for samples of shape "
        f"{seen.shape}; both must be that of the samples",
    )
    subject.require(
        np.isrealobj(gain) and np.isrealobj(spread),
        "denoise gives complex values; return the real gain that turns r into the mean, and the "
        "variance",
    )
    subject.require(
        np.isfinite(gain).all() and np.isfinite(spread).all() and (spread >= 0).all(),
        "denoise gives a gain or a variance that is not finite, or a negative variance",
    )
    beside_others = _denoise(noise, seen.at[1:].multiply(3), variance)[0]
    subject.require(
        np.allclose(beside_others[0], gain[0], atol=1e-4),
        "denoise mixes the frames of a batch; work along the last axis alone",
    )
    scaled = _denoise(noise.scaled(_FACTOR), seen * _FACTOR**0.5, variance * _FACTOR)
    subject.require(
        np.allclose(scaled[0], gain, atol=1e-2)
        and np.allclose(scaled[1] / _FACTOR, spread, rtol=0.05, atol=0.05 * noise.background),
        "denoise changes with the unit of the samples; measure powers against its `variance` or "
        "the model's `background`",
    )


@eqx.filter_jit
def _draws(noise: Noise, length: int, seed: jax.Array) -> jax.Array:
    keys = jax.random.split(jax.random.key(seed), _DRAWS)
    return jax.vmap(lambda key: noise.draw(key, length).samples)(keys)


@eqx.filter_jit
def _denoise(noise: NoiseModel, seen: jax.Array, variance: jax.Array) -> tuple[jax.Array, ...]:
    return noise.denoise(seen, variance)
