"""codec2's own DATAC1 transmitter and receiver: the peer that jaxrx is tested against."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from eval.waveforms.datac1 import MODE, codec2

PAYLOAD = 510  # bytes
_LEVEL = 3000  # the rms that the receiver is given, unless its peaks would then clip


@contextmanager
def _modem() -> Iterator[ctypes.c_void_p]:
    modem = ctypes.c_void_p(codec2.freedv_open(MODE))
    try:
        yield modem
    finally:
        codec2.freedv_close(modem)


def transmit(payload: bytes) -> np.ndarray:
    """A burst of `PAYLOAD` bytes, as int16 samples at 8 kHz."""
    check = codec2.freedv_gen_crc16(payload, len(payload)) & 0xFFFF
    with _modem() as modem:
        sizes = 880, codec2.freedv_get_n_tx_modem_samples(modem), 880
        preamble, body, postamble = parts = [np.zeros(size, np.int16) for size in sizes]
        codec2.freedv_rawdatapreambletx(modem, preamble.ctypes)
        codec2.freedv_rawdatatx(modem, body.ctypes, payload + check.to_bytes(2, "big"))
        codec2.freedv_rawdatapostambletx(modem, postamble.ctypes)
    return np.concatenate(parts)


def receive(samples: np.ndarray) -> list[bytes]:
    """The payloads that pass their CRC, from real samples at 8 kHz and of any level."""
    samples = np.pad(np.asarray(samples, float), (0, 16_000))  # a burst ends when more has come
    gain = min(_LEVEL / samples.std(), 32_000 / abs(samples).max())
    samples = np.round(samples * gain).astype(np.int16)
    found, frame, start = [], ctypes.create_string_buffer(PAYLOAD + 2), 0
    with _modem() as modem:
        codec2.freedv_set_frames_per_burst(modem, 1)
        while start + (count := codec2.freedv_nin(modem)) <= len(samples):
            if codec2.freedv_rawdatarx(modem, frame, samples[start:].ctypes):
                found.append(frame.raw[:PAYLOAD])
            start += count
    return found
