"""A room, from its measured impulse response."""

import math
from fractions import Fraction
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray
from numpy.typing import ArrayLike
from scipy import fft, signal

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TAPS, check_size
from jaxrx.link.channel import Channel
from jaxrx.link.priors.taps import TapPrior

MOST_SAMPLES = 2**20
_NEGLIGIBLE = 1e-4  # the share of the energy that is cut from the end
_ONSET, _LEAD = (
    0.01,
    16,
)  # the first path has this share of the peak's power; samples kept before it


class Room(Channel):
    """A fixed, measured impulse response, whose echoes may outlast any prefix.

    The silence before the first path is cut, and the energy is scaled to 1. No receiver is told the
    response. Send a waveform through it with `Waveform.through`; `load_room` reads one from a file.

    Args:
        response: real or complex, of shape [samples].
        sample_rate: the response's, in Hz. It is resampled to a waveform's.
        expected_taps: on a link of aligned frames, those in which the receiver looks for the paths.

    Raises:
        InputError: if the response is empty, silent, not finite, or longer than 2**20 samples.

    >>> Room([0] * 100 + [3, 0, 4], 48_000).response[-3:]
    (0.6, 0.0, 0.8)
    """

    response: tuple[complex, ...] = eqx.field(static=True, repr=False)
    sample_rate: float = eqx.field(static=True)
    expected_taps: int = eqx.field(static=True)

    def __init__(self, response: ArrayLike, sample_rate: float, *, expected_taps: int = 32) -> None:
        taps = np.asarray(response)
        if (
            taps.ndim != 1
            or taps.dtype.kind not in "iufc"
            or not (np.isfinite(taps).all() and taps.any())
        ):
            raise InputError("an impulse response must be a flat array: finite, and not all zero")
        if not 0 < sample_rate < math.inf:
            raise InputError(f"the sample rate must be a positive number of Hz, not {sample_rate}")
        check_size("the number of samples in an impulse response", len(taps), MOST_SAMPLES)
        check_size("expected_taps", expected_taps, MAX_TAPS)
        taps = taps.astype(np.result_type(taps, float))
        powers = abs(taps) ** 2
        first = max(int(np.argmax(powers >= _ONSET * powers.max())) - _LEAD, 0)
        taps = taps[first : np.searchsorted(powers.cumsum(), (1 - _NEGLIGIBLE) * powers.sum()) + 1]
        self.response = tuple((taps / np.linalg.norm(taps)).tolist())
        self.sample_rate, self.expected_taps = float(sample_rate), expected_taps

    def at_rate(self, sample_rate: float) -> "Room":
        ratio = Fraction(sample_rate / self.sample_rate).limit_denominator(1000)
        if ratio == 1:
            return self
        if not 1 / 100 <= ratio <= 100:
            raise InputError(
                f"an impulse response at {self.sample_rate:,.0f} Hz says nothing of a link at "
                f"{sample_rate:,.0f} Hz; give one that was measured in the link's band"
            )
        padded = np.pad(self.response, _LEAD * math.ceil(1 / ratio))
        taps = signal.resample_poly(padded, ratio.numerator, ratio.denominator)
        return Room(taps, sample_rate, expected_taps=self.expected_taps)

    def draw(
        self, key: PRNGKeyArray, times: Float[np.ndarray, " times"]
    ) -> Complex[Array, "1 taps"]:
        return jnp.asarray(np.array([self.response]), complex)

    def prior(self) -> TapPrior:
        return TapPrior((1 / self.expected_taps,) * self.expected_taps)

    def tone_gains(self, tones: int) -> Float[np.ndarray, " tones"]:
        """The mean over the frequencies that are nearest to each tone."""
        finer = 2 * (len(self.response) // tones) + 1
        gains = abs(fft.fft(self.response, finer * tones)) ** 2
        return np.roll(gains, finer // 2).reshape(tones, finer).mean(axis=-1)

    def settings(self) -> dict[str, Any]:
        return {"fading": "frame"}
