"""Where a packet's OFDM symbols lie in time and frequency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Integer

from jaxrx.link import TonePlan


@dataclass(frozen=True, eq=False)
class Layout:
    """A packet's waveform, as its receiver sees it at complex baseband.

    The transmitter's DFT has `size` bins. The receiver keeps the `plan`'s number of them, around
    the bin `centre`, and counts time in samples of that band. For a complex link the two are one.

    Attributes:
        preamble: the tones of its OFDM symbols. The last `training` ones have all used tones.
        prefixes: the cyclic prefix of each, in the transmitter's samples, as `cyclic_prefix` is.
        frequency_offset: the largest offset of the carrier, in Hz.
        clock_offset: the largest relative error of the time scale.
    """

    sample_rate: float
    size: int
    cyclic_prefix: int
    plan: TonePlan
    preamble: Complex[np.ndarray, "symbols tones"]
    prefixes: tuple[int, ...]
    training: int
    frequency_offset: float
    clock_offset: float
    centre: int = 0
    is_real: bool = False

    @cached_property
    def tones(self) -> int:
        """The size of the receiver's DFT."""
        return self.plan.count

    @property
    def rate(self) -> float:
        """The receiver's sample rate."""
        return self.sample_rate * self.tones / self.size

    @cached_property
    def bins(self) -> Integer[np.ndarray, " tones"]:
        """The frequency of each of the receiver's tones, in the transmitter's bins."""
        return np.fft.ifftshift(np.arange(self.tones) - self.tones // 2) + self.centre

    @cached_property
    def used(self) -> Integer[np.ndarray, " used"]:
        """The receiver's tones that are not null."""
        return np.flatnonzero(self.plan.energy)

    @cached_property
    def band(self) -> tuple[float, float]:
        """The frequencies of the lowest and the highest used tone."""
        frequencies = self.bins[self.used] * self.sample_rate / self.size
        return float(frequencies.min()), float(frequencies.max())

    @cached_property
    def prefix(self) -> float:
        """The cyclic prefix."""
        return self.cyclic_prefix * self.tones / self.size

    @cached_property
    def period(self) -> float:
        """The time from one OFDM symbol to the next."""
        return self.tones + self.prefix

    @cached_property
    def preamble_times(self) -> Float[np.ndarray, " symbols"]:
        """When each symbol of the preamble begins, after its prefix."""
        return (np.cumsum(np.add(self.prefixes, self.size)) - self.size) * self.tones / self.size

    def end(self, symbols: int = 0) -> float:
        """When a packet with so many symbols after its preamble ends."""
        return float(self.preamble_times[-1]) + self.tones + symbols * self.period

    def times(self, first: int, count: int) -> Float[np.ndarray, " symbols"]:
        """The `preamble_times`, and those of `count` later symbols from number `first`."""
        later = self.end(first) + self.prefix + self.period * np.arange(count)
        return np.concatenate([self.preamble_times, later])

    def waveform(self, tones: Complex[np.ndarray, "symbols tones"]) -> np.ndarray:
        """The transmitter's samples: the preamble, and then these OFDM symbols."""
        spectra = np.zeros((len(self.preamble) + len(tones), self.size), complex)
        spectra[:, self.bins[self.used]] = np.vstack([self.preamble, tones])[:, self.used]
        bodies = np.fft.ifft(spectra) * self.size / self.tones**0.5
        prefixes = self.prefixes + (self.cyclic_prefix,) * len(tones)
        pairs = zip(bodies, prefixes, strict=True)
        samples = np.concatenate([body[np.arange(-prefix, self.size)] for body, prefix in pairs])
        return 2**0.5 * samples.real if self.is_real else samples

    def template(self, offset: float) -> Complex[np.ndarray, " samples"]:
        """The preamble at baseband: longer by `offset` if real, else off by that many cycles."""
        frequency, scale = (0, offset) if self.is_real else (offset, 0)
        time = np.arange(int(self.end()))
        ends = self.preamble_times + self.tones
        symbol = np.searchsorted(ends[:-1], time / (1 + scale), side="right")
        within = time / (1 + scale) - self.preamble_times[symbol]
        # By Horner's rule, from the highest bin down.
        rotation, samples = np.exp(2j * np.pi * within / self.tones), np.zeros(len(time), complex)
        for tone in np.argsort(-self.bins):
            samples = samples * rotation + self.preamble[symbol, tone]
        turns = self.bins.min() * within + (frequency * self.tones - self.centre) * time
        return samples * np.exp(2j * np.pi * turns / self.tones)
