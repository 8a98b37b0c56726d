"""The packets of a link file with a [packet] table."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Integer

from jaxrx.codes import ConvolutionalCode, Decoder
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_PACKET_TONES, check_size
from jaxrx.link import Constellation, Grid, Link
from jaxrx.link.drift import DriftingChannel
from jaxrx.packets.formats.bits import CHECKS, Bits, Check, scrambler, to_bits, to_bytes
from jaxrx.packets.formats.frames import BlockCode, PacketFrame, Slots, TrellisCode
from jaxrx.packets.formats.layout import Layout
from jaxrx.packets.formats.link import Header, PacketLink

_HEADER_CHECK, _HEADER_TRELLIS = CHECKS["crc16"], Trellis([0o133, 0o171])
_HEADER_BYTES = 2 + _HEADER_CHECK.size
_HEADER_STEPS = 8 * _HEADER_BYTES + _HEADER_TRELLIS.memory
_HEADER_REPEATS = 4  # by default, each coded bit of the header is sent at least so often
_SCRAMBLER = np.array([1, 0, 1, 1, 1, 0, 0], np.uint8)


class CustomLink(PacketLink):
    """Packets on the pilots, modulation and code of a `link`, in the waveform of a `layout`.

    The header is the length and its own check, in repeated BPSK. The payload and its `check` are
    scrambled, coded, and spread at random over as few OFDM symbols as hold them.
    """

    def __init__(
        self,
        name: str,
        link: Link,
        layout: Layout,
        *,
        check: str,
        max_payload: int,
        header_symbols: int | None,
    ) -> None:
        super().__init__(layout)
        if check not in CHECKS:
            raise unknown_choice("check", check, CHECKS)
        assert link.code is not None
        self._link, self._code, self._check = link, link.code, CHECKS[check]
        self._check_size, tones = self._check.size, link.grid.data_tones
        check_size("max_payload", max_payload, 2**16 - 1 - self._check_size)
        self.name, self.max_payload, self.channel = name, max_payload, link.channel
        self._slots = tones * link.constellation.bits
        least, usual = (-(-2 * _HEADER_STEPS * times // tones) for times in (1, _HEADER_REPEATS))
        self._header_symbols = usual if header_symbols is None else header_symbols
        check_size("header_symbols", self._header_symbols, 16 * usual, least=least)
        most = Header(max_payload + self._check_size, 0)
        bits = self._slots * self._inputs(most) / len(self._sent(most))
        self.rates = (float(f"{bits / layout.period * layout.rate / 1e6:.3g}"),)
        if (self._symbols(most) + layout.training) * layout.tones > MAX_PACKET_TONES:
            raise InputError(
                f"a packet of {max_payload:,} bytes takes {self._symbols(most):,} OFDM symbols, "
                f"which is over the limit of {MAX_PACKET_TONES:,} tones; lower max_payload"
            )

    @property
    def _settings(self) -> dict[str, Any]:
        layout = self._layout
        return {
            "packets": "real" if layout.is_real else "complex",
            "ofdm": self._link,
            "kept_tones": layout.tones,
            "sample_rate": layout.sample_rate,
            "frequency_offset": layout.frequency_offset,
            "clock_offset": layout.clock_offset,
            "check_bytes": self._check_size,
            "header_symbols": self._header_symbols,
            "max_payload": self.max_payload,
        }

    @cached_property
    def _header_frame(self) -> PacketFrame:
        grid, channel = self._custom_grid(self._header_symbols, 0)
        tables = _tables(_HEADER_CHECK, _HEADER_BYTES, _HEADER_STEPS)
        code = TrellisCode(*tables, np.int32(_HEADER_STEPS), _HEADER_TRELLIS)
        count = self._header_symbols * grid.data_tones
        slots = self._by_frequency(grid, _shuffled(np.arange(code.length), count), code.length)
        return PacketFrame(grid, Constellation("bpsk"), channel, code, slots, Decoder())

    def _header_bits(self, header: Header) -> Bits:
        return _scrambled(to_bits(_HEADER_CHECK.appended(header.length.to_bytes(2, "little"))))

    def _read_header(self, bits: Bits) -> Header | None:
        length = int.from_bytes(to_bytes(_scrambled(bits[:16])), "little")
        is_possible = 0 < length - self._check_size <= self.max_payload
        return Header(length, self.rates[0]) if is_possible else None

    def _payload_symbols(self, header: Header) -> int:
        return -(-len(self._sent(header)) // self._slots)

    def _make_payload_frame(self, header: Header, room: int) -> PacketFrame:
        inner, decoder = self._code, self._link.decoder
        grid, channel = self._custom_grid(room, self._header_symbols)
        code: TrellisCode | BlockCode
        if isinstance(inner, ConvolutionalCode):
            tables = _tables(self._check, header.length, room * self._slots)
            steps = np.int32(self._inputs(header))
            code = TrellisCode(*tables, steps, Trellis(inner.polynomials))
        else:
            inputs = room * self._slots // inner.length * inner.dimension
            code = BlockCode(*_tables(self._check, header.length, inputs), inner, decoder)
        used = _shuffled(self._sent(header), self._payload_symbols(header) * self._slots)
        source = np.pad(used, (0, room * self._slots - len(used)), constant_values=code.length)
        slots = self._by_frequency(grid, source, code.length)
        return PacketFrame(grid, self._link.constellation, channel, code, slots, Decoder())

    def _payload_bits(self, payload: bytes, header: Header, seed: int) -> Bits:
        bits = to_bits(self._check.appended(payload))
        if not isinstance(self._code, ConvolutionalCode):
            bits = np.pad(bits, (0, self._inputs(header) - len(bits)))
        return _scrambled(bits)

    def _read_payload(self, bits: Bits, header: Header) -> bytes:
        return to_bytes(_scrambled(bits[: 8 * (header.length - self._check_size)]))

    def _inputs(self, header: Header) -> int:
        """The bits that are encoded: with a tail, or filled up to whole codewords."""
        if isinstance(code := self._code, ConvolutionalCode):
            return 8 * header.length + Trellis(code.polynomials).memory
        return -(-8 * header.length // code.dimension) * code.dimension

    def _sent(self, header: Header) -> Integer[np.ndarray, " sent"]:
        """The coded bits that puncturing leaves."""
        if isinstance(code := self._code, ConvolutionalCode):
            pattern, count = (
                np.transpose(code.puncturing or 1).ravel(),
                self._inputs(header) * len(code.polynomials),
            )
            return np.flatnonzero(np.tile(pattern, count // len(pattern) + 1)[:count])
        return np.arange(self._inputs(header) // code.dimension * code.length)

    def _by_frequency(self, grid: Grid, source: np.ndarray, length: int) -> Any:
        """Slots that fill each OFDM symbol from its lowest tone, whichever bins are kept."""
        ranks = np.atleast_2d(self._layout.bins[grid.data].argsort().argsort())
        by_tone = source.reshape(grid.data_symbols, grid.data_tones, -1)
        return Slots(np.take_along_axis(by_tone, ranks[..., None], axis=1).ravel(), length)

    def _custom_grid(self, symbols: int, first: int) -> tuple[Grid, DriftingChannel]:
        grid = self._link.grid
        return self._grid(symbols, first, grid.pilot_shift, grid.pilot_signs)


def layout_of(
    link: Link,
    sample_rate: float,
    *,
    kept: int | None,
    frequency_offset: float,
    clock_offset: float,
) -> Layout:
    """The waveform of a `link`, whose training symbols are the preamble.

    It is real if the receiver has `kept` so many bins, around the used ones as far as they fit.
    """
    plan, preamble, size, centre = link.plan, np.array(link.grid.training), link.tones, 0
    if len(preamble) < 2:
        raise InputError("a packet's preamble needs two training symbols or more; raise training")
    if not preamble[:, np.flatnonzero(plan.energy)].any(axis=0).all():
        raise InputError("a packet's training symbols must together use every tone but the nulls")
    if kept is not None:
        low, high = np.flatnonzero(plan.energy)[[0, -1]].tolist()
        check_size("the number of kept tones", kept, size // 2, least=high - low + 1)
        lowest = min(max((low + high + 1 - kept) // 2, 0), size // 2 - kept)
        centre = lowest + kept // 2
        bins = np.fft.ifftshift(np.arange(lowest, lowest + kept))
        nulls = tuple(np.flatnonzero(plan.energy[bins] == 0).tolist())
        pilots = tuple((pilot - centre) % kept for pilot in plan.pilots)
        plan, preamble = replace(plan, count=kept, nulls=nulls, pilots=pilots), preamble[:, bins]
    prefix, count = link.cyclic_prefix, len(preamble)
    tolerances = frequency_offset, clock_offset
    parts = sample_rate, size, prefix, plan, preamble, (prefix,) * count, count
    return Layout(*parts, *tolerances, centre, kept is not None)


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
