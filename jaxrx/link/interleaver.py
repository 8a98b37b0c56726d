"""Spreading a codeword over the slots of a frame: the bits of its data tones, in the order sent."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Integer, Shaped, UInt8

from jaxrx.common.errors import InputError
from jaxrx.link.arrays import as_numbers, is_concrete

_CERTAIN = 40.0  # the LLR of a padding bit


class Interleaver(eqx.Module):
    """Which bit of a codeword each slot of a frame carries: sent = [codeword, padding][source].

    This constructor gives a pseudo-random permutation, and known pseudo-random padding. Both come
    from RandomState's frozen stream, so they depend on the two lengths alone. `from_permutation`
    and `from_slots` give any other order.

    Args:
        length: bits in a codeword.
        slots: bits that the frame's data tones carry.

    Raises:
        InputError: if the codeword is longer than the frame.
    """

    source: Integer[Array, " slots"]
    position: Integer[Array, " length"] | None  # the inverse, if each bit is sent exactly once
    padding: UInt8[Array, " padding"]

    def __init__(self, length: int, slots: int) -> None:
        if length > slots:
            raise InputError(
                f"a codeword of {length:,} bits does not fit the frame's {slots:,} slots; add data "
                "tones or OFDM symbols, or puncture it with Interleaver.from_slots"
            )
        random = np.random.RandomState(0)
        source = random.permutation(slots)
        self.source = jnp.asarray(source, jnp.int32)
        self.position = jnp.asarray(np.argsort(source)[:length], jnp.int32)
        self.padding = jnp.asarray(random.random_sample(slots - length) < 0.5, jnp.uint8)

    @staticmethod
    def from_permutation(order: ArrayLike) -> "Interleaver":
        """The interleaver that sends codeword[order]. ``np.arange(length)`` leaves it as it is.

        Args:
            order: each of 0 … length − 1 once, of shape [length].

        Returns:
            The interleaver. A `Link` with further slots fills them with known padding.

        Raises:
            InputError: if `order` is no permutation.

        >>> Interleaver.from_permutation([2, 0, 1]).interleave(jnp.array([7, 8, 9])).tolist()
        [9, 7, 8]
        """
        source = _as_indices("the permutation", order)
        if len(lacking := np.setdiff1d(np.arange(len(source)), source)):
            raise InputError(
                f"a permutation holds each of 0 to {len(source) - 1} once, and this lacks "
                f"{lacking[0]}; to repeat or puncture bits, use Interleaver.from_slots"
            )
        return SlotMap(source, len(source), position=np.argsort(source).astype(np.int32))

    @staticmethod
    def from_slots(source: ArrayLike, length: int, padding: Any = ()) -> "Interleaver":
        """Any map from slots to a codeword's bits. A bit may be sent several times, or never.

        The LLRs of a bit's copies add up, and a punctured bit's is 0. The map is an array leaf,
        so maps of equal sizes share their compiled programs.

        Args:
            source: for each slot the index into [codeword, padding], of shape [slots]. A slot with
                an index outside those, such as −1, is empty: it sends 0, and says nothing.
            length: bits in a codeword.
            padding: known bits, which receivers use as they do pilots.

        Returns:
            The interleaver.

        Raises:
            InputError: if `source` is not a flat array of whole numbers, or `padding` not of bits.

        >>> twice = Interleaver.from_slots([0, 2, 0, -1], length=3)
        >>> twice.deinterleave(jnp.array([1.0, 2.0, 4.0, 8.0])).tolist()
        [5.0, 0.0, 2.0]
        """
        indices, known = _as_indices("the slots' source", source), np.asarray(padding).ravel()
        if not np.isin(known, (0, 1)).all():
            raise InputError("the padding must be bits: 0 or 1")
        where, empty = np.where if is_concrete(indices) else jnp.where, length + len(known)
        return SlotMap(where((indices < 0) | (indices > empty), empty, indices), length, known)

    @property
    def length(self) -> int:
        """Bits in a codeword."""
        return len(self.source) - len(self.padding)

    @property
    def slots(self) -> int:
        """Bits that are sent."""
        return len(self.source)

    def scrambled(self, bits: ArrayLike) -> "Interleaver":
        """The same order, with known bits added modulo 2 to those that are sent.

        Args:
            bits: zeros and ones for the slots in turn, repeated as needed.

        Returns:
            The interleaver.

        Raises:
            InputError: if they are not a flat list of bits.

        >>> Interleaver.from_permutation([1, 0]).scrambled([1, 0]).interleave(jnp.array([0, 0]))
        Array([1, 0], dtype=int32)
        """
        sequence = np.asarray(bits)
        if sequence.ndim != 1 or not (len(sequence) and np.isin(sequence, (0, 1)).all()):
            raise InputError("the scrambler must be a flat list of bits: 0 or 1")
        return ScrambledInterleaver(self, np.resize(sequence, self.slots))

    def padded(self, slots: int) -> "Interleaver":
        """The same order in the first of so many `slots`, and known random bits in the rest."""
        if not (added := slots - self.slots):
            return self
        end, source = self.length + len(self.padding), np.asarray(self.source)
        source = np.append(np.where(source < end, source, end + added), end + np.arange(added))
        padding = np.append(self.padding, np.random.RandomState(0).random_sample(added) < 0.5)
        return SlotMap(source, self.length, padding, self.position)

    def interleave(self, bits: UInt8[Array, "*batch length"]) -> UInt8[Array, "*batch slots"]:
        """A codeword's `bits` and the padding, in the order they are sent."""
        return self._spread(bits, self.padding)

    def interleave_llr(self, llr: Float[Array, "*batch length"]) -> Float[Array, "*batch slots"]:
        """As `interleave`, for the codeword's `llr`; the padding is certain."""
        return self._spread(llr, jnp.where(self.padding, -_CERTAIN, _CERTAIN))

    def deinterleave(self, sent: Shaped[Array, "*batch slots"]) -> Shaped[Array, "*batch length"]:
        """LLRs in the order `sent`, back in the codeword's order and without the padding."""
        if self.position is not None:
            return sent[..., self.position]
        nothing = jnp.zeros_like(sent, shape=(*sent.shape[:-1], self.length))
        return nothing.at[..., self.source].add(sent, mode="drop")

    def _spread(self, values: Array, padding: Array) -> Array:
        padding = jnp.append(padding.astype(values.dtype), jnp.zeros(1, values.dtype))  # if empty
        padding = jnp.broadcast_to(padding, values.shape[:-1] + padding.shape)
        return jnp.concatenate([values, padding], axis=-1)[..., self.source]


class SlotMap(Interleaver):
    """What `Interleaver.from_permutation` and `Interleaver.from_slots` give."""

    codeword_length: int = eqx.field(static=True)

    def __init__(
        self, source: Any, length: int, padding: Any = (), position: ArrayLike | None = None
    ) -> None:
        tables = source.astype(np.int32), position, np.asarray(padding, np.uint8)
        self.source, self.position, self.padding = jax.device_put(tables)
        self.codeword_length = length

    @property
    def length(self) -> int:
        return self.codeword_length


class ScrambledInterleaver(Interleaver):
    """What `Interleaver.scrambled` gives."""

    inner: Interleaver
    inverted: UInt8[Array, " slots"]

    def __init__(self, inner: Interleaver, inverted: np.ndarray) -> None:
        self.source, self.position, self.padding = inner.source, inner.position, inner.padding
        self.inner, self.inverted = inner, jax.device_put(inverted.astype(np.uint8))

    @property
    def length(self) -> int:
        return self.inner.length

    def padded(self, slots: int) -> Interleaver:
        inverted = np.pad(self.inverted, (0, slots - self.slots))
        return self if slots == self.slots else type(self)(self.inner.padded(slots), inverted)

    def interleave(self, bits: UInt8[Array, "*batch length"]) -> UInt8[Array, "*batch slots"]:
        return self.inner.interleave(bits) ^ self.inverted

    def interleave_llr(self, llr: Float[Array, "*batch length"]) -> Float[Array, "*batch slots"]:
        sent = self.inner.interleave_llr(llr)
        return jnp.where(self.inverted, -sent, sent)

    def deinterleave(self, sent: Float[Array, "*batch slots"]) -> Float[Array, "*batch length"]:
        return self.inner.deinterleave(jnp.where(self.inverted, -sent, sent))


def _as_indices(what: str, values: ArrayLike) -> Array:
    indices = as_numbers(what, values, int)
    if indices.ndim != 1:
        raise InputError(f"{what} must be a flat list of indices, not of shape {indices.shape}")
    return indices
