"""Where a frame's data and known symbols lie: the static half of a `Grid`.

A pattern is hashed and compared at every call of compiled code, so both go by a digest.
"""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Bool, Complex, Integer, Shaped

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_FRAME_TONES, check_size
from jaxrx.link.arrays import digest
from jaxrx.link.tones import TonePlan

TrainingSymbols = int | Sequence[Sequence[complex]] | Complex[np.ndarray, "symbols tones"]
Mask = Bool[np.ndarray, "*symbols tones"]


class Pattern:
    """The data tones and the pilots of `symbols` OFDM symbols. All other tones are zero.

    The masks have no axis for the OFDM symbols where all are alike.
    """

    def __init__(self, symbols: int, is_data: Mask, is_pilot: Mask) -> None:
        self.symbols, self.tones = symbols, is_data.shape[-1]
        self._masks = is_data, is_pilot

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self.digest == other.digest

    def __repr__(self) -> str:
        return f"Pattern({self.symbols} symbols, {self.tones} tones)"

    @cached_property
    def digest(self) -> str:
        """What tells this pattern from any other."""
        return digest(self.symbols, *self._masks)

    @property
    def is_data(self) -> Mask:
        """True on the data tones."""
        return self._masks[0]

    @property
    def is_pilot(self) -> Mask:
        """True where a known symbol other than zero is sent, in training symbols too."""
        return self._masks[1]

    @cached_property
    def is_null(self) -> Bool[np.ndarray, " tones"]:
        """True on the tones that no OFDM symbol uses."""
        return np.atleast_2d(self.is_data | self.is_pilot).sum(axis=0) == 0

    @cached_property
    def counts(self) -> Integer[np.ndarray, " symbols"]:
        """The number of data tones in each OFDM symbol."""
        return np.broadcast_to(self.is_data.sum(axis=-1), self.symbols)

    @cached_property
    def data_rows(self) -> Integer[np.ndarray, " data_symbols"]:
        """The OFDM symbols that hold data."""
        return np.flatnonzero(self.counts)

    @cached_property
    def data_shape(self) -> tuple[int, int]:
        """A row for each OFDM symbol with data if all hold equally many, and otherwise one row."""
        counts = self.counts[self.data_rows]
        if len(set(counts.tolist())) == 1:
            return len(counts), int(counts[0])
        return 1, int(counts.sum())

    @cached_property
    def positions(self) -> tuple[Integer[np.ndarray, "rows #data"], Integer[np.ndarray, "..."]]:
        """The data's OFDM symbols and bins, which broadcast to `data_shape`."""
        table = np.broadcast_to(self.is_data, (self.symbols, self.tones))
        if self.data_shape[0] != len(self.data_rows):
            rows, bins = table.nonzero()
            return rows[None], bins[None]
        table = table[self.data_rows]
        is_alike = (table == table[:1]).all()
        bins = table[0].nonzero()[0] if is_alike else table.nonzero()[1].reshape(self.data_shape)
        return self.data_rows[:, None], bins

    @cached_property
    def sources(self) -> tuple[Any, ...]:
        """For each tone an index into an array of `data_shape`: its own, if it holds data."""
        if self.data_shape[0] != len(self.data_rows):
            return 0, np.maximum(np.cumsum(self.is_data) - 1, 0).reshape(self.is_data.shape)
        places = np.maximum(np.cumsum(self.is_data, axis=-1) - 1, 0)
        if places.ndim == 1:
            return (places,)
        return np.maximum(np.cumsum(self.counts > 0) - 1, 0)[:, None], places


class PilotScheme(Pattern):
    """The pattern that a `Grid`'s arguments describe, with its known symbols as constants."""

    def __init__(
        self,
        plan: TonePlan,
        data_symbols: int,
        training: Complex[np.ndarray, "training tones"],
        shift: int,
        signs: tuple[int, ...],
    ) -> None:
        check_size("the number of OFDM symbols", data_symbols, MAX_FRAME_TONES // plan.count)
        check_size("pilot_shift", shift, plan.count, least=-plan.count)
        if not signs or set(signs) - {1, -1}:
            raise InputError(f"pilot_signs must be a list of 1 and -1, not {signs}")
        if not plan.pilots and (shift or signs != (1,)):
            raise InputError("pilot_shift and pilot_signs need pilots; add some, or leave them out")
        self.plan, self.training, self.shift, self.signs = plan, training, shift, signs
        self.symbols, self.tones = len(training) + data_symbols, plan.count

    @cached_property
    def digest(self) -> str:
        plan, numbers = self.plan, (self.symbols, self.shift, *self.signs)
        return digest(numbers, plan.nulls, plan.pilots, plan.pilot_values, self.training)

    @property
    def _is_uniform(self) -> bool:
        return not len(self.training) and not self.shift and self.signs == (1,)

    @cached_property
    def is_null(self) -> Bool[np.ndarray, " tones"]:
        return self.plan.mask(self.plan.nulls)

    @cached_property
    def is_data(self) -> Mask:
        if self._is_uniform:
            return self.plan.is_data
        return np.pad(self._moved(self.plan.is_data), ((len(self.training), 0), (0, 0)))

    @cached_property
    def is_pilot(self) -> Mask:
        return self.known_symbols != 0

    @cached_property
    def known_symbols(self) -> Complex[np.ndarray, "*symbols tones"]:
        """The values of the training symbols and the pilots, and zero elsewhere."""
        if self._is_uniform:
            return self.plan.known_symbols
        pilots = self._moved(self.plan.known_symbols)
        return np.vstack([self.training, pilots * np.resize(self.signs, (len(pilots), 1))])

    def _moved(self, first: np.ndarray) -> Shaped[np.ndarray, "data_symbols tones"]:
        """A table of the first data symbol, as it is in each."""
        count = self.symbols - len(self.training)
        used, table = np.flatnonzero(~self.is_null), np.tile(first, (count, 1))
        if self.shift:
            shifts = self.shift * np.arange(count)[:, None]
            table[:, used] = first[used[(np.arange(len(used)) - shifts) % len(used)]]
        return table


def training_symbols(
    training: TrainingSymbols, plan: TonePlan
) -> Complex[np.ndarray, "symbols tones"]:
    """The given symbols, checked; or for a count, fixed random 4-QAM on all but the null tones."""
    is_null = plan.mask(plan.nulls)
    if isinstance(training, Integral):
        count = int(training)
        check_size("the number of training symbols", count, MAX_FRAME_TONES // plan.count, least=0)
        quarters = np.random.RandomState(1).randint(4, size=(count, plan.count))  # a frozen stream
        return np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])[quarters] * 0.5**0.5 * ~is_null
    try:
        table = np.array(training, complex)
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
    return table
