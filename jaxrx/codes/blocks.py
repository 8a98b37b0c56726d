"""Several codewords in one frame."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, UInt8

from jaxrx.codes.arguments import check_last_axis, real_llr
from jaxrx.codes.contract import Code, Decoder, Decoding
from jaxrx.common.errors import InputError


class CodeBlocks(Code):
    """Codewords of one code end to end, as one longer code. It is satisfied if all of them are.

    Args:
        code: of each block.
        count: the blocks.
        decoder: of each block; by default the code's own.

    Raises:
        InputError: if `count` is not a positive whole number.

    >>> import jaxrx
    >>> CodeBlocks(jaxrx.load_code("802.16e", length=576, rate="1/2"), 3).dimension
    864
    """

    code: Code
    count: int = eqx.field(static=True)
    decoder: Decoder

    def __init__(self, code: Code, count: int, decoder: Decoder | None = None) -> None:
        if count != int(count) or count < 1:
            raise InputError(f"the number of code blocks must be 1 or more, and whole, not {count}")
        self.code, self.count, self.decoder = code, int(count), decoder or code.default_decoder()

    @property
    def length(self) -> int:
        return self.count * self.code.length

    @property
    def dimension(self) -> int:
        return self.count * self.code.dimension

    @property
    def edges(self) -> int:
        return self.count * self.decoder.edges(self.code)

    @property
    def has_checks(self) -> bool:
        return self.code.has_checks

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        check_last_axis("information bits", bits := jnp.asarray(bits), self.dimension)
        return _joined(self.code.encode(self._cut(bits)))

    def decode(self, llr: ArrayLike, messages: Array | None = None) -> Decoding:
        resumed = None if messages is None else self._cut(messages)
        found = self.decoder(self.code, self._cut(real_llr(llr, self.length)), resumed)
        extrinsic, posterior, messages, information = map(
            _joined, (found.extrinsic, found.posterior, found.messages, found.information)
        )
        satisfied, iterations = found.satisfied.all(axis=-1), found.iterations.max(axis=-1)
        return Decoding(extrinsic, posterior, messages, satisfied, iterations, information)

    def _cut(self, values: ArrayLike) -> Array:
        values = jnp.asarray(values)
        return values.reshape(*values.shape[:-1], self.count, values.shape[-1] // self.count)


def _joined(blocks: Any) -> Array:
    return blocks.reshape(*blocks.shape[:-2], blocks.shape[-2] * blocks.shape[-1])
