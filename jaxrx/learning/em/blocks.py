"""A recording cut into a fixed number of blocks, each the length of a DFT."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft

from jaxrx.learning.em.recording import power_of

_SIZES = 256, 64  # the second serves short traces
_FEWEST, _FEW, _MOST = 16, 64, 256  # blocks; padded to one of the last two, so few shapes compile
_LOUDEST = 64  # blocks that are all kept
_STRETCHES = 16


class Blocks(NamedTuple):
    """Each block stands for `weights` blocks of the recording, and lies in one of two folds."""

    samples: Complex[np.ndarray, "blocks tones"]
    weights: Float[np.ndarray, " blocks"]
    is_odd: Bool[np.ndarray, " blocks"]

    @classmethod
    def of(cls, samples: Complex[np.ndarray, " samples"]) -> "Blocks | None":
        """The loudest blocks between the gaps, and others of every power; None if there are few."""
        gaps = np.flatnonzero(np.isnan(np.append(samples, np.nan)))
        firsts = np.append(0, gaps[:-1] + 1)
        lengths = gaps - firsts
        for size in _SIZES:
            counts = lengths // size
            if counts.sum() >= max(_FEWEST, lengths.sum() / size / 2):
                runs = zip(firsts[counts > 0], counts[counts > 0], strict=True)
                rows = [samples[at : at + count * size] for at, count in runs]
                return cls._chosen(np.concatenate(rows).reshape(-1, size))
        return None

    @classmethod
    def _chosen(cls, rows: Complex[np.ndarray, "rows tones"]) -> "Blocks":
        order, weights = np.argsort(power_of(rows).sum(axis=1)), np.ones(len(rows))
        if len(rows) > _MOST:
            rest, kept = len(rows) - _LOUDEST, _MOST - _LOUDEST
            order = np.append(order[(2 * np.arange(kept) + 1) * rest // (2 * kept)], order[rest:])
            weights = np.repeat([rest / kept, 1], [kept, _LOUDEST])
        size = _FEW if len(rows) <= _FEW else _MOST
        order, weights = np.resize(order, size), np.pad(weights, (0, size - len(weights)))
        return cls(rows[order], weights, order * _STRETCHES // len(rows) % 2 == 1)

    def powers(self) -> Float[np.ndarray, "blocks tones"]:
        """The periodograms."""
        return power_of(fft.fft(self.samples, norm="ortho"))

    def are_white(self) -> bool:
        """Whether the phases look independent, as in white noise with impulses of any kind.

        The periodogram of N independent phases has a mean square of 2 − 1/N, give or take 2/√N.
        """
        rows = self.samples[self.weights > 0]
        phases = np.exp(1j * np.angle(rows))
        squares = power_of(fft.fft(phases, norm="ortho")) ** 2
        return bool(squares.mean() - (2 - 1 / rows.shape[1]) < 4 * 2 / rows.size**0.5)
