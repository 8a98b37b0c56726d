"""The role of every tone in every OFDM symbol of a frame."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Integer, Shaped

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_FRAME_TONES, MAX_TONES, check_size
from jaxrx.common.numerics import squared_magnitude
from jaxrx.link.arrays import as_numbers, digest, is_concrete
from jaxrx.link.pattern import Pattern, PilotScheme, TrainingSymbols, training_symbols
from jaxrx.link.tones import TonePlan


class Grid(eqx.Module):
    """For each OFDM symbol of a frame and each tone: data, a known symbol, or nothing.

    Tones are in the order of the FFT's bins. Data fill the grid symbol by symbol, and each symbol
    from bin 0 up. The tables have no axis for the OFDM symbols where all are alike.
    This constructor gives the common layout, with constant values; `from_arrays` gives any.

    Args:
        plan: the nulls and pilots of the first data symbol.
        data_symbols: OFDM symbols with data.
        training: wholly known OFDM symbols before them: a count, or values [symbols, tones].
        pilot_shift: used tones by which the pilots move up from one OFDM symbol to the next.
        pilot_signs: factors on the pilots of successive OFDM symbols, repeated as needed.

    Raises:
        InputError: if a size is out of range, or a training symbol uses a null tone.

    >>> grid = Grid(TonePlan.place(4, nulls=[2], pilots=[0]), 2, pilot_shift=1, pilot_signs=(1, -1))
    >>> grid.known_symbols.real.astype(int).tolist(), grid.data.tolist()
    ([[1, 0, 0, 0], [0, -1, 0, 0]], [[1, 3], [0, 3]])
    """

    pattern: Any = eqx.field(static=True)

    def __init__(
        self,
        plan: TonePlan,
        data_symbols: int = 1,
        training: TrainingSymbols = 0,
        pilot_shift: int = 0,
        pilot_signs: Sequence[int] = (1,),
    ) -> None:
        table = training_symbols(training, plan)
        self.pattern = PilotScheme(plan, data_symbols, table, pilot_shift, tuple(pilot_signs))

    @staticmethod
    def from_arrays(known: ArrayLike, is_data: ArrayLike) -> "Grid":
        """Any pattern. The known values are an array leaf, and their places are static.

        Args:
            known: the value of each tone without data, of shape [symbols, tones]; 0 is a null. It
                is ignored on data tones. If it is traced, all other tones count as pilots.
            is_data: true on the data tones, of shape [symbols, tones]. Either array may be a single
                row, which then holds for all OFDM symbols.

        Returns:
            The grid. Grids with equal patterns share their compiled programs.

        Raises:
            InputError: if the shapes disagree, a value is not finite, or no tone holds data.

        >>> grid = Grid.from_arrays([[1, 1, 0], [1, 0, 0], [0, 0, 0]], np.tri(3, k=-1, dtype=bool))
        >>> grid.data_count, grid.is_null.tolist()
        (3, [False, False, True])
        """
        values, mask = as_numbers("the known symbols", known, complex), _as_mask(is_data)
        try:
            shape = np.broadcast_shapes(values.shape, mask.shape)
        except ValueError:
            shape = ()
        if len(shape) not in (1, 2):
            raise InputError(
                f"known has shape {values.shape} and is_data {mask.shape}; give both as "
                "[symbols, tones], or as one row for all OFDM symbols"
            )
        symbols = shape[0] if len(shape) == 2 else 1
        check_size("the number of tones", shape[-1], MAX_TONES, least=2)
        check_size("the number of OFDM symbols", symbols, MAX_FRAME_TONES // shape[-1])
        if not mask.any():
            raise InputError("is_data is false everywhere; leave some tones for data")
        if values.ndim < 2 and mask.ndim == 2 and (mask == mask[0]).all():
            mask, shape = mask[0], shape[1:]
        mask = np.broadcast_to(mask, shape).copy()
        if not is_concrete(values):
            return ArrayGrid(Pattern(symbols, mask, ~mask), jnp.broadcast_to(values, shape))
        values = np.where(mask, 0, values)
        if not np.isfinite(values).all():
            raise InputError("the known symbols must be finite")
        return ArrayGrid(Pattern(symbols, mask, values != 0), jax.device_put(values))

    @property
    def tones(self) -> int:
        """The size of the DFT."""
        return self.pattern.tones

    @property
    def symbols(self) -> int:
        """OFDM symbols in a frame."""
        return self.pattern.symbols

    @property
    def training_symbols(self) -> int:
        """OFDM symbols before the first with data."""
        return int(self.pattern.data_rows[0])

    @property
    def data_symbols(self) -> int:
        """OFDM symbols that hold data."""
        return len(self.pattern.data_rows)

    @property
    def data_tones(self) -> int:
        """The most data tones that one OFDM symbol has."""
        return int(self.pattern.counts.max())

    @property
    def data_count(self) -> int:
        """Data tones in the whole frame."""
        return int(self.pattern.counts.sum())

    @property
    def data_shape(self) -> tuple[int, int]:
        """(`data_symbols`, `data_tones`), or (1, `data_count`) if the OFDM symbols' counts vary."""
        return self.pattern.data_shape

    @property
    def is_uniform(self) -> bool:
        """Whether the tables have one row for all OFDM symbols."""
        return self.pattern.is_data.ndim == 1

    @property
    def is_null(self) -> Bool[np.ndarray, " tones"]:
        """True on the tones that no OFDM symbol uses."""
        return self.pattern.is_null

    @property
    def is_data(self) -> Bool[np.ndarray, "*symbols tones"]:
        """True on the data tones."""
        return self.pattern.is_data

    @property
    def is_pilot(self) -> Bool[np.ndarray, "*symbols tones"]:
        """True where a known symbol other than zero is sent, in training symbols too."""
        return self.pattern.is_pilot

    @property
    def known_symbols(self) -> Any:
        """The known values, and zero elsewhere, of shape [*symbols, tones]. They may be traced."""
        return self.pattern.known_symbols

    @property
    def energy(self) -> Any:
        """The mean transmitted energy of each tone, of shape [*symbols, tones]."""
        return self.is_data + squared_magnitude(self.known_symbols)

    @property
    def training(self) -> Any:
        """The values of the `training_symbols`, of shape [training_symbols, tones]."""
        return self.known_symbols.reshape(-1, self.tones)[: self.training_symbols]

    @property
    def data(self) -> Integer[np.ndarray, "*rows data"]:
        """The data tones' bins, which broadcast to `data_shape`."""
        return self.pattern.positions[1]

    @property
    def plan(self) -> TonePlan:
        """The nulls and pilots of the first OFDM symbol with data."""
        return self.pattern.plan

    @property
    def pilot_shift(self) -> int:
        """The argument that the grid was built with."""
        return self.pattern.shift

    @property
    def pilot_signs(self) -> tuple[int, ...]:
        """The argument that the grid was built with."""
        return self.pattern.signs

    @property
    def fingerprint(self) -> str | None:
        """What tells a grid from arrays from any other; None if its arguments describe it."""
        return None

    def select(
        self, values: Shaped[Array, "*#batch #symbols #tones"]
    ) -> Shaped[Array, "*#batch #rows #data"]:
        """The `values` on the data tones, in `data_shape`. An axis of length one broadcasts."""
        rows, bins = self.pattern.positions
        has_rows, has_bins = values.ndim > 1 and values.shape[-2] > 1, values.shape[-1] > 1
        if not has_rows:
            if has_bins and bins.ndim > 1:
                values = values.reshape(*values.shape[:-2], -1)
            return values[..., bins] if has_bins else values
        if rows.shape[1] > 1 or (has_bins and bins.ndim > 1):
            return values[..., rows, bins if has_bins else 0]
        first, last = rows[0, 0], rows[-1, 0]
        values = values[..., slice(first, last + 1) if last - first < len(rows) else rows[:, 0], :]
        return values[..., bins] if has_bins else values

    def spread(
        self, values: Shaped[Array, "*batch rows data"]
    ) -> Shaped[Array, "*batch symbols tones"]:
        """The inverse of `select`, for `values` in `data_shape`. Other tones get any of them."""
        return values[..., *self.pattern.sources]

    def row(self, index: Any) -> "Grid":
        """The tables of one OFDM symbol, whose `index` may be traced."""
        if self.is_uniform:
            return self
        is_data, known = (jnp.asarray(each)[index] for each in (self.is_data, self.known_symbols))
        return _GridRow(self.pattern, known, is_data)


class ArrayGrid(Grid):
    """What `Grid.from_arrays` gives. Only the pilots' places in `known` count."""

    known: Complex[Array, "*symbols tones"]

    def __init__(self, pattern: Pattern, known: Complex[Array, "*symbols tones"]) -> None:
        self.pattern, self.known = pattern, known

    @property
    def known_symbols(self) -> Any:
        if is_concrete(self.known):  # so that code on the host runs no JAX operation
            return np.where(self.is_pilot, self.known, 0)
        return jnp.where(self.is_pilot, self.known, 0)

    @property
    def plan(self) -> TonePlan:
        row = ... if self.is_uniform else self.training_symbols
        is_pilot = self.is_pilot[row]
        nulls, pilots = np.flatnonzero(~self.is_data[row] & ~is_pilot), np.flatnonzero(is_pilot)
        return TonePlan.place(self.tones, nulls, pilots, self.known_symbols[row][pilots])

    @property
    def pilot_shift(self) -> int:
        return 0

    @property
    def pilot_signs(self) -> tuple[int, ...]:
        return (1,)

    @property
    def fingerprint(self) -> str:
        return digest(self.symbols, self.is_data, self.known_symbols.astype(np.complex64) + 0)


class _GridRow(Grid):
    known: Complex[Array, " tones"]
    has_data: Bool[Array, " tones"]

    def __init__(self, pattern: Pattern, known: Array, has_data: Array) -> None:
        self.pattern, self.known, self.has_data = pattern, known, has_data

    @property
    def is_data(self) -> Any:
        return self.has_data

    @property
    def known_symbols(self) -> Any:
        return self.known


def _as_mask(is_data: ArrayLike) -> np.ndarray:
    if not is_concrete(is_data):
        raise InputError("is_data sets the sizes of a frame, so it cannot be traced; use NumPy")
    mask = as_numbers("is_data", is_data, float)
    if not ((mask == 0) | (mask == 1)).all():
        raise InputError("is_data must hold true or false for each tone, and not a list of bins")
    return mask == 1
