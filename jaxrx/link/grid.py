"""The role of every tone in every OFDM symbol of a frame."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Integer, Shaped

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_FRAME_TONES, check_size
from jaxrx.link.tones import TonePlan

TrainingSymbols = int | Sequence[Sequence[complex]] | Complex[np.ndarray, "symbols tones"]


class Grid(eqx.Module):
    """A frame's `training` symbols, which are wholly known, and then its data symbols.

    The first data symbol follows the `plan`. From one to the next, the pilots move up by
    `pilot_shift` places among the tones that are not null, and take the next of the `pilot_signs`.
    The tables have no axis for the OFDM symbols where all are alike.

    >>> grid = Grid(TonePlan.place(4, nulls=[2], pilots=[0]), 2, pilot_shift=1, pilot_signs=(1, -1))
    >>> grid.known_symbols.real.astype(int).tolist(), grid.data.tolist()
    ([[1, 0, 0, 0], [0, -1, 0, 0]], [[1, 3], [0, 3]])
    """

    plan: TonePlan = eqx.field(static=True)
    data_symbols: int = eqx.field(static=True, default=1)
    training: tuple[tuple[complex, ...], ...] = eqx.field(static=True, default=())
    pilot_shift: int = eqx.field(static=True, default=0)
    pilot_signs: tuple[int, ...] = eqx.field(static=True, default=(1,))

    def __check_init__(self) -> None:
        check_size("the number of OFDM symbols", self.data_symbols, MAX_FRAME_TONES // self.tones)
        check_size("pilot_shift", self.pilot_shift, self.tones, least=-self.tones)
        if not self.pilot_signs or set(self.pilot_signs) - {1, -1}:
            raise InputError(f"pilot_signs must be a list of 1 and -1, not {self.pilot_signs}")
        if not self.plan.pilots and (self.pilot_shift or self.pilot_signs != (1,)):
            raise InputError("pilot_shift and pilot_signs need pilots; add some, or leave them out")

    @property
    def tones(self) -> int:
        """The size of the DFT."""
        return self.plan.count

    @property
    def symbols(self) -> int:
        """OFDM symbols in a frame."""
        return len(self.training) + self.data_symbols

    @property
    def data_tones(self) -> int:
        """Data tones in a data symbol."""
        return len(self.plan.data)

    @property
    def is_uniform(self) -> bool:
        """Whether all OFDM symbols have the same known symbols on the same tones."""
        return not self.training and not self.pilot_shift and self.pilot_signs == (1,)

    @property
    def is_null(self) -> Bool[np.ndarray, " tones"]:
        """True on the tones that no OFDM symbol uses."""
        return self.plan.mask(self.plan.nulls)

    @property
    def is_data(self) -> Bool[np.ndarray, "*symbols tones"]:
        """True on the data tones."""
        if self.is_uniform:
            return self.plan.is_data
        return np.pad(self._moved(self.plan.is_data), ((len(self.training), 0), (0, 0)))

    @property
    def known_symbols(self) -> Complex[np.ndarray, "*symbols tones"]:
        """The values of the training symbols and the pilots, and zero elsewhere."""
        if self.is_uniform:
            return self.plan.known_symbols
        signs = np.resize(self.pilot_signs, (self.data_symbols, 1))
        return np.vstack([*self.training, self._moved(self.plan.known_symbols) * signs])

    @property
    def energy(self) -> Float[np.ndarray, "*symbols tones"]:
        """The mean transmitted energy of each tone."""
        return self.is_data + abs(self.known_symbols) ** 2

    @property
    def data(self) -> Integer[np.ndarray, "*data_symbols data"]:
        """The data tones' bins, ascending."""
        if not self.pilot_shift:
            return self.plan.data
        return self._moved(self.plan.is_data).nonzero()[1].reshape(self.data_symbols, -1)

    def select(
        self, values: Shaped[Array, "*#batch #symbols #tones"]
    ) -> Shaped[Array, "*#batch #data_symbols #data"]:
        """The values on the data tones. An axis of length one stands for all, and stays."""
        has_rows = values.ndim > 1 and values.shape[-2] > 1
        if has_rows:
            values = values[..., len(self.training) :, :]
        if values.shape[-1] == 1:
            return values
        if not self.pilot_shift:
            return values[..., self.data]
        rows = np.arange(self.data_symbols)[:, None] * has_rows
        return jnp.atleast_2d(values)[..., rows, self.data]

    def spread(
        self, values: Shaped[Array, "*batch data_symbols data"]
    ) -> Shaped[Array, "*batch symbols tones"]:
        """The inverse of `select`. The other tones get the value of some data tone."""
        places = np.maximum(np.cumsum(self.is_data, axis=-1) - 1, 0)
        if self.is_uniform:
            return values[..., places]
        rows = np.maximum(np.arange(self.symbols) - len(self.training), 0)
        return values[..., rows[:, None], places]

    def row(self, index: Any) -> "Grid":
        """The grid of one OFDM symbol, whose `index` may be traced."""
        if self.is_uniform:
            return self
        is_data, known = (jnp.asarray(each)[index] for each in (self.is_data, self.known_symbols))
        return _Row(self.plan, row_is_data=is_data, row_known=known)

    def _moved(self, first: np.ndarray) -> Shaped[np.ndarray, "data_symbols tones"]:
        """A table of the first data symbol, as it is in each."""
        used, table = np.flatnonzero(~self.is_null), np.tile(first, (self.data_symbols, 1))
        shifts = self.pilot_shift * np.arange(self.data_symbols)[:, None]
        table[:, used] = first[used[(np.arange(len(used)) - shifts) % len(used)]]
        return table


class _Row(Grid):
    row_is_data: Any = None
    row_known: Any = None

    @property
    def is_data(self) -> Any:
        return self.row_is_data

    @property
    def known_symbols(self) -> Any:
        return self.row_known


def training_symbols(training: TrainingSymbols, plan: TonePlan) -> tuple[tuple[complex, ...], ...]:
    """The given symbols, checked; or for a count, fixed random 4-QAM on all but the null tones."""
    is_null = plan.mask(plan.nulls)
    if isinstance(training, Integral):
        count = int(training)
        check_size("the number of training symbols", count, MAX_FRAME_TONES // plan.count, least=0)
        quarters = np.random.RandomState(1).randint(4, size=(count, plan.count))  # a frozen stream
        table = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])[quarters] * 0.5**0.5 * ~is_null
        return tuple(map(tuple, table.tolist()))
    try:
        table = np.asarray(training, complex)
    except (TypeError, ValueError):
        table = np.empty(1)
    if len(np.atleast_1d(table)) and table.shape[1:] != (plan.count,):
        raise InputError(
            f"training must be a count, or a list of OFDM symbols with {plan.count} values each: "
            "one for each FFT bin"
        )
    table = table.reshape(-1, plan.count)
    if not (np.isfinite(table).all() and table.any(axis=1).all()):
        raise InputError("a training symbol must be finite, and not all zero")
    if sent := np.flatnonzero(table.any(axis=0) & is_null).tolist():
        raise InputError(f"training symbols must be zero on the null tones, but use bins {sent}")
    return tuple(map(tuple, table.tolist()))
