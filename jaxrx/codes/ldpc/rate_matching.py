"""Shortening, puncturing and repetition: between a mother code's bits and those that are sent."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32, Integer, UInt8
from scipy import sparse

from jaxrx.codes.contract import Decoding
from jaxrx.codes.ldpc.rules import CERTAIN
from jaxrx.codes.ldpc.tables import padded_rows, take


class RateMatching(eqx.Module):
    """The positions in the mother codeword of the bits that are `sent`, and of the `information`.

    The mother code's other information bits are shortened: they are zeros. The tables index the
    information followed by a zero, and the received LLRs followed by an erasure and a certain zero.
    """

    sent: Int32[Array, " length"]
    information: Int32[Array, " dimension"]
    message_table: Int32[Array, " mother_dimension"]
    llr_table: Int32[Array, "copies mother_length"]
    punctures_information: bool = eqx.field(static=True)

    def __init__(
        self,
        sent: Integer[np.ndarray, " length"],
        information: Integer[np.ndarray, " dimension"],
        mother_information: Integer[np.ndarray, " mother_dimension"],
        mother_length: int,
    ) -> None:
        length, dimension = len(sent), len(information)
        copies = sparse.csr_array(
            (np.ones(length), (sent, np.arange(length))), (mother_length, length)
        )
        llr_table = padded_rows(copies, length).T
        llr_table[0, np.setdiff1d(mother_information, information)] = length + 1
        sources = np.full(mother_length, dimension)
        sources[information] = np.arange(dimension)
        self.sent, self.information, self.message_table, self.llr_table = (
            jnp.asarray(table.astype(np.int32))
            for table in (sent, information, sources[mother_information], llr_table)
        )
        self.punctures_information = not np.isin(information, sent).all()

    def mother_message(self, bits: UInt8[Array, "*batch dimension"]) -> UInt8[Array, "*batch _"]:
        """The information bits, with zeros where the mother code is shortened."""
        return take(_append(bits, [0]), self.message_table)

    def mother_llr(self, llr: Float[Array, "*batch length"]) -> Float[Array, "*batch _"]:
        """The LLRs of the mother code's bits: zero if punctured, and a sum if repeated."""
        return take(_append(llr, [0, CERTAIN]), self.llr_table).sum(axis=-2)

    def as_sent(self, mother: Decoding, llr: Float[Array, "*batch length"]) -> Decoding:
        """A decoding of `mother_llr`, for the bits that were sent."""
        posterior, extrinsic = take(mother.posterior, self.sent), take(mother.extrinsic, self.sent)
        if len(self.llr_table) > 1:  # a bit's other copies are extrinsic to it too
            extrinsic += take(self.mother_llr(llr), self.sent) - llr
        information = take(mother.posterior, self.information)
        return Decoding(
            extrinsic, posterior, mother.messages, mother.satisfied, mother.iterations, information
        )


def _append(values: Array, tail: list[float]) -> Array:
    shape = (*values.shape[:-1], len(tail))
    return jnp.concatenate([values, jnp.broadcast_to(np.array(tail, values.dtype), shape)], -1)
