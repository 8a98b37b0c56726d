"""Linear algebra between a channel's L taps and its N tones: H = A·h, A[k, l] = exp(−j2πkl/N)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jaxrx.common.numerics import difference, scale
from jaxrx.inference.inversion import invert_positive
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.tracking import track
from jaxrx.link.drift import DriftingChannel

_MOST_DIRECT_TAPS = 16  # up to here, real matrix products beat an FFT
_LOADING = 100  # in rounding errors; the taps that no tone observes must not look certain


def to_tones(taps: Complex[Array, "*batch taps"], tones: int) -> Complex[Array, "*batch tones"]:
    """A·h."""
    if taps.shape[-1] > _MOST_DIRECT_TAPS:
        return jnp.fft.fft(taps, tones)
    parts = jnp.concatenate([taps.real, taps.imag], axis=-1)
    real, imaginary = _real_forms(taps.shape[-1], tones)
    return jax.lax.complex(_product(parts, real), _product(parts, imaginary))


def to_taps(values: Inexact[Array, "*batch tones"], taps: int) -> Complex[Array, "*batch taps"]:
    """Aᴴ·values."""
    if taps > _MOST_DIRECT_TAPS:
        return jnp.fft.ifft(values)[..., :taps] * values.shape[-1]
    real, imaginary = _real_forms(taps, values.shape[-1])
    parts = _product(values.real, real.T)
    if jnp.iscomplexobj(values):
        parts += _product(values.imag, imaginary.T)
    return jax.lax.complex(parts[..., :taps], parts[..., taps:])


def smooth(
    observation: Observation,
    precision: Float[Array, "*#batch tones"],
    natural_mean: Complex[Array, "*batch tones"],
) -> Belief:
    """What the other tones say about each tone, given a Gaussian site on every one of them.

    The taps' posterior has the precision diag(1/profile) + Aᴴ·diag(precision)·A, a diagonal plus
    a Toeplitz matrix, in which the OFDM symbols that share the taps add up their sites. Each
    tone's own site is then divided out.
    """
    if isinstance(channel := observation.channel, DriftingChannel):
        present = channel.present[..., None]
        precision = jnp.broadcast_to(precision * present, natural_mean.shape)
        natural_mean = scale(natural_mean, present)
        posterior, doubt = track(channel, observation.grid, precision, natural_mean)
        belief = leave_out(posterior, precision, natural_mean)
        return Belief(belief.mean, belief.variance + doubt)
    profile = observation.fading
    taps, tones = len(profile), precision.shape[-1]
    lags = to_taps(observation.pooled(precision), taps)
    covariance = _covariance(profile, lags)
    matched = to_taps(observation.pooled(natural_mean), taps)
    mean = to_tones((covariance * matched[..., None, :]).sum(axis=-1), tones)
    least = 1 / (1 + lags[..., :1].real)  # reached if the channel is flat
    variance = jnp.maximum(to_tones(_diagonal_sums(covariance), tones).real, least)
    return leave_out(Belief(mean, variance), precision, natural_mean)


def leave_out(posterior: Belief, precision: Array, natural_mean: Array) -> Belief:
    """The `posterior` of each tone, with its own site divided out."""
    mean, variance = posterior.mean, posterior.variance
    boost = 1 / jnp.maximum(1 - precision * variance, 1e-3)
    return Belief(scale(difference(mean, scale(natural_mean, variance)), boost), variance * boost)


def _covariance(
    profile: tuple[float, ...], lags: Complex[Array, "*batch taps"]
) -> Complex[Array, "*batch taps taps"]:
    delay = np.subtract.outer(*[np.arange(len(profile))] * 2)
    toeplitz = jnp.where(delay >= 0, lags[..., abs(delay)], lags[..., abs(delay)].conj())
    identity, prior = np.eye(len(profile)), np.sqrt(np.outer(profile, profile))
    loading = 1 + _LOADING * jnp.finfo(lags.dtype).eps * identity
    return invert_positive(identity + toeplitz * (prior * loading)) * prior


def _diagonal_sums(matrix: Complex[Array, "*batch taps taps"]) -> Complex[Array, "*batch taps"]:
    """d such that diag(A·matrix·Aᴴ) = Re(A·d), for a Hermitian matrix."""
    taps = matrix.shape[-1]
    lag, column = np.ogrid[:taps, :taps]
    count = np.where(lag + column < taps, 1.0 + (lag > 0), 0.0)
    return (matrix[..., (lag + column) % taps, column] * count).sum(axis=-1)


def _real_forms(taps: int, tones: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that take [Re h, Im h] to Re H and to Im H."""
    rows = np.exp(-2j * np.pi * np.outer(np.arange(taps), np.arange(tones)) / tones)
    both = np.concatenate([rows, 1j * rows])
    return both.real, both.imag


def _product(values: Array, matrix: np.ndarray) -> Array:
    return jnp.matmul(values, jnp.asarray(matrix, values.dtype), precision="highest")
