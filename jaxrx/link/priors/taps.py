"""Gaussian taps that hold for a frame or for an OFDM symbol.

L taps give N tones by H = A·h, with A[k, l] = exp(−j2πkl/N).
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Inexact

from jaxrx.common.inversion import invert_positive
from jaxrx.common.limits import MAX_TAPS
from jaxrx.link.grid import Grid
from jaxrx.link.priors.contract import ChannelPrior, Sites, Windows
from jaxrx.link.priors.tracking import DriftPrior

_MOST_DIRECT_TAPS = 16  # up to here, real matrix products beat an FFT
_LOADING = 100  # in rounding errors; the taps that no tone observes must not look certain


class TapPrior(ChannelPrior):
    """Independent Gaussian taps, h[l] ~ CN(mean[l], profile[l]), that do not move.

    Their posterior has the precision diag(1/profile) + Aᴴ·diag(precision)·A, a diagonal plus a
    Toeplitz matrix, in which the OFDM symbols that share the taps add up their sites.

    Args:
        profile: the variance of each tap, as linear power; None if the channel is known.
        mean: the mean of each tap; None for Rayleigh fading.
        fades_by_symbol: whether each OFDM symbol has taps of its own, and not each frame.

    Raises:
        InputError: if there is neither a profile nor a mean, or a power is negative.
    """

    fades_by_symbol: bool = eqx.field(static=True, default=False, kw_only=True)

    @property
    def is_shared(self) -> bool:
        return not self.fades_by_symbol

    @property
    def suits_gamp(self) -> bool:
        return self.mean is None

    def synchronised(self, windows: Windows) -> ChannelPrior:
        taps = min(len(windows.any_delay()), MAX_TAPS)  # it takes the delays from the windows
        return DriftPrior((1 / taps,) * taps)

    def extrinsic(self, sites: Sites, grid: Grid, windows: Windows) -> tuple[Array, Array]:
        assert self.profile is not None
        taps, tones = len(self.profile), grid.tones
        lags, matched = (
            to_taps(each.sum(axis=-2, keepdims=True) if self.is_shared else each, taps)
            for each in sites
        )
        covariance = _covariance(self.profile, lags)
        mean = to_tones((covariance * matched[..., None, :]).sum(axis=-1), tones)
        flat = sum(self.profile)
        least = flat / (1 + flat * lags[..., :1].real)  # reached if the channel is flat
        variance = jnp.maximum(to_tones(_diagonal_sums(covariance), tones).real, least)
        return sites.divided_out(mean, variance)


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
