"""Spreading a codeword over the OFDM symbols of a frame."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer, Shaped, UInt8

_CERTAIN = 40.0  # the LLR of a padding bit


class Interleaver(eqx.Module):
    """A fixed permutation of a codeword followed by known pseudo-random padding.

    Both come from RandomState's frozen stream, so they depend on the two lengths alone.
    """

    source: Integer[Array, " slots"]
    position: Integer[Array, " length"]
    padding: UInt8[Array, " padding"]

    def __init__(self, length: int, slots: int) -> None:
        random = np.random.RandomState(0)
        source = random.permutation(slots)
        self.source = jnp.asarray(source, jnp.int32)
        self.position = jnp.asarray(np.argsort(source)[:length], jnp.int32)
        self.padding = jnp.asarray(random.random_sample(slots - length) < 0.5, jnp.uint8)

    def interleave(self, bits: UInt8[Array, "*batch length"]) -> UInt8[Array, "*batch slots"]:
        """A codeword's bits and the padding, in the order they are sent."""
        return self._spread(bits, self.padding)

    def interleave_llr(self, llr: Float[Array, "*batch length"]) -> Float[Array, "*batch slots"]:
        """As `interleave`, for LLRs; the padding is certain."""
        return self._spread(llr, jnp.where(self.padding, -_CERTAIN, _CERTAIN))

    def deinterleave(self, sent: Shaped[Array, "*batch slots"]) -> Shaped[Array, "*batch length"]:
        """Back to the codeword's order, without the padding."""
        return sent[..., self.position]

    def _spread(self, values: Array, padding: Array) -> Array:
        padding = jnp.broadcast_to(padding.astype(values.dtype), values.shape[:-1] + padding.shape)
        return jnp.concatenate([values, padding], axis=-1)[..., self.source]
