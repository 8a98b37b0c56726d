"""The shift register of a feedforward convolutional code."""

from collections.abc import Iterable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt8

from jaxrx.codes.arguments import whole_number
from jaxrx.common.errors import InputError
from jaxrx.common.limits import check_size

MAX_CONSTRAINT_LENGTH = 9
MAX_POLYNOMIALS = 8


@dataclass(frozen=True, init=False)
class Trellis:
    """One input bit a step, and an output bit for each of the `polynomials`, in their order.

    The constraint length is the number of bits in the largest polynomial, and the highest of
    those bits taps the newest input. The register starts at zero.

    >>> Trellis([0o7, 0o5]).encode(jnp.array([1, 0, 0], jnp.uint8)).tolist()
    [[1, 1], [1, 0], [1, 1]]
    """

    polynomials: tuple[int, ...]

    def __init__(self, polynomials: Iterable[int | str]) -> None:
        if isinstance(polynomials, str) or not isinstance(polynomials, Iterable):
            raise InputError(f"the polynomials are {polynomials!r}; give a list, as (0o133, 0o171)")
        object.__setattr__(self, "polynomials", tuple(map(_polynomial, polynomials)))
        check_size("the number of polynomials", self.outputs, MAX_POLYNOMIALS)
        what = f"the constraint length of the octal polynomials {self}"
        check_size(what, self.memory + 1, MAX_CONSTRAINT_LENGTH, least=2)

    @property
    def outputs(self) -> int:
        """The number of coded bits in a step."""
        return len(self.polynomials)

    @property
    def memory(self) -> int:
        """The constraint length less one: so many zeros empty the register."""
        return max(self.polynomials).bit_length() - 1

    def taps(self) -> Bool[np.ndarray, "outputs delays"]:
        """Whether each output takes in the input of so many steps ago."""
        return np.array(self.polynomials)[:, None] >> np.arange(self.memory, -1, -1) & 1 == 1

    def branches(self) -> Bool[np.ndarray, "outputs+1 2 2 butterflies"]:
        """The outputs, then the input, of the branches [oldest bit, input, the bits between].

        A state has its newest bit lowest, so branch [b, u, j] of S states leads from state
        b·S/2 + j to state 2j + u.
        """
        oldest, newest, between = np.indices((2, 2, 2 ** (self.memory - 1)))
        register = oldest << self.memory | between << 1 | newest
        delayed = np.stack([register >> delay & 1 for delay in range(self.memory + 1)])
        return np.concatenate([np.tensordot(self.taps(), delayed, 1) % 2, newest[None]]) == 1

    def encode(self, bits: UInt8[Array, "*batch steps"]) -> UInt8[Array, "*batch steps outputs"]:
        """The outputs at each step, with no tail added."""
        steps = bits.shape[-1]
        padded = jnp.pad(bits, [(0, 0)] * (bits.ndim - 1) + [(self.memory, 0)])
        outputs = [
            sum(padded[..., start : start + steps] for start in self.memory - np.flatnonzero(taps))
            for taps in self.taps()
        ]
        return jnp.stack(outputs, axis=-1) & 1

    def __str__(self) -> str:
        return f"({', '.join(f'{polynomial:o}' for polynomial in self.polynomials)})"


def _polynomial(given: int | str) -> int:
    if not isinstance(given, str):
        value = whole_number("a polynomial", given)
    else:
        try:
            value = int(given, 8)
        except ValueError:
            raise InputError(f"the polynomial {given!r} is not an octal number") from None
    if value <= 0:
        raise InputError(f"a polynomial is {given}; it must be positive")
    return value
