"""The OFDM layer of IEEE 802.11a and g."""

from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Integer

from jaxrx.codes import Decoder
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.link import Constellation, Multipath, TonePlan
from jaxrx.packets.formats.bits import CHECKS, Bits, scrambler, to_bits, to_bytes
from jaxrx.packets.formats.frames import AnyQAM, PacketFrame, Slots, TrellisCode
from jaxrx.packets.formats.layout import Layout
from jaxrx.packets.formats.link import Header, PacketLink

_HALF, _TWO_THIRDS, _THREE_QUARTERS = (1, 1), (1, 1, 1, 0), (1, 1, 1, 0, 0, 1)
# Mb/s: the header's four bits with the first lowest, the bits on a tone, and the coded bits kept.
_RATES = {
    6.0: (0b1011, 1, _HALF),
    9.0: (0b1111, 1, _THREE_QUARTERS),
    12.0: (0b1010, 2, _HALF),
    18.0: (0b1110, 2, _THREE_QUARTERS),
    24.0: (0b1001, 4, _HALF),
    36.0: (0b1101, 4, _THREE_QUARTERS),
    48.0: (0b1000, 6, _TWO_THIRDS),
    54.0: (0b1100, 6, _THREE_QUARTERS),
}
_SHORT = "+-+--+0--++++"  # on every fourth tone from −24
_LONG = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"  # on every tone from −26
_SERVICE, _TAIL, _DATA_TONES = 16, 6, 48
_TRELLIS, _CHECK = Trellis([0o133, 0o171]), CHECKS["crc32"]
_POLARITY = tuple((1 - 2 * scrambler(np.array([0, 0, 0, 0, 1, 1, 1]), 127).astype(int)).tolist())


class WifiA(PacketLink):
    """A packet's payload is its PSDU: what `transmit` was given, and the four check bytes."""

    name, rates, max_payload, channel = "wifi-a", tuple(_RATES), 4095 - _CHECK.size, Multipath()
    _header_symbols, _check_size = 1, _CHECK.size

    def __init__(self) -> None:
        plan = TonePlan.place(64, [0, *range(27, 38)], [43, 57, 7, 21], [1, 1, 1, -1])
        short, long = (13 / 6) ** 0.5 * (1 + 1j) * _on_bins(_SHORT, 4), _on_bins(_LONG, 1)
        preamble = np.stack([short, short, long, long])
        super().__init__(Layout(20e6, 64, 16, plan, preamble, (32, 0, 32, 0), 2, 240e3, 80e-6))
        self._parts = lru_cache(None)(self._make_parts)

    @property
    def _settings(self) -> dict[str, Any]:
        return {"packets": self.name}

    @cached_property
    def _header_frame(self) -> PacketFrame:
        grid, channel = self._grid(1, 0, 0, _POLARITY[:1])
        parity = (np.arange(24) < 18).astype(np.uint32)
        code = TrellisCode(parity, np.uint32(0), np.int32(24), _TRELLIS)
        slots = Slots(_sources(6.0, 1)[::6], code.length)
        # One parity bit is no reason to stop.
        return PacketFrame(grid, _Bipolar("bpsk"), channel, code, slots, Decoder(early_stop=False))

    def _header_bits(self, header: Header) -> Bits:
        fields = _RATES[header.rate][0] | header.length << 5
        return to_bits((fields | (fields.bit_count() & 1) << 17).to_bytes(3, "little"))

    def _read_header(self, bits: Bits) -> Header | None:
        fields = int.from_bytes(to_bytes(bits), "little")
        rates = [rate for rate, (code, *_) in _RATES.items() if code == fields & 0b11111]
        length = fields >> 5 & 0xFFF
        return Header(length, rates[0]) if rates and length > _CHECK.size else None

    def _payload_symbols(self, header: Header) -> int:
        return -(-(_SERVICE + 8 * header.length + _TAIL) // int(4 * header.rate))

    def _make_parts(self, rate: float, room: int) -> tuple:
        grid, channel = self._grid(room, 1, 0, _POLARITY[1:] + _POLARITY[:1])
        inputs = min(room * 216, _SERVICE + 8 * 4095 + 216)
        sources = np.minimum(_sources(rate, room), 2 * inputs)
        return grid, AnyQAM(_levels(_RATES[rate][1])), channel, Slots(sources, 2 * inputs)

    def _make_payload_frame(self, header: Header, room: int) -> PacketFrame:
        grid, constellation, channel, slots = self._parts(header.rate, room)
        end, syndromes = _SERVICE + 8 * header.length, np.zeros(slots.length // 2, np.uint32)
        syndromes[_SERVICE:end] = _CHECK.syndromes(header.length)
        # The first seven bits are the scrambler's own, and each flips a fixed set of the others.
        flips = [scrambler(first, end) for first in np.eye(7, dtype=np.uint8)]
        syndromes[:7] = np.bitwise_xor.reduce(syndromes[:end] * flips, axis=1)
        code = TrellisCode(syndromes, _CHECK.target(header.length), np.int32(end + _TAIL), _TRELLIS)
        return PacketFrame(grid, constellation, channel, code, slots, Decoder())

    def _payload_bits(self, payload: bytes, header: Header, seed: int) -> Bits:
        count, end = (
            self._payload_symbols(header) * int(4 * header.rate),
            _SERVICE + 8 * header.length,
        )
        bits = scrambler(to_bits(bytes([1 + seed % 127]))[:7], count)
        bits[_SERVICE:end] ^= to_bits(_CHECK.appended(payload))
        bits[end : end + _TAIL] = 0
        return bits

    def _read_payload(self, bits: Bits, header: Header) -> bytes:
        end = _SERVICE + 8 * header.length
        return to_bytes((bits[:end] ^ scrambler(bits[:7], end))[_SERVICE:])

    def _content(self, payload: bytes) -> bytes:
        return payload[: -_CHECK.size]


class _Bipolar(Constellation):
    """BPSK with the standard's signs: a zero is −1."""

    @property
    def points(self) -> Complex[np.ndarray, " points"]:
        return -super().points


def _on_bins(signs: str, step: int) -> Complex[np.ndarray, " tones"]:
    tones = np.zeros(64, complex)
    tones[step * (np.arange(len(signs)) - len(signs) // 2)] = ["-0+".index(s) - 1 for s in signs]
    return tones


def _levels(bits: int) -> Float[np.ndarray, "2 8"]:
    """The standard's levels for so many bits on a tone, as a table of `AnyQAM`."""
    if bits == 1:
        return np.repeat([[-1.0, 1.0], [0.0, 0.0]], 4, axis=1)
    levels = -Constellation(f"qam{2**bits}").levels
    return np.tile(np.repeat(levels, 8 // len(levels)), (2, 1))


@cache
def _sources(rate: float, symbols: int) -> Integer[np.ndarray, " slots"]:
    """The coded bit in each of six slots a tone, after puncturing and interleaving."""
    _, bits, kept = _RATES[rate]
    count, half = _DATA_TONES * bits, max(bits // 2, 1)
    coded = np.flatnonzero(np.resize(kept, symbols * int(8 * rate))).reshape(symbols, count)
    first = count // 16 * (np.arange(count) % 16) + np.arange(count) // 16
    second = half * (first // half) + (first + count - 16 * first // count) % half
    by_tone = coded[:, np.argsort(second)].reshape(symbols, _DATA_TONES, -1, half)
    slots = np.full((symbols, _DATA_TONES, 2, 3), np.iinfo(np.int32).max, np.int32)
    slots[:, :, : by_tone.shape[2], :half] = by_tone
    return np.roll(slots, _DATA_TONES // 2, axis=1).ravel()  # a grid starts at the positive tones
