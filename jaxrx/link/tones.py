"""Which tones carry nothing, pilots and data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Integer

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_TONES, check_size

_RULES = ("sideband", "uniform", "random")  # the order in which they claim tones

Bins = Sequence[int] | Integer[np.ndarray, " bins"]


@dataclass(frozen=True)
class Placement:
    """A number of tones, placed by a rule among the tones that are still free.

    Args:
        count: how many.
        placement: ``"sideband"`` takes the band's edges (around bin N/2), ``"uniform"`` an even
            grid from the first free bin, and ``"random"`` a draw.
        seed: fixes that draw, on every machine.

    Raises:
        InputError: if the rule is unknown, or a number is out of range.
    """

    count: int
    placement: str = "uniform"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.placement not in _RULES:
            raise unknown_choice("placement", self.placement, _RULES)
        check_size("a placement's count", self.count, MAX_TONES, least=0)
        check_size("a placement's seed", self.seed, 2**32 - 1, least=0)

    def choose(self, free: Integer[np.ndarray, " free"], tones: int) -> np.ndarray:
        """Pick the bins.

        Args:
            free: the bins to pick from, ascending.
            tones: the size of the DFT.

        Returns:
            `count` of them.
        """
        if self.placement == "sideband":
            return free[np.argsort(abs(free - (tones - 1) / 2 - 0.3))[: self.count]]
        if self.placement == "uniform":
            return free[np.arange(self.count) * len(free) // max(self.count, 1)]
        # RandomState's stream is frozen, so a seed means the same tones in every NumPy.
        return np.random.RandomState(self.seed).permutation(free)[: self.count]


@dataclass(frozen=True)
class TonePlan:
    """The partition of the FFT bins into null, pilot and data tones."""

    count: int
    nulls: tuple[int, ...]
    pilots: tuple[int, ...]
    pilot_values: tuple[complex, ...]

    @classmethod
    def place(
        cls,
        count: int,
        nulls: Bins | Placement = (),
        pilots: Bins | Placement = (),
        pilot_values: Sequence[complex] | None = None,
    ) -> "TonePlan":
        """Lay out a plan. Listed bins claim their tones first, then the rules of `Placement`."""
        check_size("the number of tones", count, MAX_TONES, least=2)
        free, bins = np.arange(count), {}
        for name, wanted in sorted({"nulls": nulls, "pilots": pilots}.items(), key=_claim_order):
            bins[name] = _claim(name, wanted, free, count)
            free = np.setdiff1d(free, bins[name])
        if len(free) == 0:
            raise InputError(f"nulls and pilots fill all {count} tones; leave some for data")
        values = _checked_pilot_values(pilot_values, len(bins["pilots"]))
        return cls(count, tuple(sorted(bins["nulls"])), tuple(bins["pilots"]), values)

    def mask(self, bins: Bins) -> Bool[np.ndarray, " tones"]:
        """True on the given bins."""
        return np.isin(np.arange(self.count), bins)

    @property
    def is_data(self) -> Bool[np.ndarray, " tones"]:
        """True on the data tones."""
        return ~self.mask(self.nulls + self.pilots)

    @property
    def data(self) -> Integer[np.ndarray, " data"]:
        """The data tones' bins, ascending."""
        return np.flatnonzero(self.is_data)

    @property
    def known_symbols(self) -> Complex[np.ndarray, " tones"]:
        """The pilots' values on their bins, and zero elsewhere."""
        symbols = np.zeros(self.count, complex)
        symbols[list(self.pilots)] = self.pilot_values
        return symbols

    @property
    def energy(self) -> np.ndarray:
        """The mean transmitted energy of each tone."""
        return self.is_data + abs(self.known_symbols) ** 2

    @property
    def data_index(self) -> Integer[np.ndarray, " tones"]:
        """For each data bin its place among the data tones."""
        return np.maximum(np.cumsum(self.is_data) - 1, 0)


def coherence(bins: Bins, tones: int) -> float:
    """The coherence μ of the DFT's rows at `bins`: the largest correlation of two columns.

    The lower it is, the better those tones tell impulses apart.

    Args:
        bins: the tones, such as a link's nulls.
        tones: the size of the DFT.

    Returns:
        μ, from 0 to 1.

    Raises:
        InputError: if there is no bin, or one is out of range.

    >>> coherence([0, 2, 4, 6], 8)
    1.0
    """
    chosen = np.isin(np.arange(tones), check_bins("the tone set", bins, tones))
    if not chosen.any():
        raise InputError("an empty tone set has no coherence; give at least one bin")
    return float(abs(np.fft.fft(chosen))[1:].max() / chosen.sum())


def check_bins(name: str, bins: Bins, tones: int) -> list[int]:
    """The bins from 0 up, if they are distinct whole numbers that name tones.

    A negative bin lies below the centre frequency, and is the same as that bin plus `tones`.

    >>> check_bins("pilots", [-21, 7], 64)
    [43, 7]
    """
    for value in bins:
        if not -(tones // 2) <= value < tones or value != int(value):
            raise InputError(
                f"{name}: bin {value} is not among the tones 0 to {tones - 1}, "
                f"or {-(tones // 2)} to {(tones - 1) // 2}"
            )
    bins = [int(value) % tones for value in bins]
    values, counts = np.unique(bins, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{name}: bins {values[counts > 1].tolist()} are listed more than once")
    return bins


def _claim_order(request: tuple[str, Bins | Placement]) -> int:
    _, wanted = request
    return _RULES.index(wanted.placement) if isinstance(wanted, Placement) else -1


def _claim(name: str, wanted: Bins | Placement, free: np.ndarray, tones: int) -> list[int]:
    if isinstance(wanted, Placement):
        if wanted.count > len(free):
            raise InputError(
                f"{wanted.count} {name} do not fit: only {len(free)} of the {tones} tones are free"
            )
        return sorted(wanted.choose(free, tones).tolist())
    bins = check_bins(name, wanted, tones)
    if taken := np.setdiff1d(bins, free).tolist():
        raise InputError(f"nulls and pilots overlap at bins {taken}; give each tone one role")
    return bins


def _checked_pilot_values(values: Sequence[complex] | None, count: int) -> tuple[complex, ...]:
    array = np.ones(count, complex) if values is None else np.asarray(values, complex)
    if array.shape != (count,):
        raise InputError(f"there are {count} pilots but {array.size} pilot values; give one each")
    if not (np.isfinite(array) & (array != 0)).all():
        raise InputError("pilot values must be finite and not zero; list silent tones as nulls")
    return tuple(array.tolist())
