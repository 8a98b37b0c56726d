"""From bytes to the bits of frames and back: header, scrambler and check."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex
from numpy.typing import ArrayLike

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.link import Link
from jaxrx.waveforms.bits import Bits

Points = Complex[np.ndarray, "symbols data"]

_BIT_ORDERS = ("big", "little")


class Header(NamedTuple):
    """What a receiver must know of a packet to find its payload's frame.

    Attributes:
        size: the bytes of the payload, without its check.
        rate: in Mb/s; one of the framing's `rates`, if it has any.
    """

    size: int
    rate: float = 0.0


class Framing(ABC):
    """How a `Waveform` turns bytes into the information bits of its frames, and back.

    A packet is the waveform's preamble, its link's training symbols, any header, and the payload.
    Header and payload are each a `Link` with the tones, the prefix and the training symbols of the
    waveform's link; the training symbols are sent once. `FixedFraming` serves a format with no
    header. For one with a header, subclass this, set `header_frame`, and give `encode_header` and
    `decode_header` too. All methods run on the host, on NumPy arrays.

    Attributes:
        max_payload: the most bytes in a packet.
        rates: in Mb/s, if the header chooses among several. The first is the default.
        header_frame: the link that carries the header, or None.
        link_type: the number that a pcap file gives such packets, or None if it has none.
        telltale_symbols: the OFDM symbols after the header that `recognise` needs, if any.
        least_snr_db: the SNR under which no packet can be decoded, if that is known. A preamble
            that repeats itself is then found several times faster.
    """

    max_payload: int
    rates: tuple[float, ...] = ()
    header_frame: Link | None = None
    link_type: int | None = None
    telltale_symbols: int = 0
    least_snr_db: float | None = None

    @abstractmethod
    def payload_frame(self, header: Header) -> Link:
        """The frame of a payload.

        Args:
            header: the packet's. With no `header_frame`, a receiver asks for `max_payload` bytes.

        Returns:
            The link that carries it. Each new shape of link compiles a receiver anew.
        """

    @abstractmethod
    def encode(self, payload: bytes, header: Header, seed: int) -> Bits:
        """Add the check to a payload, and scramble it.

        Args:
            payload: `header.size` bytes.
            header: the packet's.
            seed: picks the scrambler's start, where a format has several.

        Returns:
            The frame's information bits, of shape [bits]. Zeros fill the rest of the frame.
        """

    @abstractmethod
    def decode(self, bits: Bits, header: Header, is_codeword: bool) -> tuple[bytes, bool]:
        """The inverse of `encode`.

        Args:
            bits: the frame's decoded information bits, of shape [bits].
            header: the packet's.
            is_codeword: whether the frame's decoder found its own checks met.

        Returns:
            The payload, or the best guess at it, and whether it passes its check.
        """

    def encode_header(self, header: Header) -> Bits:
        """Spell a header.

        Args:
            header: the packet's.

        Returns:
            The information bits of the `header_frame`, of shape [bits].
        """
        raise InputError(f"{type(self).__name__} has a header_frame, and so needs encode_header")

    def decode_header(self, bits: Bits) -> Header | None:
        """The inverse of `encode_header`.

        Args:
            bits: the decoded information bits of the `header_frame`, of shape [bits].

        Returns:
            The header; None if its check fails, or no transmitter would send it.
        """
        raise InputError(f"{type(self).__name__} has a header_frame, and so needs decode_header")

    def payload_symbols(self, header: Header) -> int:
        """Count a payload's OFDM symbols. Override it if that is quicker than making the frame.

        Args:
            header: the packet's.

        Returns:
            The OFDM symbols of the `payload_frame`, without its training symbols.
        """
        grid = self.payload_frame(header).grid
        return grid.symbols - grid.training_symbols

    def padded_frame(self, header: Header, symbols: int) -> Link:
        """A longer frame for the same payload, so that packets of many sizes share a program.

        Args:
            header: the packet's.
            symbols: the OFDM symbols after the training symbols, at least `payload_symbols`.

        Returns:
            A link that begins like the `payload_frame`, and whose shape depends on `symbols` alone.
            By default it is the `payload_frame` itself.
        """
        return self.payload_frame(header)

    def recognise(self, header: Header | None, points: Points) -> str | None:
        """Tell a packet of another standard with the same preamble, which is then skipped.

        Args:
            header: what its header spells, or None if that could not be read.
            points: the equalised data tones of the header and of the `telltale_symbols` after it,
                of shape [symbols, data tones].

        Returns:
            The name of that standard, or None.
        """
        return None

    def content(self, payload: bytes) -> bytes:
        """Strip what `decode` leaves around the bytes that `encode` was given.

        Args:
            payload: as `decode` returns it.

        Returns:
            The bytes that were sent. By default they are the same.
        """
        return payload

    def describe(self, waveform: dict[str, Any]) -> dict[str, Any]:
        """Say what sets the waveform apart, so that a stored run or receiver can be checked.

        Args:
            waveform: the settings of the waveform without its framing.

        Returns:
            Those settings, and the framing's own.
        """
        return waveform | {"framing": self}


class FixedFraming(Framing):
    """Frames of one length with no header: the payload, its check, and zeros up to the end.

    Args:
        link: the frame, as it is given to the `Waveform`.
        check: a function from the payload to its check bytes, such as a CRC. With None, a frame
            passes if its decoder's parity checks are met.
        scrambler: bits that are added to the frame's information bits modulo 2, repeated as needed.
        bit_order: "big" sends each byte's most significant bit first, and "little" last.

    Raises:
        InputError: if the frame holds no byte beside the check, or an argument is not as described.

    >>> import zlib
    >>> framing = FixedFraming(Link(tones=64), check=lambda data: zlib.crc32(data).to_bytes(4))
    >>> bits = framing.encode(b"twelve bytes", Header(framing.max_payload), seed=0)
    >>> framing.decode(bits, Header(framing.max_payload), is_codeword=True)
    (b'twelve bytes', True)
    """

    def __init__(
        self,
        link: Link,
        *,
        check: Callable[[bytes], bytes] | None = None,
        scrambler: ArrayLike = (0,),
        bit_order: str = "big",
    ) -> None:
        if bit_order not in _BIT_ORDERS:
            raise unknown_choice("bit order", bit_order, _BIT_ORDERS)
        sequence = np.asarray(scrambler)
        if sequence.ndim != 1 or not (len(sequence) and np.isin(sequence, (0, 1)).all()):
            raise InputError("the scrambler must be a flat list of bits: 0 or 1")
        example = b"" if check is None else check(b"\0")
        if not isinstance(example, bytes | bytearray):
            raise InputError(
                f"check must return the check as bytes, not {type(example).__name__}; "
                "for a number, use int.to_bytes"
            )
        self._link, self._check = link, check
        self._scrambler = np.resize(sequence.astype(np.uint8), link.bits_per_frame)
        self._bit_order: Any = bit_order
        self.max_payload = link.bits_per_frame // 8 - len(example)
        if self.max_payload < 1:
            raise InputError(
                f"a frame of {link.bits_per_frame} bits has no room for a byte beside its "
                f"{len(example)} check bytes; add tones or OFDM symbols"
            )

    def payload_frame(self, header: Header) -> Link:
        return self._link

    def encode(self, payload: bytes, header: Header, seed: int) -> Bits:
        message = np.frombuffer(self._checked(payload.ljust(self.max_payload, b"\0")), np.uint8)
        bits = np.unpackbits(message, count=len(self._scrambler), bitorder=self._bit_order)
        return bits ^ self._scrambler

    def decode(self, bits: Bits, header: Header, is_codeword: bool) -> tuple[bytes, bool]:
        message = np.packbits(bits ^ self._scrambler, bitorder=self._bit_order).tobytes()
        payload = message[: self.max_payload]
        if self._check is None:
            return payload, is_codeword
        return payload, message.startswith(self._checked(payload))

    def _checked(self, payload: bytes) -> bytes:
        return payload if self._check is None else payload + self._check(payload)
