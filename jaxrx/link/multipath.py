"""Multipath that holds for a frame or for an OFDM symbol: given taps, or Rayleigh fading."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.sampling import to_complex_normal, uniform_rows
from jaxrx.link.channel import Channel
from jaxrx.link.priors.contract import checked_profile, checked_taps
from jaxrx.link.priors.taps import TapPrior

_FADING = ("symbol", "frame")


class Multipath(Channel):
    """Fixed `taps`, or with None, Rayleigh taps of these mean `powers`.

    A receiver estimates the taps under those `powers`, or is told them if that is None. One set of
    taps serves a whole frame, unless the channel `fades_by_symbol`. The default is flat and known.
    """

    taps: tuple[complex, ...] | None = eqx.field(static=True, default=(1,))
    powers: tuple[float, ...] | None = eqx.field(static=True, default=None)
    fades_by_symbol: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(
        cls,
        profile: Sequence[float] | None,
        fading: str | None,
        taps: Sequence[complex] | None,
        taps_known: bool,
        longest: int,
    ) -> "Multipath":
        """The channel that a `Link`'s arguments describe, with at most `longest` taps."""
        if fading not in (None, *_FADING):
            raise unknown_choice("fading", fading, _FADING)
        powers = None if profile is None else checked_profile(profile)
        check_length(len(powers or ()), longest)
        if taps is None:
            if taps_known or (fading and powers is None):
                lacking = "taps_known needs taps" if taps_known else "fading needs a profile"
                raise InputError(f"{lacking}; give taps or power_delay_profile, or leave it out")
            return cls() if powers is None else cls(None, powers, fading != "frame")
        if fading or (taps_known and powers):
            unused = "fading" if fading else "power_delay_profile"
            raise InputError(f"{unused} has no effect on these given taps; leave it out")
        given = checked_taps(taps)
        check_length(len(given), longest)
        if taps_known:
            return cls(given)
        shape = np.asarray(powers or [1] * len(given))
        return cls(given, tuple((shape * cls(given).gain / shape.sum()).tolist()))

    def draw(
        self, key: PRNGKeyArray, times: Float[np.ndarray, " times"]
    ) -> Complex[Array, "#times taps"]:
        if self.taps is None:
            return draw_taps(key, self.powers or (), len(times) if self.fades_by_symbol else 1)
        return jnp.asarray([self.taps], complex)

    def prior(self) -> TapPrior:
        if self.powers is None:
            return TapPrior(mean=self.taps)
        return TapPrior(self.powers, fades_by_symbol=self.fades_by_symbol)

    @property
    def is_block_fading(self) -> bool:
        return True

    def tone_gains(self, tones: int) -> Float[np.ndarray, " #tones"]:
        return (self.prior() if self.taps is None else TapPrior(mean=self.taps)).tone_gains(tones)

    def settings(self) -> dict[str, Any]:
        if self.taps is None:
            return {} if self.fades_by_symbol else {"fading": "frame"}
        return {} if self.taps == (1,) else {"taps": [[tap.real, tap.imag] for tap in self.taps]}


def check_length(taps: int, longest: int) -> None:
    """Refuse a channel of more `taps` than a cyclic prefix absorbs."""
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
