"""A packet's frames as a receiver meets them: on the kept tones, and without their prefixes."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Integer, Shaped, UInt8

from jaxrx.link import Channel, Grid, Interleaver, Link
from jaxrx.link.drift import DriftingChannel
from jaxrx.waveforms.layout import Layout

_MOST_GRIDS = 64  # that are remembered


class AlignedFrame(NamedTuple):
    """The `link` of a frame's DFT windows.

    Attributes:
        known: the known values on the used tones, and zero elsewhere.
        is_data: which of the used tones carry data.
        order: takes the link's information bits to the order in which they were sent.
    """

    link: Link
    known: Complex[np.ndarray, "symbols used"]
    is_data: Bool[np.ndarray, "symbols used"]
    order: Integer[np.ndarray, " bits"] | slice


class Aligner:
    """Turns the transmitter's frames into the receiver's, which expects this `channel`."""

    def __init__(self, layout: Layout, channel: Channel) -> None:
        self._layout, self._channel = layout, channel
        self._grids: dict[tuple[int, int, bool], tuple] = {}

    def __call__(self, frame: Link, first: int = 0, is_smooth: bool = True) -> AlignedFrame:
        """For a `frame` that begins `first` OFDM symbols after the training symbols.

        Unless its response `is_smooth`, no tone tells of its neighbours'.
        """
        key = (
            id(frame.grid),
            first,
            is_smooth,
        )  # the entry holds the grid, so that its id stays its own
        if key not in self._grids:
            if len(self._grids) >= _MOST_GRIDS:
                self._grids.clear()
            self._grids[key] = frame.grid, *self._parts(frame.grid, first, is_smooth)
        _, grid, channel, places, known, is_data = self._grids[key]
        interleaver = frame.interleaver
        order: np.ndarray | slice = slice(None)
        if places is not None:
            bits = frame.constellation.bits
            slots = (places[:, None] * bits + np.arange(bits)).ravel()
            if interleaver is None:
                order = np.argsort(slots)
            else:
                interleaver = ReorderedInterleaver(interleaver, slots)
        parts: dict[str, Any] = {"code": frame.code, "decoder": frame.decoder}
        link = Link.from_parts(
            grid, frame.constellation, channel=channel, interleaver=interleaver, **parts
        )
        return AlignedFrame(link, known, is_data, order)

    def _parts(self, sent: Grid, first: int, is_smooth: bool) -> tuple:
        """The kept tones' grid and channel; the data's places if they move; and the two tables."""
        layout, (known, is_data) = self._layout, table(sent)
        rows = np.arange(sent.symbols)
        times = layout.period * (rows + first * (rows >= sent.training_symbols))
        spread = layout.prefix if is_smooth else layout.tones
        step, clock = layout.size / layout.tones, layout.tolerances.clock
        channel = DriftingChannel.over(layout.bins, times, spread, clock, self._channel, step)
        used = layout.bins[layout.used]
        tables = known[:, used].astype(np.complex64), is_data[:, used]
        if not layout.is_real:
            return sent, channel, None, *tables
        is_used = np.isin(np.arange(layout.tones), layout.used)
        kept = is_data[:, layout.bins] & is_used
        places = (np.cumsum(is_data).reshape(is_data.shape) - 1)[:, layout.bins][kept]
        return Grid.from_arrays(known[:, layout.bins] * is_used, kept), channel, places, *tables


class ReorderedInterleaver(Interleaver):
    """An `inner` interleaver whose slots come in the order `source`."""

    inner: Interleaver

    def __init__(self, inner: Interleaver, source: Integer[np.ndarray, " slots"]) -> None:
        tables = source.astype(np.int32), np.argsort(source).astype(np.int32)
        self.source, self.position = jax.device_put(tables)
        self.inner, self.padding = inner, inner.padding

    @property
    def length(self) -> int:
        return self.inner.length

    def interleave(self, bits: UInt8[Array, "*batch length"]) -> UInt8[Array, "*batch slots"]:
        return self.inner.interleave(bits)[..., self.source]

    def interleave_llr(self, llr: Float[Array, "*batch length"]) -> Float[Array, "*batch slots"]:
        return self.inner.interleave_llr(llr)[..., self.source]

    def deinterleave(self, sent: Shaped[Array, "*batch slots"]) -> Shaped[Array, "*batch length"]:
        return self.inner.deinterleave(sent[..., self.position])


class WaveformFrame(Link):
    """The link of a receiver for a waveform: its first frame, which each other replaces in turn."""

    source: Any = eqx.field(static=True, kw_only=True)

    def __init__(self, waveform: Any, frame: Link) -> None:
        vars(self).update(vars(frame))
        self.source = waveform

    @property
    def waveform(self) -> Any:
        return self.source


def table(
    grid: Grid,
) -> tuple[Complex[np.ndarray, "symbols tones"], Bool[np.ndarray, "symbols tones"]]:
    """A grid's known values and its data tones, with a row for each OFDM symbol."""
    shape = grid.symbols, grid.tones
    return np.broadcast_to(grid.known_symbols, shape), np.broadcast_to(grid.is_data, shape)
