"""A binary linear code given by a sparse parity-check matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int32, Integer, Shaped, UInt8
from scipy import sparse

from jaxrx.codes.arguments import check_last_axis, parity_check_matrix, positions, whole_number
from jaxrx.codes.contract import Code, Decoding
from jaxrx.codes.ldpc.construction import LEAST_CHECKS, repeat_accumulate
from jaxrx.codes.ldpc.decoder import LDPCDecoder
from jaxrx.codes.ldpc.encoder import Encoder
from jaxrx.codes.ldpc.graph import TannerGraph
from jaxrx.codes.ldpc.matrices import from_lists, lift, shifts_of
from jaxrx.codes.ldpc.rate_matching import RateMatching
from jaxrx.codes.ldpc.tables import take
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CODE_LENGTH, check_size

Positions = int | Sequence[int] | Integer[np.ndarray, " count"]


class LDPCCode(Code):
    """A low-density parity-check code and its systematic encoder.

    Make one with `load_code`, `load_alist`, `construct` or a ``from_`` method, and change its size
    with `shorten` and `puncture`. Its leaves are integer tables, so it can be an argument of a
    compiled function and an optimiser leaves it alone.

    Attributes:
        graph: The Tanner graph that decoders use.
        encoder: The mother code's systematic encoder.
        rate_matching: Which of the mother code's bits are sent; None if all are, in order.
        lifting: The size Z of a quasi-cyclic code's circulants; 1 if it has no base matrix.

    >>> code = LDPCCode.from_matrix([[1, 1, 1, 0], [0, 1, 0, 1]])
    >>> code, code.encode([0, 1]).tolist()
    (LDPCCode(length=4, dimension=2), [0, 1, 1, 1])
    """

    graph: TannerGraph
    encoder: Encoder
    _columns: Int32[Array, " ones"]
    _row_starts: Int32[Array, " checks+1"]
    lifting: int = eqx.field(static=True, default=1)
    rate_matching: RateMatching | None = None

    @classmethod
    def construct(cls, length: int, rate: float, *, seed: int = 0) -> "LDPCCode":
        """An irregular repeat-accumulate code. The same arguments give the same code in every
        release.

        Args:
            length: The number n of bits in a codeword.
            rate: From 0.05 to 0.98. The first ``round(length * rate)`` bits are the message.
            seed: Chooses among codes of this size.

        Returns:
            The code.

        Raises:
            InputError: If the sizes leave no room for a message or its checks.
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
        """The code of a parity-check matrix H.

        If the last n − k columns are independent, the message is the first k bits; otherwise
        `message` knows where it lies.

        Args:
            matrix: Zeros and ones, ``[checks, length]``, dense or SciPy sparse. Rows may be
                redundant.

        Returns:
            The code, of dimension n minus the rank of H.

        Raises:
            InputError: If the matrix is not binary, or leaves no room for a message.
        """
        return cls._of(matrix, lifting=1)

    @classmethod
    def from_base_matrix(cls, shifts: Any, lifting: int) -> "LDPCCode":
        """The quasi-cyclic code of a base matrix.

        Row r of a block with shift s has its one in column (r + s) mod `lifting`.

        Args:
            shifts: Integers, ``[block rows, block columns]``, with −1 for an empty block.
            lifting: The size Z of a block.

        Returns:
            The code, of Z bits for each block column. The message lies as in `from_matrix`.

        Raises:
            InputError: If the shifts are no such table, or leave no room for a message.

        >>> LDPCCode.from_base_matrix([[7, 0, -1], [2, 1, 0]], lifting=5).base_matrix().tolist()
        [[2, 0, -1], [2, 1, 0]]
        """
        lifting = whole_number("the lifting size", lifting)
        return cls._of(lift(shifts, lifting), lifting)

    @classmethod
    def from_checks(cls, checks: Iterable[Any], length: int | None = None) -> "LDPCCode":
        """The code whose checks hold these bits.

        Args:
            checks: For each check, the positions of its bits, counted from 0.
            length: The number n of bits; by default, up to the last that a check holds.

        Returns:
            The code. The message lies as in `from_matrix`.

        Raises:
            InputError: If a position is out of range, or a check lists it twice.

        >>> LDPCCode.from_checks([[0, 1, 2], [1, 2, 3]]).encode([0, 1]).tolist()
        [0, 1, 1, 0]
        """
        return cls.from_matrix(from_lists(checks, length))

    @classmethod
    def _of(cls, matrix: Any, lifting: int) -> "LDPCCode":
        matrix = parity_check_matrix(matrix)
        encoder = Encoder(matrix)
        if not len(encoder.information):
            raise InputError(
                f"the {matrix.shape[0]} checks on {matrix.shape[1]} bits leave no room for a "
                "message; a parity-check matrix has a row for each check, so it may be transposed"
            )
        columns, row_starts = (jnp.asarray(x, jnp.int32) for x in (matrix.indices, matrix.indptr))
        return cls(TannerGraph(matrix, lifting), encoder, columns, row_starts, lifting)

    def shorten(self, bits: Positions) -> "LDPCCode":
        """The code with some information bits fixed at zero, and not sent.

        Args:
            bits: Their positions in the message, or a number: the last so many.

        Returns:
            A code of smaller dimension and length.

        Raises:
            InputError: If a position is out of range, or no information bit is left.

        >>> LDPCCode.construct(96, 0.5).shorten(8).puncture(4)
        LDPCCode(length=84, dimension=40)
        """
        sent, information = self._positions()
        fixed = positions("shortened bits", bits, self.dimension)
        return self._match(sent[~np.isin(sent, information[fixed])], np.delete(information, fixed))

    def puncture(self, bits: Positions) -> "LDPCCode":
        """The code with some bits not sent, which the decoder takes as erased.

        Args:
            bits: Their positions in the codeword, or a number: the last so many.

        Returns:
            A code of the same dimension and a smaller length.

        Raises:
            InputError: If a position is out of range, or fewer bits are left than the message has.
        """
        sent, information = self._positions()
        unsent = positions("punctured bits", bits, self.length)
        return self._match(np.delete(sent, unsent), information)

    def select(self, bits: Positions) -> "LDPCCode":
        """The code that sends these bits of the codeword, in this order: any rate matching.

        Args:
            bits: Positions in the codeword. One that is missing is punctured, and one that comes
                again is repeated.

        Returns:
            A code of the same dimension, with a bit for each position.

        Raises:
            InputError: If a position is out of range, or there are fewer than the message has.
        """
        sent, information = self._positions()
        return self._match(sent[positions("selected bits", bits, self.length)], information)

    def _positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Where in the mother codeword the bits that are sent lie, and the information bits."""
        if self.rate_matching is None:
            return np.arange(self.length), np.asarray(self.encoder.information)
        return np.asarray(self.rate_matching.sent), np.asarray(self.rate_matching.information)

    def _match(self, sent: np.ndarray, information: np.ndarray) -> "LDPCCode":
        mother = self.mother
        if not 1 <= len(information) <= len(np.unique(sent)):
            raise InputError(
                f"that leaves {len(information)} information bits in {len(np.unique(sent))} sent "
                "bits; a code needs at least one, and a rate of at most 1"
            )
        check_size("the code length", len(sent), MAX_CODE_LENGTH)
        if np.array_equal(sent, np.arange(mother.length)) and len(information) == mother.dimension:
            return mother
        whole = np.asarray(self.encoder.information), mother.length
        return replace(self, rate_matching=RateMatching(sent, information, *whole))

    @property
    def mother(self) -> "LDPCCode":
        """The code before any shortening, puncturing or repetition."""
        return replace(self, rate_matching=None)

    @property
    def length(self) -> int:
        """The number n of bits that are sent."""
        return len(self.encoder.place if self.rate_matching is None else self.rate_matching.sent)

    @property
    def dimension(self) -> int:
        """The number k of information bits."""
        return len((self.rate_matching or self.encoder).information)

    @property
    def edges(self) -> int:
        """The number of messages from checks to bits in `decode`, with their padding."""
        return self.default_decoder().edges(self)

    @property
    def has_checks(self) -> bool:
        """True: a decoding is `satisfied` when its decisions meet every parity check."""
        return True

    def matrix(self) -> sparse.csr_array:
        """The parity-check matrix H of the `mother` code.

        Returns:
            Zeros and ones, ``[checks, mother.length]``.
        """
        columns, row_starts = np.array(self._columns), np.array(self._row_starts)
        shape = len(row_starts) - 1, len(self.encoder.place)
        return sparse.csr_array((np.ones(len(columns), np.uint8), columns, row_starts), shape)

    def base_matrix(self) -> Integer[np.ndarray, "rows columns"]:
        """The base matrix of the `mother` code, as `from_base_matrix` takes it.

        Returns:
            Shifts below `lifting`, ``[block rows, block columns]``, with −1 for an empty block.

        Raises:
            InputError: If the code was not made from a base matrix.
        """
        if self.lifting == 1:
            raise InputError("this code was not made from a base matrix; `matrix()` gives its H")
        return shifts_of(self.matrix(), self.lifting)

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        """The codewords that carry these messages.

        Args:
            bits: Zeros and ones, ``[..., dimension]``.

        Returns:
            Zeros and ones, ``[..., length]``.
        """
        bits = jnp.asarray(bits, jnp.uint8)
        check_last_axis("information bits", bits, self.dimension)
        return _encode(self.encoder, self.rate_matching, bits)

    def decode(
        self, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode with the `default_decoder`.

        Args:
            llr: The channel's log P(0)/P(1), ``[..., length]``.
            messages: Those of an earlier decoding, to resume from.

        Returns:
            The posterior and extrinsic LLRs, and whether the checks are met.
        """
        return self.default_decoder()(self, llr, messages)

    def default_decoder(self) -> LDPCDecoder:
        """The sum-product rule: 25 layered iterations with a base matrix, else 50 of flooding."""
        is_layered = self.lifting > 1 and self.graph.layers is not None
        return LDPCDecoder(25, schedule="layered") if is_layered else LDPCDecoder()

    def message(self, values: ArrayLike) -> Shaped[Array, "*batch dimension"]:
        """The information positions of codewords, or of their LLRs.

        Args:
            values: ``[..., length]``.

        Returns:
            ``[..., dimension]``.

        Raises:
            InputError: If some information bits are punctured, as in 5G NR.
        """
        values = jnp.asarray(values)
        check_last_axis("codeword bits or LLRs", values, self.length)
        if self.rate_matching is None:
            return values[..., self.encoder.information]
        if self.rate_matching.punctures_information:
            raise InputError(
                "this code does not send all its information bits; "
                "their LLRs are the `information` of a decoding"
            )
        return values[..., self.rate_matching.llr_table[0, self.rate_matching.information]]

    def __repr__(self) -> str:
        return f"LDPCCode(length={self.length}, dimension={self.dimension})"


@jax.jit
def _encode(encoder: Encoder, rate_matching: RateMatching | None, bits: Array) -> Array:
    if rate_matching is None:
        return encoder(bits)
    return take(encoder(rate_matching.mother_message(bits)), rate_matching.sent)
