"""A convolutional code, cut into blocks by a tail of zeros."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, UInt8

from jaxrx.codes.arguments import check_last_axis, real_llr, whole_number
from jaxrx.codes.contract import Code, Decoding
from jaxrx.codes.convolutional.bcjr import LARGEST_LLR, bcjr
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CODE_LENGTH, check_size

_WRONG_BITS = 0.01  # the expected number of wrong bits below which a decoding is done


class ConvolutionalCode(Code):
    """A feedforward code of `dimension` message bits and a tail of zeros, decoded by BCJR.

    With no checks to meet, a decoding is `satisfied` if it expects under 0.01 wrong bits.

    Args:
        dimension: The number k of information bits.
        polynomials: Numbers, or strings of octal digits; the highest bit taps the newest input.
        puncturing: A row for each polynomial, repeated along the block, with 1 where the output
            is sent. A flat pattern is read in the order of sending.

    Raises:
        InputError: If the constraint length exceeds 9, or the pattern gives a rate above 1.

    >>> code = ConvolutionalCode(3, (0o7, 0o5), puncturing=[[1, 1], [1, 0]])
    >>> code.encode([1, 0, 1]).tolist()
    [1, 1, 1, 0, 0, 1, 1, 1]
    >>> (code.decode([-2, -2, -2, 2, -1, -2, -2, -2]).information < 0).tolist()
    [True, False, True]
    """

    _dimension: int = eqx.field(static=True)
    _trellis: Trellis = eqx.field(static=True)
    puncturing: tuple[tuple[int, ...], ...] | None = eqx.field(static=True)

    def __init__(
        self,
        dimension: int,
        polynomials: Iterable[int | str] = (0o133, 0o171),
        *,
        puncturing: Sequence[int] | Sequence[Sequence[int]] | None = None,
    ) -> None:
        self._dimension = whole_number("the number of message bits", dimension)
        check_size("the number of message bits", self._dimension, MAX_CODE_LENGTH)
        self._trellis = Trellis(polynomials)
        if {133, 171} <= set(self.polynomials):
            warnings.warn("133 and 171 are decimal here; in octal, 0o133 and 0o171", stacklevel=3)
        self.puncturing = _pattern(puncturing, self._trellis.outputs)
        check_size("the code length", self.length, MAX_CODE_LENGTH, least=self._dimension)

    @property
    def polynomials(self) -> tuple[int, ...]:
        """The generator polynomials, in the order in which their outputs are sent."""
        return self._trellis.polynomials

    @property
    def length(self) -> int:
        """The number n of bits in a codeword, the tail's included."""
        return int(self._is_sent().sum())

    @property
    def dimension(self) -> int:
        """The number k of information bits."""
        return self._dimension

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        """The codewords that carry these messages.

        Args:
            bits: Zeros and ones, ``[..., dimension]``.

        Returns:
            Zeros and ones, ``[..., length]``.
        """
        bits = jnp.asarray(bits, jnp.uint8)
        check_last_axis("information bits", bits, self.dimension)
        tail = [(0, 0)] * (bits.ndim - 1) + [(0, self._trellis.memory)]
        return self._puncture(self._trellis.encode(jnp.pad(bits, tail)))

    def decode(
        self, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """The exact posteriors, in one pass.

        Args:
            llr: The channel's log P(0)/P(1), ``[..., length]``.
            messages: Not read, since there is nothing to resume.

        Returns:
            The posterior and extrinsic LLRs, with the input clipped at ±25.
        """
        return self._decode(real_llr(llr, self.length))

    @jax.jit
    def _decode(self, llr: Float[Array, "*batch length"]) -> Decoding:
        batch, is_sent = llr.shape[:-1], self._is_sent()
        llr = jnp.clip(llr.astype(jnp.result_type(llr, jnp.float32)), -LARGEST_LLR, LARGEST_LLR)
        places = np.maximum(is_sent.cumsum() - 1, 0).reshape(is_sent.shape)
        every = jnp.where(is_sent, llr[..., places], 0) if self.puncturing else llr
        prior = np.where(np.arange(len(is_sent)) < self.dimension, 0, np.inf)
        extrinsic, inputs = bcjr(self._trellis, every.reshape(*batch, *is_sent.shape), prior)
        extrinsic, information = self._puncture(extrinsic), inputs[..., : self.dimension]
        satisfied = jax.nn.sigmoid(-abs(information)).sum(axis=-1) < _WRONG_BITS
        nothing, once = jnp.zeros((*batch, 0)), jnp.ones(batch, jnp.int32)
        return Decoding(extrinsic, llr + extrinsic, nothing, satisfied, once, information)

    def _is_sent(self) -> Bool[np.ndarray, "steps outputs"]:
        period = np.array(self.puncturing or [[1]] * self._trellis.outputs, bool).T
        return period[np.arange(self.dimension + self._trellis.memory) % len(period)]

    def _puncture(self, outputs: Array) -> Array:
        is_sent = self._is_sent()
        flat = outputs.reshape(*outputs.shape[:-2], is_sent.size)
        return flat[..., np.flatnonzero(is_sent)] if self.puncturing else flat

    def __repr__(self) -> str:
        polynomials = ", ".join(map(oct, self.polynomials))
        puncturing = f", puncturing={self.puncturing}" if self.puncturing else ""
        return f"ConvolutionalCode({self.dimension}, [{polynomials}]{puncturing})"


def _pattern(given: Any, outputs: int) -> tuple[tuple[int, ...], ...] | None:
    """A row for each output, or None if all are sent."""
    if given is None:
        return None
    pattern = np.array(given, object)
    if pattern.ndim == 1 and pattern.size % outputs == 0:
        pattern = pattern.reshape(-1, outputs).T
    is_binary = pattern.size and all(np.ndim(bit) == 0 and bit in (0, 1) for bit in pattern.flat)
    if pattern.ndim != 2 or len(pattern) != outputs or not is_binary:
        raise InputError(
            f"puncturing is {given!r}; it must be {outputs} rows of zeros and ones, of one length: "
            "a row for each polynomial"
        )
    if pattern.sum() < pattern.shape[1]:
        raise InputError(
            f"the puncturing sends {pattern.sum()} bits for every {pattern.shape[1]} of the "
            "message, a rate above 1; a 1 marks a bit that is sent"
        )
    return None if pattern.all() else tuple(map(tuple, pattern.astype(int).tolist()))
