"""A binary linear code given by a sparse parity-check matrix."""

from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int32, Shaped, UInt8
from scipy import sparse

from jaxrx.codes.arguments import check_last_axis, parity_check_matrix, whole_number
from jaxrx.codes.contract import Code, Decoding
from jaxrx.codes.ldpc.construction import LEAST_CHECKS, repeat_accumulate
from jaxrx.codes.ldpc.decoder import LDPCDecoder
from jaxrx.codes.ldpc.encoder import Encoder
from jaxrx.codes.ldpc.graph import TannerGraph
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CODE_LENGTH, check_size


class LDPCCode(Code):
    """A low-density parity-check code and its systematic encoder.

    Make one with `construct`, `from_matrix` or `load_alist`. Its leaves are integer tables, so
    it can be an argument of a compiled function and an optimiser leaves it alone.

    >>> code = LDPCCode.from_matrix([[1, 1, 1, 0], [0, 1, 0, 1]])
    >>> code, code.encode([0, 1]).tolist()
    (LDPCCode(length=4, dimension=2), [0, 1, 1, 1])
    """

    graph: TannerGraph
    encoder: Encoder
    _columns: Int32[Array, " ones"]
    _row_starts: Int32[Array, " checks+1"]

    @classmethod
    def construct(cls, length: int, rate: float, *, seed: int = 0) -> "LDPCCode":
        """An irregular quasi-cyclic code of `length` bits, the first ``round(length * rate)`` of
        which are the message. The same arguments give the same code in every release.
        """
        length, seed = whole_number("the code length", length), whole_number("the seed", seed)
        check_size("the code length", length, MAX_CODE_LENGTH, least=LEAST_CHECKS + 1)
        check_size("the code's seed", seed, 2**32 - 1, least=0)
        if not (isinstance(rate, Real) and 0.05 <= rate <= 0.98):
            raise InputError(f"the code rate is {rate!r}; it must be a number from 0.05 to 0.98")
        dimension = round(length * rate)
        if not 1 <= dimension <= length - LEAST_CHECKS:
            raise InputError(
                f"{length} bits at rate {rate} leave {dimension} for the message and "
                f"{length - dimension} for parity, but a code needs 1 and {LEAST_CHECKS}; "
                "make it longer"
            )
        return cls.from_matrix(repeat_accumulate(length, dimension, seed))

    @classmethod
    def from_matrix(cls, matrix: Any) -> "LDPCCode":
        """The code of a parity-check matrix H, dense or SciPy sparse, with a row for each check.

        Rows may be redundant. If the last n − k columns are independent, the message is the
        first k bits; otherwise `message` knows where it lies.
        """
        matrix = parity_check_matrix(matrix)
        encoder = Encoder(matrix)
        if not len(encoder.information):
            raise InputError(
                f"the {matrix.shape[0]} checks on {matrix.shape[1]} bits leave no room for a "
                "message; a parity-check matrix has a row for each check, so it may be transposed"
            )
        columns, row_starts = (jnp.asarray(x, jnp.int32) for x in (matrix.indices, matrix.indptr))
        return cls(TannerGraph(matrix), encoder, columns, row_starts)

    @property
    def length(self) -> int:
        """The number n of bits in a codeword."""
        return len(self.encoder.place)

    @property
    def dimension(self) -> int:
        """The number k of information bits: n minus the rank of H."""
        return len(self.encoder.information)

    @property
    def edges(self) -> int:
        """The number of messages from checks to bits, with the decoder's padding."""
        return self.graph.edge_count

    def matrix(self) -> sparse.csr_array:
        """The parity-check matrix H."""
        columns, row_starts = np.array(self._columns), np.array(self._row_starts)
        ones = np.ones(len(columns), np.uint8)
        return sparse.csr_array((ones, columns, row_starts), (len(row_starts) - 1, self.length))

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        """The codewords that carry `dimension` zeros and ones, for any number of leading axes."""
        bits = jnp.asarray(bits, jnp.uint8)
        check_last_axis("information bits", bits, self.dimension)
        return self.encoder(bits)

    def decode(
        self, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode with the defaults of `LDPCDecoder`."""
        return self.default_decoder()(self, llr, messages)

    def default_decoder(self) -> LDPCDecoder:
        """Fifty iterations of the sum-product rule."""
        return LDPCDecoder()

    def message(self, values: ArrayLike) -> Shaped[Array, "*batch dimension"]:
        """The information positions of codewords, or of their LLRs."""
        values = jnp.asarray(values)
        check_last_axis("codeword bits or LLRs", values, self.length)
        return values[..., self.encoder.information]

    def __repr__(self) -> str:
        return f"LDPCCode(length={self.length}, dimension={self.dimension})"
