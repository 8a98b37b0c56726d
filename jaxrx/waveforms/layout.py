"""Where a packet's OFDM symbols lie in time and frequency."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float, Integer

from jaxrx.common.errors import InputError
from jaxrx.common.limits import check_size
from jaxrx.link import Link

_BESIDE = 1.25  # the receiver of a real signal keeps at least so many times the tones of its band
_SLIGHT = 0.015  # of the tones' spacing; what then leaks between them is 31 dB down
_ROLL_OFF = 0.25  # as in `to_baseband`, so that a noise model which is fitted there holds here


@dataclass(frozen=True)
class Tolerances:
    """The largest errors that a receiver searches for.

    Attributes:
        frequency: of the carrier, in Hz.
        clock: of the time scale, relative, and steady through a packet.
        motion: of the time scale, relative, and changing within a packet.
    """

    frequency: float
    clock: float
    motion: float


@dataclass(frozen=True, eq=False)
class Layout:
    """A waveform as its receiver sees it, at complex baseband.

    The transmitter's DFT has `size` bins. The receiver keeps `tones` of them, around the bin
    `centre`, and counts time in samples of that band, from the packet's start.

    Attributes:
        sample_rate: the transmitter's, in Hz.
        cyclic_prefix: in the transmitter's samples.
        carrier: the frequency of bin 0, in Hz.
        used: the receiver's tones that are not null.
        preamble: its length in the transmitter's samples.
        training: the wholly known OFDM symbols that follow it.
    """

    sample_rate: float
    size: int
    cyclic_prefix: int
    is_real: bool
    carrier: float
    tones: int
    centre: int
    used: Integer[np.ndarray, " used"]
    preamble: int
    training: int
    tolerances: Tolerances

    @classmethod
    def of(
        cls,
        link: Link,
        sample_rate: float,
        *,
        is_real: bool,
        carrier: float,
        kept_tones: int | None,
        preamble: int,
        tolerances: Tolerances,
    ) -> Self:
        """With the kept tones around the used ones, as far as the spectrum has room."""
        size, sent = link.tones, np.flatnonzero(~link.grid.is_null)
        tones, centre = size, 0
        if is_real:
            signed = np.where(sent > size // 2, sent - size, sent)
            tones, centre = _kept(signed, size, carrier * size / sample_rate, kept_tones)
        elif kept_tones is not None:
            raise InputError("kept_tones is for a real signal; a complex one keeps all its tones")
        used = np.flatnonzero(np.isin(_bins(tones, centre) % size, sent))
        symbols = sample_rate, size, link.cyclic_prefix, is_real, carrier, tones, centre, used
        return cls(*symbols, preamble, link.grid.training_symbols, tolerances)

    @cached_property
    def rate(self) -> float:
        """The receiver's sample rate, in Hz."""
        return self.sample_rate * self.tones / self.size

    @cached_property
    def bins(self) -> Integer[np.ndarray, " tones"]:
        """The transmitter's bin of each of the receiver's tones; negative below the carrier."""
        return _bins(self.tones, self.centre)

    @cached_property
    def centre_frequency(self) -> float:
        """What the receiver shifts to zero, in Hz."""
        return self.carrier + self.centre * self.sample_rate / self.size

    @cached_property
    def frequencies(self) -> Float[np.ndarray, " used"]:
        """Of the used tones on the air, in cycles a sample: a delay turns each in proportion."""
        return self.bins[self.used] / self.tones + self.carrier / self.rate

    @cached_property
    def band(self) -> tuple[float, float]:
        """The frequencies of the lowest and the highest used tone, in Hz."""
        return float(self.frequencies.min() * self.rate), float(self.frequencies.max() * self.rate)

    @cached_property
    def roll_off(self) -> float:
        """Of the receiver's filter. The signal stays in its flat part, so none of it folds."""
        widest = (abs(self.bins[self.used] - self.centre).max() + 0.5) / self.tones
        return float(np.clip(1 - 2 * widest, 1e-3, _ROLL_OFF))

    @cached_property
    def has_slight_clock_error(self) -> bool:
        """Whether the clock cannot move a tone far enough to leak into its neighbours."""
        return self.tolerances.clock * abs(self.frequencies).max() * self.tones < _SLIGHT

    @cached_property
    def oversampling(self) -> int:
        """2 where a time scale is undone by resampling; 1 where the DFT's windows can follow it."""
        return 1 if self.has_slight_clock_error and not self.is_real else 2

    @cached_property
    def prefix(self) -> float:
        """The cyclic prefix."""
        return self.cyclic_prefix * self.tones / self.size

    @cached_property
    def period(self) -> float:
        """The time from one OFDM symbol to the next."""
        return self.tones + self.prefix

    def end(self, symbols: float = 0) -> float:
        """When so many OFDM symbols after the training symbols end."""
        return self.preamble * self.tones / self.size + (self.training + symbols) * self.period

    def times(self, first: int, count: int) -> Float[np.ndarray, " symbols"]:
        """When the training symbols, and then `count` from number `first`, begin after a prefix."""
        numbers = np.append(np.arange(-self.training, 0), first + np.arange(count))
        return self.end() + self.prefix + self.period * numbers


def _bins(tones: int, centre: int) -> Integer[np.ndarray, " tones"]:
    return np.fft.ifftshift(np.arange(tones) - tones // 2) + centre


def _kept(sent: np.ndarray, size: int, carrier: float, wanted: int | None) -> tuple[int, int]:
    """How many tones to keep of a real signal on these bins, and the middle one."""
    low, high = int(sent.min()), int(sent.max())
    if not 0 < low + carrier <= high + carrier < size / 2:
        raise InputError(
            "a real signal's tones must lie above 0 Hz and below half the sample rate, and this "
            f"link uses the bins {low} to {high} of {size}; make the others null, or give a carrier"
        )
    span = high - low + 1
    unit = 32 if span > 64 else 8
    tones = min(math.ceil(_BESIDE * span / unit) * unit, size // 2) if wanted is None else wanted
    check_size("the number of kept tones", tones, size // 2, least=span)
    floor = math.ceil(-carrier)
    lowest = min(max((low + high + 1 - tones) // 2, floor), floor + size // 2 - tones)
    return tones, min(max(lowest, high + 1 - tones), low) + tones // 2
