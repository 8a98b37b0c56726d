"""The framing of a link file with a [packet] table."""

from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Integer

from jaxrx.codes import Code, CodeBlocks, ConvolutionalCode
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.common.errors import unknown_choice
from jaxrx.common.limits import check_size
from jaxrx.link import Constellation, Grid, Interleaver, Link
from jaxrx.waveforms.bits import CHECKS, Bits, Check, scrambler, to_bits, to_bytes
from jaxrx.waveforms.codes import BlockCode, TrellisCode
from jaxrx.waveforms.frames import table
from jaxrx.waveforms.framing import Framing, Header

_HEADER_CHECK, _HEADER_TRELLIS = CHECKS["crc16"], Trellis([0o133, 0o171])
_HEADER_BYTES = 2 + _HEADER_CHECK.size
_HEADER_STEPS = 8 * _HEADER_BYTES + _HEADER_TRELLIS.memory
_HEADER_REPEATS = 4  # by default, each coded bit of the header is sent at least so often
_SCRAMBLER = np.array([1, 0, 1, 1, 1, 0, 0], np.uint8)


class LengthFraming(Framing):
    """Packets of any length on the pilots, modulation and code of a `link`.

    The header is the length and its own check, in repeated BPSK. The payload and its `check` are
    scrambled, coded, and spread at random over as few OFDM symbols as hold them.
    """

    def __init__(
        self,
        link: Link,
        sample_rate: float,
        *,
        check: str,
        max_payload: int,
        header_symbols: int | None,
    ) -> None:
        if check not in CHECKS:
            raise unknown_choice("check", check, CHECKS)
        assert link.code is not None
        self._link, self._code, self._check = link, link.code, CHECKS[check]
        check_size("max_payload", max_payload, 2**16 - 1 - self._check.size)
        self.max_payload, tones = max_payload, link.grid.data_tones
        self._slots = tones * link.constellation.bits
        self._grid = lru_cache(16)(self._make_grid)
        least, usual = (-(-2 * _HEADER_STEPS * times // tones) for times in (1, _HEADER_REPEATS))
        self._header_symbols = usual if header_symbols is None else header_symbols
        check_size("header_symbols", self._header_symbols, 16 * usual, least=least)
        bits = self._slots * self._inputs(max_payload) / len(self._sent(max_payload))
        self.rates = (float(f"{bits / (link.tones + link.cyclic_prefix) * sample_rate / 1e6:.3g}"),)
        tables = _tables(_HEADER_CHECK, _HEADER_BYTES, _HEADER_STEPS)
        code = TrellisCode(*tables, np.int32(_HEADER_STEPS), _HEADER_TRELLIS)
        source = _shuffled(np.arange(code.length), self._header_symbols * tones)
        self.header_frame = self._frame(self._header_symbols, Constellation("bpsk"), code, source)

    def encode_header(self, header: Header) -> Bits:
        length = header.size + self._check.size
        return _scrambled(to_bits(_HEADER_CHECK.appended(length.to_bytes(2, "little"))))

    def decode_header(self, bits: Bits) -> Header | None:
        size = int.from_bytes(to_bytes(_scrambled(bits[:16])), "little") - self._check.size
        return Header(size, self.rates[0]) if 0 < size <= self.max_payload else None

    def payload_symbols(self, header: Header) -> int:
        return -(-len(self._sent(header.size)) // self._slots)

    def payload_frame(self, header: Header) -> Link:
        return self.padded_frame(header, self.payload_symbols(header))

    def padded_frame(self, header: Header, symbols: int) -> Link:
        inner, length = self._code, header.size + self._check.size
        code: Code
        if isinstance(inner, ConvolutionalCode):
            tables = _tables(self._check, length, symbols * self._slots)
            steps = np.int32(self._inputs(header.size))
            code = TrellisCode(*tables, steps, Trellis(inner.polynomials))
        else:
            blocks = CodeBlocks(inner, symbols * self._slots // inner.length, self._link.decoder)
            code = BlockCode(*_tables(self._check, length, blocks.dimension), blocks)
        used = _shuffled(self._sent(header.size), self.payload_symbols(header) * self._slots)
        source = np.pad(used, (0, symbols * self._slots - len(used)), constant_values=-1)
        return self._frame(symbols, self._link.constellation, code, source)

    def encode(self, payload: bytes, header: Header, seed: int) -> Bits:
        bits = to_bits(self._check.appended(payload))
        if not isinstance(self._code, ConvolutionalCode):
            bits = np.pad(bits, (0, self._inputs(header.size) - len(bits)))
        return _scrambled(bits)

    def decode(self, bits: Bits, header: Header, is_codeword: bool) -> tuple[bytes, bool]:
        return to_bytes(_scrambled(bits[: 8 * header.size])), is_codeword

    def describe(self, waveform: dict[str, Any]) -> dict[str, Any]:
        if waveform["packets"] == "real":  # stored files hold the default, which has no effect
            waveform["frequency_offset"] = waveform["sample_rate"] / self._link.tones / 2
        sizes = {"header_symbols": self._header_symbols, "max_payload": self.max_payload}
        return waveform | {"check_bytes": self._check.size} | sizes

    def _inputs(self, size: int) -> int:
        """The bits that are encoded: with a tail, or filled up to whole codewords."""
        bits = 8 * (size + self._check.size)
        if isinstance(code := self._code, ConvolutionalCode):
            return bits + Trellis(code.polynomials).memory
        return -(-bits // code.dimension) * code.dimension

    def _sent(self, size: int) -> Integer[np.ndarray, " sent"]:
        """The coded bits that puncturing leaves."""
        if isinstance(code := self._code, ConvolutionalCode):
            pattern = np.transpose(code.puncturing or 1).ravel()
            count = self._inputs(size) * len(code.polynomials)
            return np.flatnonzero(np.tile(pattern, count // len(pattern) + 1)[:count])
        return np.arange(self._inputs(size) // code.dimension * code.length)

    def _frame(
        self, symbols: int, constellation: Constellation, code: Code, source: np.ndarray
    ) -> Link:
        """The `source` of each slot fills each OFDM symbol from its lowest frequency."""
        grid = self._grid(symbols)
        bins = table(grid)[1].nonzero()[1].reshape(symbols, -1)
        ranks = ((bins + grid.tones // 2) % grid.tones).argsort().argsort()
        by_tone = np.take_along_axis(source.reshape(*ranks.shape, -1), ranks[..., None], axis=1)
        interleaver = Interleaver.from_slots(by_tone.ravel(), code.length)
        prefix = self._link.cyclic_prefix
        return Link.from_parts(
            grid, constellation, cyclic_prefix=prefix, code=code, interleaver=interleaver
        )

    def _make_grid(self, symbols: int) -> Grid:
        grid = self._link.grid
        return Grid(grid.plan, symbols, grid.training, grid.pilot_shift, grid.pilot_signs)


def _scrambled(bits: Bits) -> Bits:
    return bits ^ scrambler(_SCRAMBLER, len(bits))


def _tables(check: Check, length: int, inputs: int) -> tuple[np.ndarray, np.uint32]:
    """The syndromes and the target of `length` scrambled bytes, among so many `inputs`."""
    syndromes = check.syndromes(length)
    flipped = np.bitwise_xor.reduce(syndromes * scrambler(_SCRAMBLER, 8 * length))
    padded = np.pad(syndromes, (0, inputs - len(syndromes)))
    return padded, check.target(length) ^ flipped


def _shuffled(bits: Integer[np.ndarray, " bits"], slots: int) -> Integer[np.ndarray, " slots"]:
    """The bits in an order that a frozen stream gives, with repeats in the slots left over."""
    random = np.random.RandomState(0)
    return random.permutation(np.resize(random.permutation(bits), slots)).astype(np.int32)
