"""The prior of a channel that moves: a Doppler spectrum in time, and a delay profile."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrx.common.errors import InputError
from jaxrx.common.numerics import correlate, scale, squared_magnitude
from jaxrx.link.grid import Grid
from jaxrx.link.priors import kalman
from jaxrx.link.priors.algebra import cholesky
from jaxrx.link.priors.contract import ChannelPrior, Sites, Windows
from jaxrx.link.priors.scattering import Scattering, learn
from jaxrx.link.priors.stretches import Stretches, stretches

_FINE = 4  # delays in a sample, on the grid of the profile
_SPILL = 3  # samples by which filters and an error of timing lengthen a channel
_WHOLE_BAND = 13  # dimensions, up to which the band is one stretch
_LEAST_VARIANCE = 1e-5  # of a direction of the basis, against the strongest, for it to be kept
_UNFORESEEN = 0.1  # the share of the power that may lie outside the profile, before learning
_LEAST_LEAKAGE = 1e-4  # of the signal's power
# With more variance, the phase of an OFDM symbol without pilots counts as unknown. All its tones
# share the error, so their decisions would confirm it.
_PHASE_LIMIT = 0.02
_PACKET_OFFSET = 0.06  # tone spacings that synchronisation may leave of a frequency offset

_product = partial(jnp.einsum, precision="highest")


def _as_array(value: ArrayLike) -> Array:
    return jnp.asarray(value, float)


class DopplerPrior(ChannelPrior):
    """Gaussian taps that move, each with the same Doppler spectrum.

        E[H[s, k]·H[s′, k′]*] = ρ(t[s] − t[s′])·Σ profile[l]·exp(−j2π(k − k′)l/N)

    A Kalman smoother follows the response from one OFDM symbol to the next, in a time that is
    linear in the frame's symbols and tones. A spread of 0 is one channel for the frame, and a very
    large one a new channel for each symbol. What leaks between the tones counts as noise.

    Args:
        profile: the variance of each tap, as linear power.
        doppler_spread: twice the rms width of the spectrum, in cycles per sample; an array leaf.
        mean: the taps' part that does not move; None for Rayleigh fading.
        frequency_offset: the largest shift of the whole spectrum, in cycles per sample.
        learns: whether each frame's own spread and profile are learned, starting from these.
        leaks: False for taps that hold within each OFDM symbol.
        shares: array leaves that take the place of the profile's proportions, ``[taps]``.

    Raises:
        InputError: if the profile is missing or holds a negative power.
    """

    doppler_spread: Float[Array, ""] = eqx.field(default=0.0, converter=_as_array)
    frequency_offset: float = eqx.field(static=True, default=0.0, kw_only=True)
    learns: bool = eqx.field(static=True, default=True, kw_only=True)
    leaks: bool = eqx.field(static=True, default=True, kw_only=True)
    shares: Float[Array, " taps"] | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.profile is None:
            raise InputError("a channel that moves needs a power delay profile")

    def synchronised(self, windows: Windows) -> "DopplerPrior":
        return DopplerPrior(
            windows.any_delay(),
            self.doppler_spread * windows.step,
            frequency_offset=_PACKET_OFFSET / len(windows.bins),
            leaks=self.leaks,
        )

    def extrinsic(self, sites: Sites, grid: Grid, windows: Windows) -> tuple[Array, Array]:
        middle, profile = self._centred_profile(windows)
        used = tuple(np.flatnonzero(~grid.is_null).tolist())
        cut = stretches(windows.bins, used, 2 * middle + 1 + _SPILL, _WHOLE_BAND)
        delays = jnp.asarray([middle]) if windows.delays is None else windows.delays
        turns = jnp.exp(-2j * np.pi * np.array(windows.bins) / grid.tones * delays[..., None])
        precision, natural_mean = sites.only(windows.present)
        one_frame = partial(self._of_frame, cut, windows, profile)
        mean, variance = jnp.vectorize(one_frame, signature="(s,k),(s,k)->(s,k),(s,k)")(
            precision, correlate(natural_mean, turns)
        )
        return mean * turns, variance

    def _centred_profile(self, windows: Windows) -> tuple[float, Float[Array, " delays"]]:
        """The middle of the delays that paths may have, and the profile about it on a fine grid."""
        assert self.profile is not None
        last, size = len(self.profile) - 1, _FINE * len(windows.bins)
        shares = np.divide(self.profile, sum(self.profile)) if self.shares is None else self.shares
        if self.learns and not windows.is_synchronised:
            last = max(last, min(int(windows.prefix), 2 * last + 1))
        places = _FINE * np.arange(len(shares)) - _FINE * last // 2
        profile = jnp.zeros(size).at[places % size].add(shares)
        if self.learns:
            reach = min(_FINE * (last + _SPILL) // 2, (size - 1) // 2)
            share = 1.0 if windows.is_synchronised else _UNFORESEEN
            profile = (
                (profile * (1 - share))
                .at[np.arange(-reach, reach + 1)]
                .add(share / (2 * reach + 1))
            )
        return last / 2, profile * sum(self.profile)

    def _of_frame(
        self,
        cut: Stretches,
        windows: Windows,
        profile: Array,
        precision: Array,
        natural_mean: Array,
    ) -> tuple[Array, Array]:
        tones, times = len(windows.bins), np.array(windows.times)
        period = float(np.median(np.diff(times))) if len(times) > 1 else tones + windows.prefix
        found = Scattering(jnp.zeros(()), self.doppler_spread / 2 * period, profile)
        if self.learns or self.frequency_offset:
            in_band = _limited(
                Sites(precision[:, cut.band], natural_mean[:, cut.band]), _LEAST_LEAKAGE
            )
            rows = np.round(times / period).astype(int)
            learned = learn(in_band, rows, found, self.frequency_offset * period)
            found = learned if self.learns else found._replace(offset=learned.offset)
        phase_variance = jnp.zeros((1, 1))
        if self.frequency_offset:
            share, phase_variance = _offset_error(
                Sites(precision, natural_mean), times * self.frequency_offset
            )
            found = found._replace(offset=found.offset * share)
        leakage = jnp.zeros(())
        if self.leaks:  # to second order, of a tone among many
            in_spacings = jnp.stack([found.offset, found.spread]) * tones / period
            leakage = jnp.minimum(np.pi**2 / 3 * (in_spacings**2).sum(), 1) * found.profile.sum()
        rotation = jnp.exp(2j * np.pi * found.offset * times / period)[:, None]
        sites = _limited(
            Sites(precision, correlate(natural_mean, rotation)), leakage + _LEAST_LEAKAGE
        )
        angles = 2 * np.pi * found.spread * np.diff(times) / period
        mean, variance = sites.divided_out(*_posterior(cut, found.profile, angles, sites))
        variance += leakage - squared_magnitude(mean) * jnp.expm1(-phase_variance)
        return scale(mean * rotation, jnp.exp(-phase_variance / 2)), variance


def _offset_error(
    sites: Sites, most_cycles: Float[np.ndarray, " symbols"]
) -> tuple[Float[Array, ""], Float[Array, "symbols 1"]]:
    """How far to trust an offset, and the variance that its error adds to each symbol's phase.

    With training symbols alone, the frame's end is unknown until its start has been detected.
    """
    precision, natural_mean = jax.lax.stop_gradient(sites)
    excess = (squared_magnitude(natural_mean) - precision) / (precision + 1e-3)
    snr = jnp.maximum(excess.sum(axis=-1), 0)
    lever = 2 * np.pi * (most_cycles - (snr * most_cycles).sum() / (snr.sum() + 1e-12))
    information = 2 * (snr * lever**2).sum()
    total = information + 3  # 1/3 is the variance of a uniform offset within ±1
    variance = lever[:, None] ** 2 / total
    return information / total, variance + (variance / _PHASE_LIMIT / (1 + snr[:, None])) ** 4


def _limited(sites: Sites, variance: ArrayLike) -> Sites:
    """With this much more noise on each."""
    factor = 1 / (1 + sites.precision * variance)
    return Sites(sites.precision * factor, scale(sites.natural_mean, factor))


def _posterior(cut: Stretches, profile: Array, angles: Array, sites: Sites) -> tuple[Array, Array]:
    """On each stretch, H = root·c with white c, where root·rootᴴ is the profile's covariance."""
    basis = cut.basis[:, cut.variances > _LEAST_VARIANCE * cut.variances.max()]
    seen = jnp.fft.fft(basis, len(profile), axis=0)  # each delay's response, in the basis
    covariance = _product("di,d,dj->ij", seen, profile, seen.conj())
    loading = 1e-6 * jnp.trace(covariance).real * np.eye(len(covariance))
    root = _product("ti,ij->tj", basis.astype(seen.dtype), cholesky(covariance + loading))
    outer = root.conj()[:, :, None] * root[:, None, :]
    precision, natural_mean = (each[:, cut.tones] for each in sites)
    information = jax.lax.complex(
        *(_product("swt,tij->wsij", precision, part) for part in (outer.real, outer.imag))
    )
    matched = _product("swt,ti->wsi", natural_mean, root.conj())
    means, covariances = jax.vmap(partial(kalman.smooth, angles))(information, matched)
    mean = _product("wsi,ti->swt", means, root)
    variance = _product("wsij,tij->swt", covariances, outer.conj()).real
    tones = sites.precision.shape[-1]
    return cut.joined(mean, tones), jnp.maximum(cut.joined(variance, tones), 0)
