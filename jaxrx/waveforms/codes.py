"""Codes for payloads of any length, which are decoded once the packet's check holds.

All that depends on a packet's length is in their leaves, so packets share a few compiled programs.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Integer, UInt8, UInt32

from jaxrx.codes import Code, CodeBlocks, Decoding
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
    """Code `blocks`, of which those after the message are padding."""

    blocks: CodeBlocks

    @property
    def length(self) -> int:
        return self.blocks.length

    @property
    def edges(self) -> int:
        return self.blocks.edges

    def encode(self, bits: ArrayLike) -> UInt8[Array, "*batch length"]:
        return self.blocks.encode(bits)

    def decode(self, llr: ArrayLike, messages: Array | None = None) -> Decoding:
        is_used = self.syndromes.reshape(self.blocks.count, -1).any(axis=-1)
        llr = jnp.where(is_used.repeat(self.blocks.code.length), llr, 20)  # padding is done at once
        found = self.blocks.decode(llr, messages)
        assert found.information is not None
        return replace(found, satisfied=self._holds(found.information))
