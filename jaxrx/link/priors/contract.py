"""The contract between a channel's prior and the receivers."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TAPS, check_size
from jaxrx.common.numerics import difference, scale
from jaxrx.link.grid import Grid


class Windows(eqx.Module):
    """Where a frame's DFT windows lie. Times count the receiver's samples.

    Attributes:
        bins: the signed frequency of each tone, in tone spacings from the transmitter's zero.
        times: when each window begins, from the first.
        prefix: the cyclic prefix.
        step: the link's samples in one of the receiver's, which may keep only part of the band.
        clock_offset: the largest relative error of the time scale.
        delays: in each window, of the middle of the paths; None if the frame is aligned.
        present: False for the windows that are only padding; None if there are none.
    """

    bins: tuple[int, ...] = eqx.field(static=True)
    times: tuple[float, ...] = eqx.field(static=True)
    prefix: float = eqx.field(static=True)
    step: float = eqx.field(static=True, default=1.0)
    clock_offset: float = eqx.field(static=True, default=0.0)
    delays: Float[Array, "*batch symbols"] | None = None
    present: Bool[Array, "*batch symbols"] | None = None

    @classmethod
    def aligned(cls, symbols: int, tones: int, prefix: int) -> "Windows":
        """Those of a frame whose OFDM symbols follow one another."""
        bins = np.fft.ifftshift(np.arange(tones) - tones // 2)
        return cls(
            tuple(bins.tolist()),
            tuple(range(0, symbols * (tones + prefix), tones + prefix)),
            prefix,
        )

    @property
    def is_synchronised(self) -> bool:
        """Whether these are the windows of a packet, which synchronisation has found."""
        return self.delays is not None

    def any_delay(self) -> tuple[float, ...]:
        """The power delay profile of paths that may lie anywhere in the prefix."""
        taps = min(int(self.prefix) + 1, len(self.bins))
        return (1 / taps,) * taps


class Sites(NamedTuple):
    """Each tone's likelihood of its response H: exp(2·Re(H*·natural_mean) − precision·|H|²)."""

    precision: Float[Array, "*#batch #symbols tones"]
    natural_mean: Complex[Array, "*batch symbols tones"]

    def only(self, present: Bool[Array, "*batch symbols"] | None) -> "Sites":
        """At full shape, and with nothing from the OFDM symbols that are not `present`."""
        weight = 1 if present is None else present[..., None]
        precision = jnp.broadcast_to(self.precision * weight, self.natural_mean.shape)
        return Sites(precision, scale(self.natural_mean, weight))

    def divided_out(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """A posterior's mean and variance of each tone, without that tone's own site."""
        boost = 1 / jnp.maximum(1 - self.precision * variance, 1e-3)
        return scale(difference(mean, scale(self.natural_mean, variance)), boost), variance * boost


def checked_profile(profile: ArrayLike | Iterable[float]) -> tuple[float, ...]:
    """The mean powers of a channel's taps."""
    powers = np.asarray(profile, float)
    check_size("the number of taps in power_delay_profile", powers.size, MAX_TAPS)
    if not (
        powers.ndim == 1 and np.isfinite(powers).all() and (powers >= 0).all() and powers.any()
    ):
        raise InputError(
            "power_delay_profile must hold linear powers (not dB): finite, none negative "
            f"and not all zero; got {powers.tolist()}"
        )
    return tuple(powers.tolist())


def checked_taps(taps: ArrayLike | Iterable[complex]) -> tuple[complex, ...]:
    """The amplitudes of a channel's taps."""
    values = np.asarray(taps, complex)
    check_size("the number of taps", values.size, MAX_TAPS)
    if values.ndim != 1 or not (np.isfinite(values).all() and values.any()):
        raise InputError("taps must be a flat list of amplitudes, finite and not all zero")
    return tuple(values.tolist())


class ChannelPrior(eqx.Module):
    """What a receiver knows of a channel before it has seen the signal.

    Tap l, which is l samples late, has the mean `mean[l]` and the variance `profile[l]`. How the
    taps depend on each other and on time is in `extrinsic`, which a subclass writes. `TapPrior`
    and `DopplerPrior` are ready-made.

    Attributes:
        profile: the variance of each tap, as linear power; None if the channel is known.
        mean: the mean of each tap; None for zero.
    """

    profile: tuple[float, ...] | None = eqx.field(
        static=True,
        default=None,
        converter=lambda given: None if given is None else checked_profile(given),
    )
    mean: tuple[complex, ...] | None = eqx.field(
        static=True,
        default=None,
        kw_only=True,
        converter=lambda given: None if given is None else checked_taps(given),
    )

    def __check_init__(self) -> None:
        if self.profile is None and self.mean is None:
            raise InputError("a channel's prior needs a profile, a mean or both")

    @abstractmethod
    def extrinsic(
        self, sites: Sites, grid: Grid, windows: Windows
    ) -> tuple[Complex[Array, "*#batch #symbols tones"], Float[Array, "*#batch #symbols tones"]]:
        """What all the other tones of a frame say about each tone's response, less its mean.

        Args:
            sites: the likelihood of the response less its mean, on every tone.
            grid: the frame's null, known and data tones.
            windows: where the frame's OFDM symbols lie.

        Returns:
            The posterior mean and variance with the tone's own site divided out, each of a shape
            that broadcasts to ``[*batch, symbols, tones]``.
        """

    def synchronised(self, windows: Windows) -> "ChannelPrior":
        """The prior of a packet, whose phase and delay are unknown and whose clock may drift.

        Args:
            windows: where the receiver cuts the packet's OFDM symbols.

        Returns:
            A prior with a gain of 1 that heeds the windows' `delays` and `present`.
        """
        raise InputError(f"{type(self).__name__} is no prior for packets; give it `synchronised`")

    @property
    def is_known(self) -> bool:
        """Whether the receiver is told the taps."""
        return self.profile is None

    @property
    def is_shared(self) -> bool:
        """Whether an OFDM symbol tells of the channel of the others in its frame."""
        return True

    @property
    def suits_gamp(self) -> bool:
        """Whether GAMP's model will do: independent taps of zero mean, for a frame or a symbol."""
        return False

    @property
    def gain(self) -> float:
        """The mean power gain."""
        return float(sum(self.profile or ()) + sum(abs(tap) ** 2 for tap in self.mean or ()))

    def normalised(self) -> Self:
        """Scaled to a gain of 1."""
        gain = self.gain
        return replace(
            self,
            profile=self.profile and tuple(power / gain for power in self.profile),
            mean=self.mean and tuple(tap * gain**-0.5 for tap in self.mean),
        )

    def response(self, tones: int) -> Complex[np.ndarray, " #tones"]:
        """The mean response on each tone of a DFT of size `tones`; one value if it is flat."""
        mean = self.mean or (0,)
        return np.fft.fft(mean, tones if len(mean) > 1 else 1)

    def tone_gains(self, tones: int) -> Float[np.ndarray, " #tones"]:
        """The mean power gain on each tone of a DFT of size `tones`; one value if it is flat."""
        return sum(self.profile or ()) + abs(self.response(tones)) ** 2
