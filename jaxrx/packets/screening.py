"""A cheap search for a preamble that repeats itself, which spares the matched filters idle time."""

from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Complex, Integer
from scipy.special import chndtr, gammainccinv

Trace = Complex[np.ndarray, " samples"]

_GROUP = 16  # samples whose products are summed at once; the lags are multiples of it
_LAGS = 4  # that are used
_LONGEST = 64  # groups of a preamble
_ALIKE = 0.9  # the correlation of a group with its repetition
_FALSE_ALARMS, _MISSES = 3e-4, 0.02  # at each place; and at the least SNR that can be decoded
_COLOURED = 0.4  # the correlation of neighbouring samples from which interference may hide a packet
_CACHED = 2**15  # samples


class RepetitionScreen:
    """Passes the places where a preamble may start, by the correlation of samples a lag apart.

    With z the samples' phases, the statistic is Σ |Σ z[n]·z*[n + lag]|² / N over the lags, each
    over the N samples that the preamble repeats at that lag. It needs no search over the carrier's
    offset, and takes in all echoes. Places with narrowband interference pass too.

    Args:
        repeats: for each lag in groups, the first and the last group of each run that it repeats.
        groups: the preamble's length.
    """

    def __init__(self, repeats: dict[int, Integer[np.ndarray, "runs 2"]], groups: int) -> None:
        self._repeats, self._groups = repeats, groups
        self._sizes = {
            lag: _GROUP * int(np.ptp(runs, axis=1).sum()) for lag, runs in repeats.items()
        }
        self._threshold = float(gammainccinv(len(repeats), _FALSE_ALARMS))

    @classmethod
    def of(cls, preamble: Trace, least_snr_db: float) -> Self | None:
        """The screen for these known samples, if it passes nearly all packets at that SNR."""
        if not 2 <= (count := len(preamble) // _GROUP) <= _LONGEST:
            return None
        groups = preamble[: count * _GROUP].reshape(count, _GROUP)
        groups = groups / (np.linalg.norm(groups, axis=1, keepdims=True) + 1e-30)
        alike = {
            lag: np.vecdot(groups[:-lag], groups[lag:]).real > _ALIKE for lag in range(1, count)
        }
        lags = sorted(alike, key=lambda lag: -alike[lag].sum())[:_LAGS]
        if not (repeats := {lag: _runs(alike[lag]) for lag in lags if alike[lag].any()}):
            return None
        screen, snr = cls(repeats, count), 10 ** (least_snr_db / 10)
        energy = sum(screen._sizes.values()) * (np.pi / 4 * snr / (1 + snr)) ** 2
        return (
            screen
            if chndtr(2 * screen._threshold, 2 * len(repeats), 2 * energy) < _MISSES
            else None
        )

    def __call__(self, samples: Trace, before: int, after: int) -> Integer[np.ndarray, "spans 2"]:
        """The spans that reach so many samples `before` and `after` all the places that pass."""
        count, lags = len(samples) // _GROUP, [1, 2, *(_GROUP * lag for lag in self._repeats)]
        sums = np.zeros((len(lags), count + self._groups + 1), np.complex64)
        for first in range(0, count * _GROUP - max(lags), _CACHED):
            part = samples[first : first + _CACHED + max(lags)]
            sizes = abs(part)
            phases = part * np.reciprocal(
                np.maximum(sizes, np.float32(1e-35), out=sizes), out=sizes
            )
            rows = (len(part) - max(lags)) // _GROUP
            for out, lag in zip(sums[:, 1 + first // _GROUP :], lags, strict=True):
                now, later = (
                    phases[at : at + rows * _GROUP].reshape(rows, _GROUP) for at in (0, lag)
                )
                np.vecdot(now, later, out=out[:rows])
        totals = np.cumsum(sums, axis=1, out=sums)

        def summed(row: int, first: int, stop: int) -> Trace:
            return totals[row, stop : stop + count] - totals[row, first : first + count]

        statistic: Any = sum(
            np.abs(sum(summed(row, *run) for run in runs)) ** 2 / self._sizes[lag]
            for row, (lag, runs) in enumerate(self._repeats.items(), 2)
        )
        passes = statistic > self._threshold
        for row in (0, 1):
            passes |= abs(summed(row, 0, self._groups)) > _COLOURED * _GROUP * self._groups
        starts, stops = (_GROUP * _runs(passes) + [-before, after]).clip(0, len(samples)).T
        is_apart = starts[1:] > stops[:-1]
        return np.stack(
            [
                np.append(starts[:1], starts[1:][is_apart]),
                np.append(stops[:-1][is_apart], stops[-1:]),
            ],
            axis=1,
        )


def _runs(mask: Bool[np.ndarray, " places"]) -> Integer[np.ndarray, "runs 2"]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
