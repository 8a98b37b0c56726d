"""The OFDM layer of IEEE 802.11a and g, and of 802.11p, which is the same at half the clock."""

from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Complex, Integer

from jaxrx.codes import Decoder
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.link import Constellation, Grid, Interleaver, Link, TonePlan
from jaxrx.waveforms.bits import CHECKS, Bits, scrambler, to_bits, to_bytes
from jaxrx.waveforms.codes import TrellisCode
from jaxrx.waveforms.framing import Framing, Header, Points
from jaxrx.waveforms.waveform import Waveform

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
_TONES, _PREFIX, _DATA_TONES = 64, 16, 48
_SAMPLE_RATE = 20e6
_TURNED = 0.72  # the share of a symbol's tones near the imaginary axis; noise gives 0.5 at most
_SERVICE, _TAIL = 16, 6
_TRELLIS, _CHECK = Trellis([0o133, 0o171]), CHECKS["crc32"]
_POLARITY = tuple((1 - 2 * scrambler(np.array([0, 0, 0, 0, 1, 1, 1]), 127).astype(int)).tolist())


def wifi_a() -> Waveform:
    """802.11a and g, in a channel of 20 MHz."""
    return _wifi("wifi-a", _SAMPLE_RATE)


def wifi_p() -> Waveform:
    """802.11p, in a channel of 10 MHz."""
    return _wifi("wifi-p", _SAMPLE_RATE / 2)


def _wifi(name: str, sample_rate: float) -> Waveform:
    """The short training field is the preamble, and the long one two training symbols."""
    framing = WifiFraming(name, sample_rate / _SAMPLE_RATE)
    short = np.resize(np.fft.ifft((1 + 1j) * _on_bins(_SHORT, 4)), 160)
    tolerances: dict[str, Any] = {"frequency_offset": 240e3, "clock_offset": 80e-6}
    return Waveform(
        framing.header_frame, sample_rate, preamble=short, framing=framing, name=name, **tolerances
    )


class WifiFraming(Framing):
    """SIGNAL and DATA. A received payload is the PSDU: the bytes sent, and four check bytes.

    Args:
        name: of the waveform.
        clock: its sample rate over 20 MHz, by which all the rates scale.
    """

    max_payload = 4095 - _CHECK.size
    header_frame: Link
    link_type = 127  # 802.11 behind a radiotap header
    telltale_symbols = 2
    least_snr_db = -4.0

    def __init__(self, name: str, clock: float) -> None:
        self._name, self._clock, self.rates = name, clock, tuple(rate * clock for rate in _RATES)
        parity = (np.arange(24) < 18).astype(np.uint32)
        self.header_frame = Link.from_parts(
            _grid(1, 0),
            Constellation.from_points(np.array([-1, 1])),
            cyclic_prefix=_PREFIX,
            code=TrellisCode(parity, np.uint32(0), np.int32(24), _TRELLIS),
            interleaver=Interleaver.from_slots(_sources(6.0, 1)[::6], 48),
            decoder=Decoder(early_stop=False),  # one parity bit is no reason to stop
        )

    def encode_header(self, header: Header) -> Bits:
        fields = _RATES[self._nominal(header)][0] | (header.size + _CHECK.size) << 5
        return to_bits((fields | (fields.bit_count() & 1) << 17).to_bytes(3, "little"))

    def decode_header(self, bits: Bits) -> Header | None:
        fields = int.from_bytes(to_bytes(bits), "little")  # bit 4 is reserved, and is ignored
        rates = [rate for rate, (code, *_) in _RATES.items() if code == fields & 0b1111]
        size = (fields >> 5 & 0xFFF) - _CHECK.size
        return Header(size, rates[0] * self._clock) if rates and size > 0 else None

    def payload_symbols(self, header: Header) -> int:
        return -(-(_end(header) + _TAIL) // int(4 * self._nominal(header)))

    def payload_frame(self, header: Header) -> Link:
        return self.padded_frame(header, self.payload_symbols(header))

    def padded_frame(self, header: Header, symbols: int) -> Link:
        interleaver, length = (
            _interleaver(self._nominal(header), symbols),
            header.size + _CHECK.size,
        )
        end, syndromes = _end(header), np.zeros(interleaver.length // 2, np.uint32)
        syndromes[_SERVICE:end] = _CHECK.syndromes(length)
        # The first seven bits are the scrambler's own, and each flips a fixed set of the others.
        flips = [scrambler(first, end) for first in np.eye(7, dtype=np.uint8)]
        syndromes[:7] = np.bitwise_xor.reduce(syndromes[:end] * flips, axis=1)
        return Link.from_parts(
            _grid(symbols, 1),
            _constellation(_RATES[self._nominal(header)][1]),
            cyclic_prefix=_PREFIX,
            code=TrellisCode(syndromes, _CHECK.target(length), np.int32(end + _TAIL), _TRELLIS),
            interleaver=interleaver,
        )

    def encode(self, payload: bytes, header: Header, seed: int) -> Bits:
        count, end = self.payload_symbols(header) * int(4 * self._nominal(header)), _end(header)
        bits = scrambler(to_bits(bytes([1 + seed % 127]))[:7], count)
        bits[_SERVICE:end] ^= to_bits(_CHECK.appended(payload))
        bits[end : end + _TAIL] = 0
        return bits

    def decode(self, bits: Bits, header: Header, is_codeword: bool) -> tuple[bytes, bool]:
        end = _end(header)
        return to_bytes((bits[:end] ^ scrambler(bits[:7], end))[_SERVICE:]), is_codeword

    def content(self, payload: bytes) -> bytes:
        return payload[: -_CHECK.size]

    def describe(self, waveform: dict[str, Any]) -> dict[str, Any]:
        return {"packets": self._name}

    def recognise(self, header: Header | None, points: Points) -> str | None:
        """Later standards begin like a packet at 6 Mb/s, and then turn their BPSK by 90°.

        802.11n does so in the two symbols after SIGNAL, or in its greenfield format from SIGNAL's
        place on, and 802.11ac in the second of them.
        """
        if header is not None and self._nominal(header) != 6:
            return None
        turned = (np.minimum(abs(points.imag), 0.75) > abs(points.real)).mean(axis=1).tolist()
        if min(turned[:2]) > _TURNED or (header is not None and min(turned[1:]) > _TURNED):
            return "802.11n"
        is_ac = header is not None and turned[1] < 1 - _TURNED and turned[2] > (1 + _TURNED) / 2
        return "802.11ac" if is_ac else None

    def _nominal(self, header: Header) -> float:
        """The rate that the same bits have at 20 MHz."""
        return header.rate / self._clock


def _end(header: Header) -> int:
    """The bits up to the tail."""
    return _SERVICE + 8 * (header.size + _CHECK.size)


@cache
def _grid(symbols: int, first: int) -> Grid:
    """The long training field, and OFDM symbols from number `first`.

    That field has one prefix of twice the length, which is the same as the usual two if its first
    symbol is turned by one prefix.
    """
    plan = TonePlan.place(_TONES, [0, *range(27, 38)], [43, 57, 7, 21], [1, 1, 1, -1])
    long = _on_bins(_LONG, 1)
    training = np.stack([long * (-1j) ** (np.arange(_TONES) % 4), long])
    return Grid(plan, symbols, training, pilot_signs=_POLARITY[first:] + _POLARITY[:first])


def _on_bins(signs: str, step: int) -> Complex[np.ndarray, " tones"]:
    tones = np.zeros(_TONES, complex)
    tones[step * (np.arange(len(signs)) - len(signs) // 2)] = ["-0+".index(s) - 1 for s in signs]
    return tones


@cache
def _constellation(bits: int) -> Constellation:
    """So many bits on 64-QAM's labels, so that all rates share a program. Levels are repeated."""
    if bits == 1:
        return Constellation.from_levels(np.repeat([-1.0, 1.0], 4), np.zeros(8))
    levels = -Constellation(f"qam{2**bits}").levels
    return Constellation.from_levels(*[np.repeat(levels, 8 // len(levels))] * 2)


@cache
def _interleaver(rate: float, symbols: int) -> Interleaver:
    inputs = min(symbols * 216, _SERVICE + 8 * 4095 + 216)
    return Interleaver.from_slots(_sources(rate, symbols), 2 * inputs)


def _sources(rate: float, symbols: int) -> Integer[np.ndarray, " slots"]:
    """The coded bit in each of six slots a tone, after puncturing and interleaving; or −1."""
    _, bits, kept = _RATES[rate]
    count, half = _DATA_TONES * bits, max(bits // 2, 1)
    coded = np.flatnonzero(np.resize(kept, symbols * int(8 * rate))).reshape(symbols, count)
    first = count // 16 * (np.arange(count) % 16) + np.arange(count) // 16
    second = half * (first // half) + (first + count - 16 * first // count) % half
    by_tone = coded[:, np.argsort(second)].reshape(symbols, _DATA_TONES, -1, half)
    slots = np.full((symbols, _DATA_TONES, 2, 3), -1, np.int32)
    slots[:, :, : by_tone.shape[2], :half] = by_tone
    return np.roll(slots, _DATA_TONES // 2, axis=1).ravel()  # a grid starts at the positive tones
