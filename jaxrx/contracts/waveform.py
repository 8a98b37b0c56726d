"""The check of a waveform: its framing undoes itself, and its packets are found and received."""

from typing import Any

import numpy as np

from jaxrx.common.reporting import Subject
from jaxrx.packets.receive import receive_packets
from jaxrx.waveforms import Header, Waveform

_SIZE = 40  # bytes, where a waveform allows so many
_SNR_DB = 40


def check_waveform(waveform: Waveform) -> None:
    """Test that a waveform and its framing keep their contract.

    At each rate, the framing must give bits that fit its frames, and get the same header and
    payload back from them. Two packets at 40 dB must then be found where they are, and pass.

    Args:
        waveform: an instance of `Waveform`, with any framing.

    Raises:
        InputError: saying how it breaks the contract.
    """
    subject, random = Subject.of(waveform, Waveform), np.random.default_rng(0)
    size = min(waveform.framing.max_payload, _SIZE)
    for rate in waveform.rates:
        _check_framing(subject, waveform, random.bytes(size), Header(size, rate))
    sent = [random.bytes(size) for _ in range(2)]
    gap = 4 * (waveform.layout.size + waveform.layout.cyclic_prefix)
    with subject.trying("transmit"):
        packets = [np.pad(waveform.transmit(payload), gap) for payload in sent]
    samples = np.concatenate(packets)
    noise = random.normal(size=(len(samples), 2)) @ [1, 1j if np.iscomplexobj(samples) else 1]
    samples = samples + noise * samples.std() * 10 ** (-_SNR_DB / 20)
    found = list(receive_packets(waveform, samples, receiver="dft"))
    subject.require(
        len(found) >= len(sent),
        f"only {len(found)} of {len(sent)} clean packets are found; its preamble and training "
        "symbols are too short to stand out, so lengthen them",
    )
    received = [waveform.framing.content(each.payload)[:size] for each in found if each.ok]
    subject.require(
        received == sent,
        "clean packets are found, but not received; check that its training symbols or pilots "
        "show the channel on every tone, and that each of the framing's frames begins with them",
    )


def _check_framing(subject: Subject, waveform: Waveform, payload: bytes, header: Header) -> None:
    framing = waveform.framing

    def filled(bits: Any, method: str, room: int) -> np.ndarray:
        bits = np.asarray(bits)
        is_bits = bits.ndim == 1 and np.isin(bits, (0, 1)).all()
        subject.require(is_bits, f"the framing's {method} must give a flat array of 0 and 1")
        fault = f"the framing's {method} gives {len(bits)} bits for a frame of {room}"
        subject.require(len(bits) <= room, fault)
        return np.pad(bits.astype(np.uint8), (0, room - len(bits)))

    with subject.trying("the framing"):
        if (frame := framing.header_frame) is not None:
            bits = filled(framing.encode_header(header), "encode_header", frame.bits_per_frame)
            read = framing.decode_header(bits)
            is_same = read is not None and read.size == header.size
            is_same &= not framing.rates or read == header
            subject.require(is_same, f"decode_header gives {read} for the bits of {header}")
        room = framing.payload_frame(header).bits_per_frame
        bits = filled(framing.encode(payload, header, 0), "encode", room)
        decoded, passes = framing.decode(bits, header, True)
        subject.require(
            passes and framing.content(decoded)[: len(payload)] == payload,
            "the framing's decode does not pass, or does not undo its encode",
        )
