"""Bits as packets send them: the least significant first, checked and scrambled."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import UInt8, UInt32

Bits = UInt8[np.ndarray, " bits"]


def to_bits(data: bytes) -> Bits:
    """Each byte's bits, the least significant first."""
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")


def to_bytes(bits: Bits) -> bytes:
    """The inverse of `to_bits`."""
    return np.packbits(bits, bitorder="little").tobytes()


def scrambler(first: Bits, length: int) -> Bits:
    """The sequence of x⁷ + x⁴ + 1 that begins with seven given bits."""
    return _period(tuple(first.tolist()))[None].repeat(-(-length // 127), axis=0).ravel()[:length]


@cache
def _period(first: tuple[int, ...]) -> Bits:
    bits = list(first)
    while len(bits) < 127:
        bits.append(bits[-7] ^ bits[-4])
    return np.array(bits, np.uint8)


@dataclass(frozen=True)
class Check:
    """A cyclic redundancy check of `size` bytes, with its register and its result inverted.

    It is affine over GF(2), so compiled code can test a message of any length with one table.

    >>> CHECKS["crc32"].appended(b"123456789")[-4:][::-1].hex()
    'cbf43926'
    """

    size: int
    polynomial: int  # with its lowest power in the highest bit

    def syndromes(self, length: int) -> UInt32[np.ndarray, " bits"]:
        """What each bit of `length` bytes adds to the register."""
        return _powers(self.polynomial, 1 << (8 * length).bit_length())[: 8 * length][::-1]

    def target(self, length: int) -> np.uint32:
        """The sum of the `syndromes` of the ones, in `length` bytes that end in their check."""
        table, width = self.syndromes(length), 8 * self.size
        return np.bitwise_xor.reduce(np.concatenate([table[:width], table[-width:]]))

    def appended(self, data: bytes) -> bytes:
        """The `data`, and then its check."""
        width, table = 8 * self.size, self.syndromes(len(data))
        bits = to_bits(data) ^ (np.arange(len(table)) < width)
        register = int(np.bitwise_xor.reduce(table * bits)) ^ (2**width - 1) >> len(table)
        return data + (register ^ 2**width - 1).to_bytes(self.size, "little")


@cache
def _powers(polynomial: int, count: int) -> UInt32[np.ndarray, " count"]:
    registers = [polynomial]
    for _ in range(count - 1):
        registers.append(registers[-1] >> 1 ^ polynomial * (registers[-1] & 1))
    return np.array(registers, np.uint32)


CHECKS = {"crc16": Check(2, 0x8408), "crc32": Check(4, 0xEDB88320)}  # those of X.25 and Ethernet
