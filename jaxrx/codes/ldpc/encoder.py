"""A systematic encoder for any sparse parity-check matrix, in near-linear time."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, UInt8, UInt32
from scipy import sparse

from jaxrx.codes.ldpc.elimination import eliminate
from jaxrx.codes.ldpc.tables import padded_rows, take

_BLOCK = 32  # checks solved in one step: the bits of a word


class Encoder(eqx.Module):
    """Back-substitution through the checks, a block at a time; see `elimination`.

    It works on a register [solved bits | gap bits | information bits | 0], which the tables
    index and in which `place` finds each bit of the codeword.
    """

    information: Int32[Array, " dimension"]
    place: Int32[Array, " length"]
    blocks: Int32[Array, "blocks block degree"]
    block_inverses: UInt32[Array, "blocks block"]
    gap_checks: Int32[Array, "gap gap_degree"]
    gap_inverse: UInt8[Array, "gap gap"]

    def __init__(self, matrix: sparse.csr_array) -> None:
        plan = eliminate(matrix)
        length, solved = matrix.shape[1], len(plan.solved_bits)
        unsolved = np.setdiff1d(np.arange(length), plan.solved_bits)
        information = np.setdiff1d(unsolved, plan.gap_bits)
        spare = -solved % _BLOCK
        place = np.argsort(np.concatenate([plan.solved_bits, plan.gap_bits, information]))
        place[unsolved] += spare

        def table(checks: np.ndarray) -> np.ndarray:
            return np.append(place, length + spare).astype(np.int32)[
                padded_rows(matrix[checks], length)
            ]

        blocks = np.pad(
            table(plan.solving_checks), [(0, spare), (0, 0)], constant_values=length + spare
        )
        blocks = blocks.reshape(-1, _BLOCK, blocks.shape[1])
        self.information = jnp.asarray(information, jnp.int32)
        self.place = jnp.asarray(place, jnp.int32)
        self.blocks = jnp.asarray(blocks)
        self.block_inverses = jnp.asarray(_invert_blocks(blocks))
        self.gap_checks = jnp.asarray(table(plan.gap_checks))
        self.gap_inverse = jnp.asarray(plan.gap_inverse)

    @jax.jit
    def __call__(self, bits: UInt8[Array, "*batch dimension"]) -> UInt8[Array, "*batch length"]:
        """The codewords that have `bits` at the `information` positions."""
        return jnp.vectorize(self._encode, signature="(k)->(n)")(bits)

    def _encode(self, bits: UInt8[Array, " dimension"]) -> UInt8[Array, " length"]:
        register = self._substitute(jnp.pad(bits, (len(self.gap_checks), 0)))
        if len(self.gap_checks):
            gap = _parity(self.gap_inverse & _parity(take(register, self.gap_checks)))
            register = self._substitute(jnp.concatenate([gap, bits]))
        return take(register, self.place)

    def _substitute(self, unsolved: UInt8[Array, " unsolved"]) -> UInt8[Array, " register"]:
        shifts = jnp.arange(_BLOCK, dtype=jnp.uint32)

        def solve_block(block: int, register: Array) -> Array:
            syndrome = _parity(take(register, self.blocks[block]))
            word = jnp.bitwise_xor.reduce(syndrome * self.block_inverses[block])
            solved = (word >> shifts & 1).astype(jnp.uint8)
            return jax.lax.dynamic_update_slice(register, solved, (block * _BLOCK,))

        register = jnp.pad(unsolved, (len(self.blocks) * _BLOCK, 1))
        return jax.lax.fori_loop(0, len(self.blocks), solve_block, register)


def _parity(bits: UInt8[Array, "rows terms"]) -> UInt8[Array, " rows"]:
    return bits.sum(axis=-1, dtype=jnp.uint8) & 1


def _invert_blocks(blocks: Int32[np.ndarray, "blocks block degree"]) -> np.ndarray:
    """For each check, a word of the bits of its block that flip when its syndrome does."""
    triangles = np.zeros((len(blocks), _BLOCK, _BLOCK), bool)
    block, row, slot = np.nonzero(blocks // _BLOCK == np.arange(len(blocks))[:, None, None])
    triangles[block, row, blocks[block, row, slot] % _BLOCK] = True
    words = np.tile(1 << np.arange(_BLOCK, dtype=np.uint32), (len(blocks), 1))
    for last in reversed(range(_BLOCK)):
        words[:, :last] ^= triangles[:, last, :last] * words[:, last, None]
    return words
