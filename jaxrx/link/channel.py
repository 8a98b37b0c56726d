"""Multipath channels: how their taps come about, and what a receiver knows of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_TAPS, check_size
from jaxrx.common.numerics import total
from jaxrx.common.sampling import to_complex_normal, uniform_rows

_MOST_DIRECT_TAPS = 16  # beyond this an FFT convolves faster than shifted copies
_FADING = ("symbol", "frame")


class Channel(eqx.Module):
    """Fixed `taps`, or with None, Rayleigh taps of the mean powers in `profile`.

    A receiver estimates the taps under that `profile`, or is told them if it is None. It takes one
    set of taps for a whole frame if the channel `is_shared`, and otherwise one for each symbol.
    """

    taps: tuple[complex, ...] | None = eqx.field(static=True, default=(1,))
    profile: tuple[float, ...] | None = eqx.field(static=True, default=None)
    is_shared: bool = eqx.field(static=True, default=True)

    @classmethod
    def of(
        cls,
        profile: Sequence[float] | None,
        fading: str | None,
        taps: Sequence[complex] | None,
        taps_known: bool,
        longest: int,
    ) -> "Channel":
        """The channel that a `Link`'s arguments describe, with at most `longest` taps."""
        if fading not in (None, *_FADING):
            raise unknown_choice("fading", fading, _FADING)
        powers = None if profile is None else _checked_profile(profile, longest)
        if taps is None:
            if taps_known or (fading and powers is None):
                lacking = "taps_known needs taps" if taps_known else "fading needs a profile"
                raise InputError(f"{lacking}; give taps or power_delay_profile, or leave it out")
            return cls() if powers is None else cls(None, powers, fading == "frame")
        if fading or (taps_known and powers):
            unused = "fading" if fading else "power_delay_profile"
            raise InputError(f"{unused} has no effect on these given taps; leave it out")
        given = _checked_taps(taps, longest)
        if taps_known:
            return cls(given)
        shape = np.asarray(powers or [1] * len(given))
        return cls(given, tuple((shape * cls(given).gain / shape.sum()).tolist()))

    @property
    def is_known(self) -> bool:
        """Whether the receiver is told the taps."""
        return self.profile is None

    @property
    def gain(self) -> float:
        """The mean power gain."""
        return float(sum(self.profile or [abs(tap) ** 2 for tap in self.taps or ()]))

    def normalised(self) -> Self:
        """As a receiver may know it, with a gain of 1."""
        if self.profile is None:
            return replace(self, taps=tuple(tap * self.gain**-0.5 for tap in self.taps or ()))
        return replace(self, taps=None, profile=tuple(np.divide(self.profile, self.gain).tolist()))

    def response(self, tones: int) -> Complex[np.ndarray, " #tones"]:
        """The response of fixed taps; a single value if it is flat."""
        assert self.taps is not None
        return np.fft.fft(self.taps, tones if len(self.taps) > 1 else 1)

    def tone_gains(self, tones: int) -> Float[np.ndarray, " #tones"]:
        """The mean power gain of each tone."""
        return np.array([self.gain]) if self.taps is None else abs(self.response(tones)) ** 2

    def __call__(
        self, key: PRNGKeyArray, blocks: Complex[Array, "symbols length"]
    ) -> tuple[Complex[Array, "symbols length"], Complex[Array, "symbols taps"]]:
        """What becomes of a frame's OFDM symbols, and the taps that each met."""
        if self.taps is None:
            taps = draw_taps(key, self.profile or (), 1 if self.is_shared else len(blocks))
        else:
            taps = jnp.asarray(self.taps, blocks.dtype)
        taps = jnp.broadcast_to(taps, (len(blocks), taps.shape[-1]))
        return blocks if self.taps == (1,) else convolve(blocks, taps), taps


def _checked_profile(profile: Sequence[float], longest: int) -> tuple[float, ...]:
    check_size("the number of taps in power_delay_profile", len(profile), MAX_TAPS)
    powers = np.asarray(profile, float)
    if not (np.isfinite(powers).all() and (powers >= 0).all() and powers.any()):
        raise InputError(
            "power_delay_profile must hold linear powers (not dB): finite, none negative "
            f"and not all zero; got {powers.tolist()}"
        )
    _check_length(len(powers), longest)
    return tuple(powers.tolist())


def _checked_taps(taps: Sequence[complex], longest: int) -> tuple[complex, ...]:
    values = np.asarray(taps, complex)
    check_size("the number of taps", values.size, MAX_TAPS)
    if values.ndim != 1 or not (np.isfinite(values).all() and values.any()):
        raise InputError("taps must be a flat list of amplitudes, finite and not all zero")
    _check_length(len(values), longest)
    return tuple(values.tolist())


def _check_length(taps: int, longest: int) -> None:
    if taps > longest:
        raise InputError(
            f"a channel of {taps} taps is longer than a cyclic prefix of {longest - 1} allows; "
            f"set cyclic_prefix to {taps - 1} or more, and below the number of tones"
        )


def draw_taps(
    key: PRNGKeyArray, profile: Sequence[float], symbols: int
) -> Complex[Array, "symbols taps"]:
    """Independent taps h_l ~ CN(0, profile_l)."""
    white = to_complex_normal(uniform_rows(key, 2, symbols * len(profile)))
    return white.reshape(symbols, -1) * np.sqrt(profile)


def convolve(
    blocks: Complex[Array, "symbols length"], taps: Complex[Array, "symbols taps"]
) -> Complex[Array, "symbols length"]:
    """Pass each OFDM symbol through its own taps; its tail spills into the next one's prefix."""
    length, tail = blocks.shape[-1], taps.shape[-1] - 1
    if tail < _MOST_DIRECT_TAPS:
        padded = jnp.pad(blocks, ((0, 0), (tail, tail)))
        full = total(
            taps[:, delay, None] * padded[:, tail - delay :][:, : length + tail]
            for delay in range(tail + 1)
        )
    else:
        size = 1 << (length + tail - 1).bit_length()
        full = jnp.fft.ifft(jnp.fft.fft(blocks, size) * jnp.fft.fft(taps, size))
    spill = jnp.pad(full[:-1, length : length + tail], ((1, 0), (0, length - tail)))
    return full[:, :length] + spill
