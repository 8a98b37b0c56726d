"""What a link and its receivers ask of any error-correcting code."""

from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int32, UInt8


class Decoding(eqx.Module):
    """What a decoder found. LLRs are log P(0) / P(1).

    Attributes:
        extrinsic: What the code's other bits say of each bit, ``[..., length]``.
        posterior: The input, as far as the decoder clips it, plus `extrinsic`: ``[..., length]``.
        messages: The decoder's own state, from which it can resume: ``[..., edges]``.
        satisfied: Whether decoding is done, ``[...]``. For an LDPC code, no bit is undecided and
            the decisions meet every check.
        iterations: Those of this call, ``[...]``.
        information: The posterior of the information bits, ``[..., dimension]``.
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
    compile and differentiate. `check_code` tests it.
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

    @property
    def has_checks(self) -> bool:
        """Whether `Decoding.satisfied` means that parity checks are met, or is an estimate."""
        return False

    @abstractmethod
    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        """The codewords that carry these messages.

        Args:
            bits: Zeros and ones, ``[..., dimension]``.

        Returns:
            Zeros and ones, ``[..., length]``.
        """

    @abstractmethod
    def decode(
        self, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode, afresh or from where an earlier decoding ended.

        Args:
            llr: The channel's log P(0)/P(1), ``[..., length]``.
            messages: Those of the earlier decoding, ``[..., edges]``.

        Returns:
            A `Decoding` with every field, `information` included.
        """

    def default_decoder(self) -> "Decoder":
        """The decoder of a link that names none."""
        return Decoder()


class Decoder(eqx.Module):
    """How a receiver decodes. This one calls `Code.decode`; a subclass adds settings.

    Args:
        early_stop: Whether a turbo receiver keeps a frame's first decoding that is `satisfied`.
    """

    early_stop: bool = eqx.field(static=True, default=True)

    def edges(self, code: Code) -> int:
        """The number of messages that one decoding of `code` hands to the next."""
        return code.edges

    def init(self, code: Code, batch_shape: tuple[int, ...] = ()) -> Float[Array, "*batch edges"]:
        """The messages that decoding starts from, for the first carry of a loop that resumes it.

        Args:
            code: The code that will be decoded.
            batch_shape: The leading axes of its LLRs.

        Returns:
            Zeros, ``[*batch_shape, edges]``.
        """
        return jnp.zeros((*batch_shape, self.edges(code)))

    def __call__(
        self, code: Code, llr: ArrayLike, messages: Float[Array, "*batch edges"] | None = None
    ) -> Decoding:
        """Decode, afresh or from where an earlier decoding ended.

        Args:
            code: The code.
            llr: The channel's log P(0)/P(1), ``[..., length]``.
            messages: Those of `init`, or of an earlier decoding by this decoder.

        Returns:
            The posterior and extrinsic LLRs, and whether decoding is done.
        """
        return code.decode(llr, messages)

    def resume(
        self, code: Code, llr: Array, messages: Float[Array, "*batch edges"], is_patient: ArrayLike
    ) -> Decoding:
        """Decode in one round of a turbo loop.

        Args:
            code: The code.
            llr: The channel's log P(0)/P(1), ``[..., length]``.
            messages: Those of the round before, or of `init`.
            is_patient: A boolean scalar. If it is false, better LLRs will follow, so a decoder
                may leave off once it makes little progress.

        Returns:
            As a call does.
        """
        return self(code, llr, messages)

    def layered_by_default(self, code: Code) -> "Decoder":
        """With a layered schedule, if there is one for this `code` and the settings were open."""
        return self
