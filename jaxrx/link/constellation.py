"""Constellations of unit mean energy: the named, Gray-labelled ones, and any other."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Integer, UInt8

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.numerics import squared_magnitude, total
from jaxrx.link.arrays import as_numbers, is_concrete

_BITS = {"bpsk": 1, "qam4": 2, "psk8": 3, "qam16": 4, "qam64": 6, "qam256": 8, "qam1024": 10}
_MOST_POINTS = 4096


class Constellation(eqx.Module):
    """A set of points with a mean energy of 1, indexed by label.

    A label's bits are read most significant first. In square QAM the first half of the bits picks
    the real part and the second half the imaginary part; a leading 0 means a positive level.
    A named constellation is a constant. `from_points` and `from_levels` give array leaves.

    Args:
        name: ``bpsk``, ``psk8``, ``qam4``, ``qam16``, ``qam64``, ``qam256`` or ``qam1024``.

    Raises:
        InputError: if the name is unknown.

    >>> Constellation("qam4").points.round(2).tolist()
    [(0.71+0.71j), (0.71-0.71j), (-0.71+0.71j), (-0.71-0.71j)]
    """

    name: str = eqx.field(static=True)

    def __init__(self, name: str) -> None:
        if not isinstance(name, str):
            raise InputError(
                f"a modulation is a name or a Constellation, not a {type(name).__name__}; "
                "for points of your own, use Constellation.from_points"
            )
        if name not in _BITS:
            raise unknown_choice("modulation", name, _BITS)
        self.name = name

    @staticmethod
    def from_points(points: ArrayLike) -> "Constellation":
        """Any points, as an array leaf that can be learned.

        A point's index is its label. The points are scaled to a mean energy of 1 wherever they are
        used, so a gradient step cannot change the signal's power.

        Args:
            points: complex or real, of shape [2**bits]. They may be traced.

        Returns:
            The constellation. Receivers weigh all its points on every tone.

        Raises:
            InputError: if their number is no power of two, or they are not finite and distinct.

        >>> Constellation.from_points([3, 1, -3, -1]).bits
        2
        """
        table = _checked("the points", as_numbers("the points", points, complex))
        if is_concrete(table) and len(np.unique(table)) < len(table):
            _, first, which = np.unique(table, return_index=True, return_inverse=True)
            again = int(np.flatnonzero(first[which] != np.arange(len(table)))[0])
            raise InputError(
                f"labels {first[which[again]]} and {again} have the same point, so no receiver "
                "can tell them apart; give distinct points"
            )
        return PointConstellation(_on_device(table))

    @staticmethod
    def from_levels(real: ArrayLike, imaginary: ArrayLike | None = None) -> "Constellation":
        """The product of two axes' levels, which receivers weigh axis by axis, as in square QAM.

        The label a·len(real) + b has the point real[a] + j·imaginary[b], scaled to a mean energy
        of 1. Levels may repeat, which leaves bits unused: so several modulations can have one
        shape, and share a compiled program.

        Args:
            real: the in-phase levels by label, of shape [2**(bits/2)]. They may be traced.
            imaginary: as many quadrature levels; by default the same.

        Returns:
            The constellation, with the levels as an array leaf.

        Raises:
            InputError: if the counts differ or are no power of two, or a level is not finite.

        >>> Constellation.from_levels([7, 1, -7, -1]).bits
        4
        """
        given = real, real if imaginary is None else imaginary
        axes = [as_numbers("the levels", each, float) for each in given]
        if axes[0].shape != axes[1].shape:
            raise InputError(
                f"the two axes have levels of shapes {axes[0].shape} and {axes[1].shape}; give as "
                "many on each, or use Constellation.from_points"
            )
        _checked("the levels", axes[0] + 1j * axes[1], _MOST_POINTS**0.5)
        stack = np.stack if all(map(is_concrete, axes)) else jnp.stack
        return ProductConstellation(_on_device(stack(axes)))

    @property
    def bits(self) -> int:
        """Bits per symbol."""
        return _BITS[self.name] if self.is_standard else len(self.points).bit_length() - 1

    @property
    def is_standard(self) -> bool:
        """Whether the points are the constants that the `name` denotes."""
        return type(self).points is Constellation.points

    @property
    def is_square(self) -> bool:
        """Whether the points are the product of two equally long sets of `axis_levels`."""
        return self.is_standard and self.name.startswith("qam")

    @property
    def is_constant_modulus(self) -> bool:
        """Whether all points are sure to have the energy 1, which leaves that can move are not."""
        return self.is_standard and (not self.is_square or self.bits == 2)

    @property
    def least_energy(self) -> Any:
        """The least |S|²."""
        return squared_magnitude(self.points).min()

    @property
    def peak_energy(self) -> Any:
        """The largest |S|²."""
        return squared_magnitude(self.points).max()

    @property
    def mean(self) -> Any:
        """The mean of the points."""
        return 0.0 if self.is_standard else self.points.mean()

    def axis_levels(self, axis: int) -> Any:
        """The amplitudes by label on the real (0) or imaginary (1) `axis`, if it `is_square`."""
        return self.levels.tolist()

    @property
    def levels(self) -> Float[np.ndarray, " levels"]:
        """The amplitudes on one axis of named square QAM, by label."""
        count = 2 ** (_BITS[self.name] // 2)
        descending = np.arange(count - 1, -count, -2)
        return _gray_labelled(descending / np.sqrt(2 * np.mean(descending**2)))

    @property
    def points(self) -> Any:
        """The complex points by label, of shape [2**bits]."""
        if self.name.startswith("qam"):
            return (self.levels[:, None] + 1j * self.levels).ravel()
        count = 2 ** _BITS[self.name]
        return _gray_labelled(np.exp(2j * np.pi * np.arange(count) / count).round(15))

    @property
    def spacing(self) -> Any:
        """The least distance between two distinct points."""
        points = self.points
        if self.is_standard:
            return float(abs(points[1:] - points[0]).min())
        squares = squared_magnitude(points[:, None] - points)
        return jnp.sqrt(jnp.where(squares > 1e-12, squares, jnp.inf).min())

    def label(self, bits: Integer[Array, "*batch bits"]) -> Integer[Array, "*batch"]:
        """The label that each group of `bits`, along the last axis, spells."""
        return total(bits[..., -1 - place].astype(jnp.int32) << place for place in range(self.bits))

    def spell(self, labels: Integer[Array, "*batch"]) -> UInt8[Array, "*batch bits"]:
        """The bits of each of the `labels`, along a new last axis."""
        return (labels[..., None] >> jnp.arange(self.bits - 1, -1, -1) & 1).astype(jnp.uint8)

    def modulate(self, labels: Integer[Array, "*batch"]) -> Complex[Array, "*batch"]:
        """The point of each of the `labels`."""
        return jnp.asarray(self.points, complex)[labels]


class PointConstellation(Constellation):
    """What `Constellation.from_points` gives. `table` holds the points before scaling."""

    table: Complex[Array, " points"]

    def __init__(self, table: Complex[Array, " points"]) -> None:
        self.name, self.table = f"{len(table)} points", table

    @property
    def bits(self) -> int:
        return len(self.table).bit_length() - 1

    @property
    def points(self) -> Complex[Array, " points"]:
        return self.table * squared_magnitude(self.table).mean() ** -0.5


class ProductConstellation(Constellation):
    """What `Constellation.from_levels` gives. `table` holds the levels before scaling."""

    table: Float[Array, "2 levels"]

    def __init__(self, table: Float[Array, "2 levels"]) -> None:
        self.name, self.table = f"{table.shape[1]} by {table.shape[1]} levels", table

    @property
    def bits(self) -> int:
        return 2 * (self.table.shape[1].bit_length() - 1)

    @property
    def is_square(self) -> bool:
        return True

    def axis_levels(self, axis: int) -> Float[Array, " levels"]:
        return self.table[axis] * (2 * (self.table**2).mean()) ** -0.5

    @property
    def levels(self) -> Any:
        return self.axis_levels(0)

    @property
    def points(self) -> Complex[Array, " points"]:
        return (self.axis_levels(0)[:, None] + 1j * self.axis_levels(1)).ravel()


def _checked(what: str, table: Any, most: float = _MOST_POINTS) -> Any:
    if table.ndim != 1 or not 2 <= len(table) <= most or len(table) & (len(table) - 1):
        raise InputError(
            f"{what} have shape {table.shape}; each label is a whole number of bits, so give a "
            f"flat list of 2, 4, 8 … or {most:.0f} of them"
        )
    if is_concrete(table) and not (np.isfinite(table).all() and table.any()):
        raise InputError(f"{what} must be finite, and not all zero")
    return table


def _on_device(table: Any) -> Array:
    """Given values are scaled first, since in any unit their squares must fit in float32.

    A power of two rounds nothing, so points that are saved and read again are the same.
    """
    if not is_concrete(table):
        return table
    return jax.device_put(table / 2.0 ** np.frexp(abs(table).max())[1])


def _gray_labelled(neighbours: np.ndarray) -> np.ndarray:
    """Index the values by label, so that neighbours differ in one bit."""
    position = np.arange(len(neighbours))
    return neighbours[np.argsort(position ^ (position >> 1))]
