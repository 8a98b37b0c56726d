"""The contract of a noise source, and of a noise model's denoiser."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.noise import Noise, NoiseModel

_DRAWS, _LENGTH = 64, 2048
_FACTOR = 100.0
_LEAST_TOLERANCE = 0.05  # of the measured power, besides five standard errors


def check_noise(noise: Noise) -> None:
    """Try a noise of your own against all that simulations and receivers rely on.

    `draw` must compile, give finite complex samples that its key alone decides, and have the mean
    `power`. `scaled` must multiply both. A model's `denoise` must give a finite real gain and a
    variance of the right shapes, keep the frames of a batch apart, and work at any scale.

    Args:
        noise: A `Noise` or a `NoiseModel`.

    Raises:
        InputError: Saying which of these the noise breaks.

    >>> import jaxrx
    >>> check_noise(jaxrx.load_noise("awgn"))
    """
    if not isinstance(noise, Noise):
        raise InputError(f"a noise must subclass jaxrx.Noise, and {type(noise).__name__} does not")
    _check_source(noise)
    if isinstance(noise, NoiseModel):
        check_denoiser(noise)


def _check_source(noise: Noise) -> None:
    with _trying(noise, "power"):
        power = float(noise.power)
    _require(noise, 0 < power < math.inf, f"power is {power}; it must be positive and finite")
    with _trying(noise, "scaled, with a traced factor,"):
        louder = eqx.filter_jit(type(noise).scaled)(noise, jnp.asarray(_FACTOR))
    _require(
        noise,
        math.isclose(louder.power, _FACTOR * power, rel_tol=1e-3),
        f"scaled({_FACTOR:g}) multiplies power by {float(louder.power) / power:.4g}",
    )
    length = min(_LENGTH, noise.recording_length or _LENGTH)
    with _trying(noise, "draw, under jit and vmap,"):
        samples, loud = (np.asarray(_draws(each, length)) for each in (noise, louder))
    _require(
        noise,
        samples.shape == (_DRAWS, length) and np.iscomplexobj(samples),
        f"draw(key, {length}) gives {samples.dtype} of shape {samples.shape[1:]}; "
        "it must give so many complex samples",
    )
    _require(noise, np.isfinite(samples).all(), "draw gives samples that are NaN or infinite")
    _require(
        noise,
        (samples != samples[0]).any(),
        "draw gives the same samples for every key; take all randomness from the key",
    )
    _require(
        noise,
        np.allclose(loud, samples * _FACTOR**0.5, rtol=1e-3, atol=1e-3 * (_FACTOR * power) ** 0.5),
        f"after scaled({_FACTOR:g}), the same key does not give samples {_FACTOR**0.5:g} times "
        "as large; the factor is one of power, and all randomness must come from the key",
    )
    _check_power(noise, np.square(abs(samples), dtype=float) / power)


def _check_power(noise: Noise, powers: np.ndarray) -> None:
    """Rare impulses may hold most of the power and miss the draws, which a model can foresee."""
    if noise.has_finite_power:
        means, name = powers.mean(axis=1), "mean"
    else:
        means, name = np.exp(np.euler_gamma + np.log(powers).mean(axis=1)), "geometric"
    error = means.std() / _DRAWS**0.5
    if isinstance(noise, NoiseModel) and noise.has_finite_power:
        fourth = 2 * (noise.probabilities * (noise.variances / noise.power) ** 2).sum()
        error = max(error, (float(fourth) / powers.size) ** 0.5)
    _require(
        noise,
        abs(means.mean() - 1) <= _LEAST_TOLERANCE + 5 * error,
        f"power is {float(noise.power):.4g}, but the samples have the {name} power "
        f"{means.mean() * float(noise.power):.4g}, so every SNR would be wrong",
    )


def check_denoiser(noise: NoiseModel) -> None:
    """The part of `check_noise` that tries `denoise`."""
    random = np.random.default_rng(0)
    sizes = random.choice(np.sqrt(np.asarray(noise.variances)), (3, 2, 64))
    seen = jnp.asarray(random.normal(size=(*sizes.shape, 2)) @ [1, 1j] * sizes, complex)
    variance = jnp.full((3, 2, 1), 2 * noise.background)
    with _trying(noise, "denoise, on a batch and under jit,"):
        gain, spread = map(np.asarray, _denoise(noise, seen, variance))
    _require(
        noise,
        gain.shape == spread.shape == seen.shape,
        f"denoise gives the shapes {gain.shape} and {spread.shape} for samples of shape "
        f"{seen.shape}; both must be that of the samples",
    )
    _require(
        noise,
        np.isrealobj(gain) and np.isrealobj(spread),
        "denoise gives complex values; return the real gain that turns r into the mean, and the "
        "variance",
    )
    _require(
        noise,
        np.isfinite(gain).all() and np.isfinite(spread).all() and (spread >= 0).all(),
        "denoise gives a gain or a variance that is not finite, or a negative variance",
    )
    beside_others = _denoise(noise, seen.at[1:].multiply(3), variance)[0]
    _require(
        noise,
        np.allclose(beside_others[0], gain[0], atol=1e-4),
        "denoise mixes the frames of a batch; work along the last axis alone",
    )
    scaled = _denoise(noise.scaled(_FACTOR), seen * _FACTOR**0.5, variance * _FACTOR)
    _require(
        noise,
        np.allclose(scaled[0], gain, atol=1e-2)
        and np.allclose(scaled[1] / _FACTOR, spread, rtol=0.05, atol=0.05 * noise.background),
        "denoise changes with the unit of the samples; measure powers against its `variance` or "
        "the model's `background`",
    )


@eqx.filter_jit
def _draws(noise: Noise, length: int) -> jax.Array:
    keys = jax.random.split(jax.random.key(0), _DRAWS)
    return jax.vmap(lambda key: noise.draw(key, length).samples)(keys)


@eqx.filter_jit
def _denoise(noise: NoiseModel, seen: jax.Array, variance: jax.Array) -> tuple[jax.Array, ...]:
    return noise.denoise(seen, variance)


def _require(noise: Noise, holds: object, fault: str) -> None:
    if not holds:
        raise InputError(f"in the noise {type(noise).__name__}, {fault}")


@contextmanager
def _trying(noise: Noise, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"in the noise {type(noise).__name__}, {what} fails: {cause}") from error
