"""Codes for payloads of any length, which are decoded once the packet's check holds.

All that depends on a packet's length is in their leaves, so packets share a few compiled programs.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Integer, UInt8, UInt32

from jaxrx.codes import Code, Decoder, Decoding
from jaxrx.codes.convolutional.bcjr import bcjr
from jaxrx.codes.convolutional.trellis import Trellis


class CheckedCode(Code):
    """A code that is done when the `syndromes` of its message's ones add up to the `target`."""

    syndromes: UInt32[Any, " dimension"] = eqx.field(converter=jax.device_put)
    target: UInt32[Any, ""] = eqx.field(converter=jax.device_put)

    @property
    def dimension(self) -> int:
        return len(self.syndromes)

    def _holds(self, information: Float[Array, "*batch dimension"]) -> Bool[Array, "*batch"]:
        return jnp.bitwise_xor.reduce(self.syndromes * (information < 0), axis=-1) == self.target


class TrellisCode(CheckedCode):
    """A convolutional code whose tail ends after `steps`. What follows is padding."""

    steps: Integer[Any, ""] = eqx.field(converter=jax.device_put)
    trellis: Trellis = eqx.field(static=True)

    @property
    def length(self) -> int:
        return self.dimension * self.trellis.outputs

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        bits = jnp.asarray(bits, jnp.uint8)
        return self.trellis.encode(bits).reshape(*bits.shape[:-1], -1)

    def decode(self, llr: ArrayLike, messages: Array | None = None) -> Decoding:
        llr = jnp.asarray(llr)
        batch, is_tail = (
            llr.shape[:-1],
            jnp.arange(self.dimension) >= self.steps - self.trellis.memory,
        )
        by_step = llr.reshape(*batch, self.dimension, -1)
        extrinsic, information = bcjr(self.trellis, by_step, 60.0 * is_tail, self.steps)
        extrinsic, once = extrinsic.reshape(llr.shape), jnp.ones(batch, jnp.int32)
        holds = self._holds(information)
        return Decoding(extrinsic, llr + extrinsic, llr[..., :0], holds, once, information)


class BlockCode(CheckedCode):
    """Codewords of an `inner` code, end to end."""

    inner: Code
    decoder: Decoder

    @property
    def length(self) -> int:
        return self._blocks * self.inner.length

    @property
    def edges(self) -> int:
        return self._blocks * self.inner.edges

    @property
    def _blocks(self) -> int:
        return self.dimension // self.inner.dimension

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        return _joined(self.inner.encode(self._cut(bits)))

    def decode(self, llr: ArrayLike, messages: Array | None = None) -> Decoding:
        resumed = None if messages is None else self._cut(messages)
        is_used = self._cut(self.syndromes).any(axis=-1, keepdims=True)
        llr = jnp.where(is_used, self._cut(llr), 20)  # the others are done at once
        found = self.decoder(self.inner, llr, resumed)
        extrinsic, posterior, messages, information = map(
            _joined, (found.extrinsic, found.posterior, found.messages, found.information)
        )
        holds, iterations = self._holds(information), found.iterations.max(axis=-1)
        return Decoding(extrinsic, posterior, messages, holds, iterations, information)

    def _cut(self, values: ArrayLike) -> Array:
        values = jnp.asarray(values)
        return values.reshape(*values.shape[:-1], self._blocks, values.shape[-1] // self._blocks)


def _joined(blocks: Any) -> Array:
    return blocks.reshape(*blocks.shape[:-2], blocks.shape[-2] * blocks.shape[-1])
