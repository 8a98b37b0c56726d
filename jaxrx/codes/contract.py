"""What a link and its receivers ask of any error-correcting code."""

from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int32, UInt8


class Decoding(eqx.Module):
    """What a decoder found. LLRs are log P(0) / P(1).

    `posterior` is the input plus `extrinsic`, and `information` is the posterior of the message
    bits. `messages` are the decoder's own, from which it can resume. `satisfied` says that decoding
    is done; for an LDPC code, that no bit is undecided and the decisions meet every check.
    `iterations` counts those of this call.
    """

    extrinsic: Float[Array, "*batch length"]
    posterior: Float[Array, "*batch length"]
    messages: Float[Array, "*batch edges"]
    satisfied: Bool[Array, "*batch"]
    iterations: Int32[Array, "*batch"]
    information: Float[Array, "*batch dimension"] | None = None


class Code(eqx.Module):
    """A binary code with a soft-in soft-out decoder. Arrays may have any leading axes.

    A subclass gives `length`, `dimension`, `encode` and `decode`, in functions that JAX can
    compile and differentiate.
    """

    @property
    @abstractmethod
    def length(self) -> int:
        """The number n of bits in a codeword."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number k of information bits."""

    @property
    def rate(self) -> float:
        """k / n."""
        return self.dimension / self.length

    @property
    def edges(self) -> int:
        """The number of messages that one decoding hands to the next."""
        return 0

    @abstractmethod
    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        """The codewords that carry `dimension` zeros and ones."""

    @abstractmethod
    def decode(
        self, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode the channel's `llr`, afresh or from the `messages` of an earlier decoding."""

    def default_decoder(self) -> "Decoder":
        """The decoder of a link that names none."""
        return Decoder()


class Decoder(eqx.Module):
    """How a receiver decodes. This one calls `Code.decode`; a subclass adds settings.

    With `early_stop`, a turbo receiver keeps a frame's first decoding that is `satisfied`.
    """

    early_stop: bool = eqx.field(static=True, default=True)

    def init(self, code: Code, batch_shape: tuple[int, ...] = ()) -> Float[Array, "*batch edges"]:
        """The messages that decoding starts from, for the first carry of a loop that resumes it."""
        return jnp.zeros((*batch_shape, code.edges))

    def __call__(
        self, code: Code, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode the channel's `llr`, afresh or from the `messages` of an earlier decoding."""
        return code.decode(llr, messages)
