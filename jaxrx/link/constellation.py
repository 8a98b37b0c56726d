"""Gray-labelled constellations of unit mean energy."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer, UInt8

from jaxrx.common.errors import unknown_choice
from jaxrx.common.numerics import total

_BITS = {"bpsk": 1, "qam4": 2, "psk8": 3, "qam16": 4, "qam64": 6, "qam256": 8, "qam1024": 10}


class Constellation(eqx.Module):
    """A set of points, indexed by label. A label's bits are read most significant first.

    In square QAM the first half of the bits picks the real part and the second half the
    imaginary part; a leading 0 means a positive level.

    >>> Constellation("qam4").points.round(2).tolist()
    [(0.71+0.71j), (0.71-0.71j), (-0.71+0.71j), (-0.71-0.71j)]
    """

    name: str = eqx.field(static=True)

    def __check_init__(self) -> None:
        if self.name not in _BITS:
            raise unknown_choice("modulation", self.name, _BITS)

    @property
    def bits(self) -> int:
        """Bits per symbol."""
        return _BITS[self.name]

    @property
    def is_square(self) -> bool:
        """Whether the points are the product of two equal sets of `levels`."""
        return self.name.startswith("qam")

    @property
    def is_constant_modulus(self) -> bool:
        """Whether all points have the energy 1."""
        return not self.is_square or self.bits == 2

    @property
    def peak_energy(self) -> Any:
        """The largest |S|²."""
        return (abs(self.points) ** 2).max()

    def axis_levels(self, axis: int) -> Any:
        """The `levels` of the real (0) or imaginary (1) axis. A subclass's may be traced."""
        return self.levels.tolist()

    @property
    def levels(self) -> Float[np.ndarray, " levels"]:
        """The amplitudes on one axis of square QAM, by label."""
        count = 2 ** (self.bits // 2)
        descending = np.arange(count - 1, -count, -2)
        return _gray_labelled(descending / np.sqrt(2 * np.mean(descending**2)))

    @property
    def points(self) -> Complex[np.ndarray, " points"]:
        """The points, by label."""
        if self.is_square:
            return (self.levels[:, None] + 1j * self.levels).ravel()
        count = 2**self.bits
        return _gray_labelled(np.exp(2j * np.pi * np.arange(count) / count).round(15))

    @property
    def spacing(self) -> float:
        """The distance between neighbouring points."""
        return float(abs(self.points[1:] - self.points[0]).min())

    def label(self, bits: Integer[Array, "*batch bits"]) -> Integer[Array, "*batch"]:
        """The label that each group of bits spells."""
        return total(bits[..., -1 - place].astype(jnp.int32) << place for place in range(self.bits))

    def spell(self, labels: Integer[Array, "*batch"]) -> UInt8[Array, "*batch bits"]:
        """The bits of each label."""
        return (labels[..., None] >> jnp.arange(self.bits - 1, -1, -1) & 1).astype(jnp.uint8)

    def modulate(self, labels: Integer[Array, "*batch"]) -> Complex[Array, "*batch"]:
        """The point of each label."""
        return jnp.asarray(self.points)[labels]


def _gray_labelled(neighbours: np.ndarray) -> np.ndarray:
    """Index the values by label, so that neighbours differ in one bit."""
    position = np.arange(len(neighbours))
    return neighbours[np.argsort(position ^ (position >> 1))]
