"""The channel of a packet between two radios, whose oscillators and clocks do not agree."""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Integer

from jaxrx.link.channel import Channel


class DriftingChannel(Channel):
    """One response G for the frame, which each OFDM symbol s sees turned and delayed.

        H[s, k] = G[k]·exp(jφ[s] − j2π·bins[k]·(delays[s] + ε·times[s]) / N)

    Synchronisation gives the `delays`, of the middle of the `profile`. The receiver estimates G,
    the phases φ, and what is left of the clock's error ε, which is under `clock_offset`. Only the
    OFDM symbols that are `present` count.
    """

    bins: tuple[int, ...] = eqx.field(static=True, default=())
    times: tuple[float, ...] = eqx.field(static=True, default=())
    clock_offset: float = eqx.field(static=True, default=0.0)
    delays: Float[Array, "*batch symbols"] = eqx.field(kw_only=True)
    present: Bool[Array, "*batch symbols"] = eqx.field(kw_only=True)

    @classmethod
    def over(
        cls,
        bins: Integer[np.ndarray, " tones"],
        times: Float[np.ndarray, " symbols"],
        prefix: float,
        clock_offset: float,
    ) -> Self:
        """With paths anywhere in a cyclic `prefix`, and windows cut where the prefixes end."""
        taps = min(int(prefix) + 1, len(bins))
        return cls(
            profile=(1 / taps,) * taps,
            taps=None,
            bins=tuple(bins.tolist()),
            times=tuple((times - times[0]).tolist()),
            clock_offset=clock_offset,
            delays=jax.device_put(np.full(len(times), (taps - 1) / 2, np.float32)),
            present=jax.device_put(np.ones(len(times), bool)),
        )

    def normalised(self) -> Self:
        return self

    def placed(self, delays: Array, present: Array) -> Self:
        """For one packet's windows."""
        return replace(self, delays=delays, present=present)
