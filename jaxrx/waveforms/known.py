"""What a receiver knows of a packet before it has decoded any: the samples to find it by."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jaxrx.link import Link
from jaxrx.waveforms.frames import table
from jaxrx.waveforms.layout import Layout
from jaxrx.waveforms.modulation import modulated, on_air

_MOST_SYMBOLS = 64  # with pilots, of those after the training symbols
_PARTLY_KNOWN = 8  # OFDM symbols whose pilots stand in for training symbols, if there are none
_BANK, _MOST_PARTS = 2**20, 8  # samples in a segment's matched filters; and segments of a run
_CYCLIC = 0.9  # the least correlation of a prefix with the end of its OFDM symbol


class Segment(NamedTuple):
    """Known `samples` as they are sent, from `time` on, in the receiver's samples."""

    time: float
    samples: Inexact[np.ndarray, " samples"]


class KnownSignal(NamedTuple):
    """The same knowledge in two forms.

    Attributes:
        segments: for the matched filters. Each is short enough to keep its phase.
        times: when each OFDM symbol with known tones begins, after its prefix.
        tones: the values on its used tones, and zero where they are not known.
        preamble: its samples, unless they are among those OFDM symbols.
    """

    segments: list[Segment]
    times: Float[np.ndarray, " symbols"]
    tones: Complex[np.ndarray, "symbols used"]
    preamble: Inexact[np.ndarray, " samples"] | None


def known_signal(
    layout: Layout, first: Link, preamble: np.ndarray, postamble: np.ndarray, is_whole: bool
) -> KnownSignal:
    """From the `first` frame of a packet. If that `is_whole` packet, the postamble counts too."""
    known, is_data = table(first.grid)
    is_known = ~is_data.any(axis=1) & known.any(axis=1)
    rows = np.flatnonzero(is_known)[: layout.training + _MOST_SYMBOLS]
    rows = rows if len(rows) else np.flatnonzero(known.any(axis=1))[:_PARTLY_KNOWN]
    starts = layout.end(-layout.training) + layout.period * rows
    symbols = list(zip(starts.tolist(), known[rows], strict=True))
    segments = []
    ends = [(0.0, preamble), (layout.end(len(known) - layout.training), postamble)]
    for time, samples in ends[: 1 + is_whole]:
        if (tones := _as_symbols(layout, samples)) is None:
            segments.append(Segment(time, on_air(layout, samples)))
        else:
            symbols += [(time + layout.period * row, each) for row, each in enumerate(tones)]
    separate = next((each.samples for each in segments if not each.time), None)
    symbols.sort(key=lambda symbol: symbol[0])
    times, tones = (np.array(column) for column in zip(*symbols, strict=True))
    for run in runs(times, layout.period):
        for part in np.array_split(run, _parts(layout, len(run))):
            samples = on_air(layout, modulated(first, tones[part]))
            segments.append(Segment(float(times[part[0]]), samples))
    used = tones[:, layout.bins[layout.used]].astype(np.complex64)
    return KnownSignal(segments, times + layout.prefix, used, separate)


def _parts(layout: Layout, symbols: int) -> int:
    """Into how many segments a run is cut: a matched filter's bank grows as its length cubed."""
    limits, highest = layout.tolerances, abs(layout.frequencies).max()
    for parts in range(1, most := min(symbols, _MOST_PARTS)):
        length = layout.period * -(-symbols // parts)
        frequencies = 1 + 3 * length * limits.frequency / layout.rate
        if length * frequencies * (1 + 3 * length * limits.clock * highest) <= _BANK:
            return parts
    return most


def runs(times: Float[np.ndarray, " symbols"], period: float) -> list[np.ndarray]:
    """The indices of each run of OFDM symbols that follow each other without a gap."""
    return np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) > 1.001 * period) + 1)


def _as_symbols(layout: Layout, samples: np.ndarray) -> Complex[np.ndarray, "symbols bins"] | None:
    """The tones of known samples, if they are whole OFDM symbols on the link's own tones."""
    size, prefix = layout.size, layout.cyclic_prefix
    if not len(samples):
        return np.zeros((0, size), complex)
    is_upconverted = layout.carrier and not np.iscomplexobj(samples)
    if is_upconverted or not prefix or len(samples) % (size + prefix):
        return None
    rows = samples.reshape(-1, size + prefix)
    heads, tails = rows[:, :prefix], rows[:, size:]
    if np.vdot(heads, tails).real < _CYCLIC * np.linalg.norm(heads) * np.linalg.norm(tails):
        return None
    tones = np.fft.fft(rows[:, prefix:], norm="ortho") * (1 if np.iscomplexobj(rows) else 2**0.5)
    inside = tones * np.isin(np.arange(size), layout.bins[layout.used] % size)
    return inside if np.linalg.norm(inside) > _CYCLIC * np.linalg.norm(rows[:, prefix:]) else None
