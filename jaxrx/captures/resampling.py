"""A filter that is evaluated between its input's samples: the one stage of a downconverter."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from numpy.typing import DTypeLike

Pulse = Callable[[Float[np.ndarray, "*shape"]], Inexact[np.ndarray, "*shape"]]

_TILE = 32  # outputs that one row of a matrix product gives
_TILE_INPUTS = 1024  # and the inputs that they may span
_MOST_PHASES = 2048  # a ratio of rates with a larger denominator is treated as irrational
_ORDER = 7  # of the polynomial in the delay that then gives the taps
_CACHED = 2**16  # values in the rows of one product


class Resampler:
    """Shifts a frequency to zero, filters, and samples the result every `step` inputs.

    y[k] = Σ x[n]·exp(−j2π·centre·n)·pulse(k·step − n), over |k·step − n| ≤ reach.

    The outputs are computed in tiles, each as a window of the input times a matrix of taps, since
    BLAS is tens of times faster than a loop over taps. A rational step has a matrix for each phase
    that a tile can start at. Any other step has a polynomial in that phase (Farrow's structure).

    Args:
        pulse: the impulse response, of a time in input samples.
        reach: its length to either side, in input samples.
        step: input samples for each output sample.
        centre: in cycles per input sample.
        is_complex: whether the input is.
        dtype: the complex type of the result.
    """

    def __init__(
        self,
        pulse: Pulse,
        reach: Fraction,
        step: Fraction,
        *,
        centre: float = 0.0,
        is_complex: bool = True,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        self.step, self._centre, self._dtype = step, centre, np.dtype(dtype)
        self._input_type = self._dtype if is_complex else np.zeros(0, dtype).real.dtype
        self._is_rational = step.denominator <= _MOST_PHASES
        self._tile = min(max(int(_TILE_INPUTS / step), 1), _TILE)
        if self._is_rational:
            is_short = step.denominator <= 2 * _TILE
            self._tile = step.denominator * -(-self._tile // step.denominator) if is_short else 1
        self._hop, self._before = step * self._tile, math.ceil(reach)
        self._width = math.ceil(self._hop - step) + 2 * self._before + 2
        self._taps = self._matrices(pulse, float(reach))
        self._held: np.ndarray | None = None  # the inputs from the next tile's window on
        self._received = self._sent = 0

    def inputs_for(self, start: int, stop: int) -> tuple[int, int]:
        """The range of inputs that `apply` needs for the outputs ``start:stop``."""
        first, last = start // self._tile, (stop - 1) // self._tile
        return self._window_start(first), self._window_start(last) + self._width

    def apply(
        self, inputs: Inexact[np.ndarray, "*sensors inputs"], start: int, stop: int
    ) -> Complex[np.ndarray, "*sensors outputs"]:
        """The outputs ``start:stop``, from inputs that begin where `inputs_for` says."""
        first = start // self._tile
        count = (stop - 1) // self._tile + 1 - first
        windows = sliding_window_view(np.asarray(inputs, self._input_type), self._width, axis=-1)
        tiles = np.empty((*inputs.shape[:-1], count, self._tile), self._dtype)
        fill = self._fill_rational if self._is_rational else self._fill_irrational
        starts = fill(tiles, windows, first)
        if self._centre:
            turns = float(Fraction(self._centre) * self._window_start(first) % 1)
            tiles *= np.exp(-2j * np.pi * (turns + self._centre * starts[:, None])).astype(
                self._dtype
            )
        return tiles.reshape(*inputs.shape[:-1], -1)[..., start % self._tile :][..., : stop - start]

    def push(
        self, samples: Inexact[np.ndarray, "*sensors inputs"]
    ) -> Complex[np.ndarray, "*sensors outputs"]:
        """The outputs that these further inputs complete."""
        if self._held is None:
            self._held = np.zeros((*samples.shape[:-1], self._before), self._input_type)
        held = np.concatenate([self._held, samples], axis=-1, dtype=self._input_type)
        self._received += samples.shape[-1]
        tiles = math.ceil((self._received + self._before - self._width + 1) / self._hop)
        return self._advance(held, tiles * self._tile)

    def flush(self) -> Complex[np.ndarray, "*sensors outputs"]:
        """The outputs up to the time of the last input, with zeros taken to follow it."""
        if self._held is None:
            return np.zeros(0, self._dtype)
        zeros = np.zeros((*self._held.shape[:-1], self._width), self._input_type)
        held = np.concatenate([self._held, zeros], axis=-1)
        return self._advance(held, math.ceil(self._received / self.step))

    def _advance(self, held: np.ndarray, stop: int) -> np.ndarray:
        start, self._held = self._sent, held
        if stop <= start:
            return np.zeros((*held.shape[:-1], 0), self._dtype)
        used = self._window_start(stop // self._tile) - self._window_start(start // self._tile)
        self._sent, self._held = stop, held[..., used:].copy()
        return self.apply(held, start, stop)

    def _window_start(self, tile: int) -> int:
        return math.floor(tile * self._hop) - self._before

    def _matrices(self, pulse: Pulse, reach: float) -> Complex[np.ndarray, "phases width tile"]:
        """The taps for each phase of a tile, or for each of Chebyshev's polynomials in it."""
        count, nodes = self._hop.denominator, chebyshev.chebpts1(_ORDER + 1)
        phases = np.arange(count) / count if self._is_rational else (nodes + 1) / 2
        inputs = np.arange(self._width)[:, None]
        times = phases[:, None, None] + np.arange(self._tile) * float(self.step)
        times = times + (self._before - inputs)
        taps = np.where(abs(times) <= reach + 1e-9, pulse(times), 0)
        if not self._is_rational:
            taps = chebyshev.chebfit(nodes, taps.reshape(len(nodes), -1), _ORDER).reshape(
                taps.shape
            )
        return (taps * np.exp(-2j * np.pi * self._centre * inputs)).astype(self._dtype, order="C")

    def _fill_rational(self, tiles: np.ndarray, windows: np.ndarray, first: int) -> np.ndarray:
        """Compute the tiles from number `first`, and return where their windows start."""
        stride, period = self._hop.as_integer_ratio()
        starts, phases = np.divmod(
            first * stride % period + stride * np.arange(tiles.shape[-2]), period
        )
        for tile in range(min(period, len(starts))):
            rows, out = windows[..., starts[tile] :: stride, :], tiles[..., tile::period, :]
            for part in self._parts(out.shape[-2]):
                out[..., part, :] = self._product(rows[..., part, :], self._taps[phases[tile]])
        return starts

    def _fill_irrational(self, tiles: np.ndarray, windows: np.ndarray, first: int) -> np.ndarray:
        times = float(first * self._hop % 1) + float(self._hop) * np.arange(tiles.shape[-2])
        last = self._window_start(first + len(times) - 1) - self._window_start(first)
        starts = np.minimum(times.astype(int), last)  # against rounding
        weights = chebyshev.chebvander(2 * (times - starts) - 1, _ORDER).astype(np.float32)
        for part in self._parts(len(starts)):
            rows = windows[..., starts[part], :]
            tiles[..., part, :] = sum(
                self._product(rows, taps) * weight[:, None]
                for taps, weight in zip(self._taps, weights[part].T, strict=True)
            )
        return starts

    def _parts(self, count: int) -> list[slice]:
        size = max(_CACHED // self._width, 16)
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def _product(self, rows: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """Real rows meet the taps' two parts side by side, which is half the work."""
        return (np.ascontiguousarray(rows) @ taps.view(self._input_type)).view(self._dtype)
