"""A binary linear code given by a sparse parity-check matrix."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Shaped, UInt8
from scipy import sparse

from jaxrx.codes.construction import repeat_accumulate
from jaxrx.codes.encoder import Encoder


class LDPCCode(eqx.Module):
    """A low-density parity-check code with a systematic encoder."""

    checks: Array
    bits: Array
    check_count: int = eqx.field(static=True)
    encoder: Encoder

    @classmethod
    def construct(cls, length: int, rate: float, *, seed: int = 0) -> "LDPCCode":
        """An irregular code of exactly `length` bits."""
        return cls.from_matrix(repeat_accumulate(length, round(length * rate), seed))

    @classmethod
    def from_matrix(cls, matrix: Any) -> "LDPCCode":
        """The code of a parity-check matrix."""
        matrix = sparse.csr_array(matrix, dtype=np.uint8)
        checks, bits = matrix.nonzero()
        return cls(jnp.asarray(checks), jnp.asarray(bits), matrix.shape[0], Encoder(matrix))

    @property
    def length(self) -> int:
        """The number n of bits in a codeword."""
        return len(self.encoder.place)

    @property
    def dimension(self) -> int:
        """The number k of information bits."""
        return len(self.encoder.information)

    @property
    def rate(self) -> float:
        """k / n."""
        return self.dimension / self.length

    def matrix(self) -> sparse.csr_array:
        """The parity-check matrix H."""
        ones = np.ones(len(self.bits), np.uint8)
        return sparse.csr_array((ones, (self.checks, self.bits)), (self.check_count, self.length))

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        """The codewords that carry `bits`."""
        return self.encoder(jnp.asarray(bits, jnp.uint8))

    def message(self, values: ArrayLike) -> Shaped[Array, "*batch dimension"]:
        """The information positions of codewords or of their LLRs."""
        return jnp.asarray(values)[..., self.encoder.information]
