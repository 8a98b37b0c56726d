"""Finding a period in noise, and following its phase as it drifts.

This works on envelopes, the logarithm of the power in the whole band and in parts of it. So it
needs no model, and a signal may lie on top of the noise.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import uniform_filter1d

from jaxrx.inference.phase import CELLS, follow
from jaxrx.learning.em.diagnosis import autocorrelation, period_of
from jaxrx.learning.em.recording import power_of
from jaxrx.noise.periodic import SHORTEST_PERIOD

_BANDS = 4
_MAINS = np.outer([50, 60], [1, 2, 6])  # in Hz, with the ripple of one phase and of three
_TOLERANCE = 0.025
_SEED = 8  # periods, in which the drift is small, that give the first picture of one
_PASSES = 3
_LONGER = 1.03  # twice the period must explain so much more

Samples = Complex[np.ndarray, " samples"]
Envelopes = Float[np.ndarray, "bands samples"]

_follow = jax.jit(partial(follow, jump=40.0))


class Cycle(NamedTuple):
    """A mean `period` in samples, each sample's phase from 0 to 1, and the variance it explains.

    The phase is NaN where it jumps, as it does between two recordings.
    """

    period: float
    phases: Float[np.ndarray, " samples"]
    strength: float


def find_cycle(samples: Samples, sample_rate: float | None) -> Cycle | None:
    """The cycle in samples with NaN for a gap. If their rate is known, it must be the mains'."""
    longest = len(samples) // _SEED
    if sample_rate is not None:
        if longest < sample_rate / 120:
            return None
        longest = min(longest, int(sample_rate / 50 * (1 + 2 * _TOLERANCE)))
    if np.isnan(samples).mean() > 0.9:
        return None
    rows = envelopes(samples)
    # Bursts can keep a rhythm for a while, so a period that could be anything needs more proof.
    errors, jumps = (5, 0.015) if sample_rate is None else (3, 0.15)
    if not (period := _period(rows, longest, errors)):
        return None
    if sample_rate is not None and abs(_MAINS * period / sample_rate - 1).min() > _TOLERANCE:
        return None
    cycle = _lock(rows, period, jumps)
    double = _lock(rows, 2 * period, jumps) if cycle and 2 * period <= longest else None
    return double if cycle and double and double.strength > _LONGER * cycle.strength else cycle


def envelopes(samples: Samples) -> Envelopes:
    """With a mean of zero, and NaN in the gaps."""
    is_gap, size = np.isnan(samples), fft.next_fast_len(len(samples))
    known = np.where(is_gap, 0, samples)
    spectrum, places = fft.fft(known, size), fft.fftfreq(size, 1 / _BANDS).astype(np.float32)
    shape = np.cos(np.pi / 2 * np.minimum(abs(places), 1)) ** 2
    rows = np.empty((_BANDS + 1, len(samples)), np.float32)
    for band, row in enumerate(rows):
        passed = spectrum * np.roll(shape, (2 * band + 1) * size // (2 * _BANDS))
        power = power_of(fft.ifft(passed)[: len(row)] if band < _BANDS else known)
        some = power[~is_gap][:: len(row) // 4096 + 1]
        row[:] = np.log1p(power / (np.quantile(some, 0.3) + 1e-9 * some.mean() + 1e-30))
        row -= row[~is_gap].mean()
    rows[:, is_gap] = np.nan
    return rows


def folded(rows: Envelopes, places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each row in `count` cells, and the number of samples there. NaN has no place."""
    is_known = ~np.isnan(rows[0] + places)
    cells = np.minimum(places[is_known].astype(int), count - 1)
    sums = np.stack([np.bincount(cells, row[is_known], count) for row in rows])
    return sums, np.bincount(cells, minlength=count)


def _period(rows: Envelopes, longest: int, errors: float) -> float:
    """From the autocorrelation's first peak, made precise on its later ones; or zero."""
    for size in (max(longest // 512, 1), max(longest // 16_384, 1)):
        coarse = rows[:, : rows.shape[1] // size * size].reshape(len(rows), -1, size)
        with np.errstate(invalid="ignore"):
            coarse = np.nansum(coarse, axis=-1) / np.isfinite(coarse[0]).sum(axis=-1)
        if (period := float(period_of(coarse, longest // size, errors))) >= SHORTEST_PERIOD:
            break
    else:
        return 0
    correlation = autocorrelation(coarse)
    for multiple in (2, 4, 8):
        reach = max(period / 16, 2)
        first, stop = int(multiple * period - reach), int(multiple * period + reach) + 2
        if stop < len(correlation):
            period = (first + int(correlation[first:stop].argmax())) / multiple
    return period * size


def _lock(rows: Envelopes, period: float, most_jumps: float) -> Cycle | None:
    """Take turns at averaging the periods, and at finding how far each is from that average.

    There is no cycle if the phase jumps in a greater share of the periods than `most_jumps`.
    """
    turns = np.arange(rows.shape[1]) / period
    count = int(turns[-1]) + 1
    sums, counts = folded(rows, turns * CELLS, count * CELLS)
    sums, counts = sums.reshape(len(rows), count, CELLS), counts.reshape(count, CELLS)
    spectra, presence = fft.rfft(sums).conj(), fft.rfft(counts).conj()
    spread = float(np.nanvar(rows[:, :: len(turns) // 10_000 + 1], axis=1).sum())
    blur = partial(
        uniform_filter1d, size=int(CELLS / period) * 2 + 1, mode="wrap"
    )  # no cell is empty

    def average(chosen: slice, shifts: np.ndarray) -> Float[np.ndarray, "bands cells"]:
        places = np.arange(count)[chosen, None], (np.arange(CELLS) - shifts[chosen, None]) % CELLS
        return blur(sums[:, *places].sum(axis=1)) / blur(counts[places].sum(axis=0) + 0.1)

    first = int(np.convolve(counts.sum(axis=1), np.ones(_SEED), "valid").argmax())
    template = average(slice(first, first + _SEED), np.zeros(count, int))
    for _ in range(_PASSES):
        fits = (spectra * fft.rfft(template)[:, None]).sum(axis=0)
        scores = fft.irfft(fits - presence * fft.rfft((template**2).sum(axis=0)) / 2) / spread
        room = (0, (1 << count.bit_length()) - count)  # so that few sizes are compiled
        shifts = np.asarray(_follow(np.pad(scores.astype(np.float32), [room, (0, 0)])))[:count]
        template = average(slice(None), shifts)
    steps = (np.diff(shifts) + CELLS // 2) % CELLS - CELLS // 2
    is_jump = abs(steps) > 2
    if is_jump.mean() > most_jumps:
        return None
    drift = np.interp(turns, np.arange(count) + 0.5, np.cumsum([shifts[0], *steps])) / CELLS
    phases = (turns + drift) % 1
    phases[np.pad(is_jump, 1)[(turns + 0.5).astype(int)]] = np.nan
    halves = [average(slice(start, None, 2), shifts) for start in (0, 1)]
    mean = period / (1 + steps[~is_jump].mean() / CELLS)
    return Cycle(float(mean), phases, float(np.mean(halves[0] * halves[1])))
