"""Channels that vary in time: Rayleigh paths with a Doppler spectrum, and a frequency offset."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_TAPS, check_size
from jaxrx.common.sampling import split, to_complex_normal, uniform_rows
from jaxrx.link.channel import Channel
from jaxrx.link.multipath import Multipath
from jaxrx.link.priors.contract import checked_profile
from jaxrx.link.priors.doppler import DopplerPrior

_SINUSOIDS = 128
_MOST_SHIFT = 0.005  # cycles per sample; `Channel` joins its draws by straight lines
# The frequency at each quantile of a spectrum, in units of its Doppler spread.
_SPECTRA = {
    "gaussian": lambda quantile: jax.scipy.special.ndtri(quantile) / 2,
    "jakes": lambda quantile: jnp.cos(np.pi * quantile) * 0.5**0.5,
}
# ITU-R F.1487: the delay in seconds between two equal paths, and the Doppler spread in Hz.
HF_CHANNELS = {
    "mid-latitude-quiet": (0.5e-3, 0.1),
    "mid-latitude-moderate": (1e-3, 0.5),
    "mid-latitude-disturbed": (2e-3, 1.0),
    "mid-latitude-disturbed-nvis": (7e-3, 1.0),
}


class FadingChannel(Channel):
    """Independent Rayleigh taps that move with a Doppler spectrum, as in Watterson's model.

    The Doppler spread is twice the spectrum's rms width, as in ITU-R F.1487. So Jakes's spectrum
    with the largest shift f has the spread √2·f. A receiver starts from the spread and the profile,
    and learns those of each frame. The leaves `doppler_spread` and `logits` are differentiable, in
    the simulation and in the receiver.

    Args:
        power_delay_profile: the mean power of each tap, linear; one tap for each sample.
        doppler_spread: in Hz.
        sample_rate: the link's, in Hz.
        doppler_spectrum: "gaussian" or "jakes".

    Raises:
        InputError: for a negative power or spread, or a spread above 0.5% of the sample rate.

    >>> channel = FadingChannel.named("mid-latitude-disturbed", sample_rate=8000)
    >>> len(channel.profile), float(channel.doppler_spread)
    (17, 1.0)
    """

    doppler_spread: Float[Array, ""]
    logits: Float[Array, " paths"]
    delays: tuple[float, ...] = eqx.field(static=True)  # of the paths, in seconds
    powers: tuple[float, ...] = eqx.field(static=True)  # as given; the logits move their shares
    sample_rate: float = eqx.field(static=True)
    doppler_spectrum: str = eqx.field(static=True)

    def __init__(
        self,
        power_delay_profile: Sequence[float],
        *,
        doppler_spread: float,
        sample_rate: float,
        doppler_spectrum: str = "gaussian",
    ) -> None:
        if doppler_spectrum not in _SPECTRA:
            raise unknown_choice("Doppler spectrum", doppler_spectrum, _SPECTRA)
        _check_shift("doppler_spread", doppler_spread, sample_rate)
        profile = np.array(checked_profile(power_delay_profile))
        self.delays = tuple((np.flatnonzero(profile) / sample_rate).tolist())
        self.powers = tuple(profile[profile > 0].tolist())
        self.doppler_spread = jnp.asarray(doppler_spread, float)
        self.logits = jnp.asarray(np.log(self.powers), float)
        self.sample_rate, self.doppler_spectrum = float(sample_rate), doppler_spectrum

    @classmethod
    def named(cls, name: str, *, sample_rate: float) -> Self:
        """A mid-latitude HF channel of ITU-R F.1487: two equal paths with a Gaussian spectrum.

        Args:
            name: "mid-latitude-" and then "quiet" (0.5 ms, 0.1 Hz), "moderate" (1 ms, 0.5 Hz),
                "disturbed" (2 ms, 1 Hz) or "disturbed-nvis" (7 ms, 1 Hz).
            sample_rate: the link's, in Hz. The delay is rounded to whole samples.

        Returns:
            The channel, with a gain of 1.

        Raises:
            InputError: for another name.
        """
        if name not in HF_CHANNELS:
            raise unknown_choice("channel", name, HF_CHANNELS)
        delay, spread = HF_CHANNELS[name]
        both = cls([0.5, 0.5], doppler_spread=spread, sample_rate=sample_rate)
        return both._with(delays=(0.0, delay)).at_rate(sample_rate)

    def at_rate(self, sample_rate: float) -> Self:
        check_size("the number of taps", round(self.delays[-1] * sample_rate) + 1, MAX_TAPS)
        return self._with(sample_rate=float(sample_rate))

    def draw(
        self, key: PRNGKeyArray, times: Float[np.ndarray, " times"]
    ) -> Complex[Array, "times taps"]:
        """Sinusoids with Gaussian amplitudes, one from each equal share of the spectrum."""
        paths = len(self.powers)
        uniform = uniform_rows(key, 2 * paths + 1, _SINUSOIDS)
        quantiles = jnp.clip((np.arange(_SINUSOIDS) + uniform[-1]) / _SINUSOIDS, 1e-6, 1 - 1e-6)
        frequencies = _SPECTRA[self.doppler_spectrum](quantiles) * self.doppler_spread
        amplitudes = to_complex_normal(uniform[:-1].reshape(2, _SINUSOIDS, paths))
        amplitudes *= jnp.sqrt(jax.nn.softmax(self.logits) * sum(self.powers) / _SINUSOIDS)
        waves = jnp.exp(2j * np.pi * (times[:, None] / self.sample_rate * frequencies))
        return self._on_taps(jnp.matmul(waves, amplitudes, precision="highest"))

    def prior(self) -> DopplerPrior:
        return DopplerPrior(
            tuple(np.bincount(self._places, self.powers)),
            self.doppler_spread / self.sample_rate,
            shares=self._on_taps(jax.nn.softmax(self.logits)),
        )

    @property
    def gain(self) -> float:
        return sum(self.powers)

    def settings(self) -> dict[str, Any]:
        return {"fading": self.doppler_spectrum, "sample_rate": self.sample_rate}

    @property
    def _places(self) -> np.ndarray:
        return np.round(np.multiply(self.delays, self.sample_rate)).astype(int)

    def _on_taps(self, paths: Array) -> Array:
        taps = jnp.zeros_like(paths, shape=(*paths.shape[:-1], self._places[-1] + 1))
        return taps.at[..., self._places].add(paths)

    def _with(self, **static: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(static)
        return changed


class FrequencyOffset(Channel):
    """A channel between two oscillators that differ, by a frequency which each frame draws anew.

    The offset is uniform within ±`largest`, and the phase at the frame's start is uniform. The
    receiver finds both, so the link needs pilots or training symbols even if the taps are known.

    Args:
        channel: the paths; None for a flat channel.
        largest: in Hz.
        sample_rate: the link's, in Hz.

    Raises:
        InputError: for an offset above 0.5% of the sample rate, or a channel that is drawn anew for
            each OFDM symbol, which no offset changes.
    """

    channel: Channel | None
    largest: float = eqx.field(static=True, kw_only=True)
    sample_rate: float = eqx.field(static=True, kw_only=True)

    def __check_init__(self) -> None:
        _check_shift("frequency_offset", self.largest, self.sample_rate)
        if not self._paths.is_shared:
            raise InputError(
                "a channel that is drawn anew for each OFDM symbol has no offset to track; "
                'set fading to "frame", or leave out frequency_offset'
            )

    @property
    def _paths(self) -> Channel:
        return self.channel or Multipath()

    def at_rate(self, sample_rate: float) -> Self:
        return replace(self, channel=self._paths.at_rate(sample_rate), sample_rate=sample_rate)

    def draw(
        self, key: PRNGKeyArray, times: Float[np.ndarray, " times"]
    ) -> Complex[Array, "times taps"]:
        paths_key, offset_key = split(key, 2)
        offset, phase = 2 * uniform_rows(offset_key, 2, 1) - 1
        cycles = phase + offset * (self.largest / self.sample_rate * times)
        return self._paths.draw(paths_key, times) * jnp.exp(2j * np.pi * cycles)[:, None]

    def prior(self) -> DopplerPrior:
        """With an unknown phase, even the mean of the taps is power of zero mean."""
        inner = self._paths.prior()
        parts = inner.profile or (), abs(np.array(inner.mean or ())) ** 2
        return DopplerPrior(
            tuple(map(sum, zip_longest(*parts, fillvalue=0))),
            getattr(inner, "doppler_spread", jnp.zeros(())),
            frequency_offset=self.largest / self.sample_rate,
            shares=None if inner.mean else getattr(inner, "shares", None),
        )

    def tone_gains(self, tones: int) -> Float[np.ndarray, " #tones"]:
        return self._paths.tone_gains(tones)

    def settings(self) -> dict[str, Any]:
        return self._paths.settings() | {"frequency_offset": self.largest / self.sample_rate}


def _check_shift(name: str, hertz: float, sample_rate: float) -> None:
    if not (math.isfinite(sample_rate) and sample_rate > 0):
        raise InputError(f"sample_rate is {sample_rate}; it must be a positive number of Hz")
    if not 0 <= hertz <= _MOST_SHIFT * sample_rate:
        raise InputError(
            f"{name} is {hertz} Hz; at a sample rate of {sample_rate:,.0f} Hz it must be from 0 "
            f"to {_MOST_SHIFT * sample_rate:,.4g} Hz"
        )
