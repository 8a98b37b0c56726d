"""DATAC1, the HF data mode of FreeDV and codec2, described for jaxrx.

    jaxrx receive eval/waveforms/datac1.py:link RECORDING --out packets.jsonl

A burst is a preamble, 190 OFDM symbols that carry 510 bytes and their CRC, and a postamble, in real
samples at 8 kHz. The code's matrix, the preamble and the postamble come from your libcodec2.
"""

import binascii
import ctypes
import ctypes.util

import numpy as np

import jaxrx

SAMPLE_RATE, DFT, PREFIX, SYMBOLS = 8000, 128, 48, 190
BINS = np.arange(11, 38)
PILOTS = [-1, 1, 1, -1, -1, -1, 1, -1, 1, -1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, 1, -1, 1, -1, 1, 1, 1]
POINTS = np.array([1, 1j, -1j, -1])
UNIQUE_WORD = [3, 0, 2, 2, 3, 3, 0, 0]  # the labels of slots 14, 28, … 112
MESSAGE = 4096  # bits; as many again are parity
MODE = 10  # DATAC1, for freedv_open


def load_codec2() -> ctypes.CDLL:
    """The installed library."""
    try:
        library = ctypes.CDLL(ctypes.util.find_library("codec2") or "libcodec2.so.1.0")
        library.freedv_open.restype = ctypes.c_void_p
        library.H_4096_8192_3d_H_rows, library.freedv_rawdatapostambletx  # noqa: B018
    except (OSError, AttributeError) as error:
        raise jaxrx.InputError(
            "DATAC1 takes its code and its preamble from libcodec2 1.0 or later, which was not "
            "found. Install it with `apt install libcodec2-1.0` on Debian 12 (`apt search "
            "libcodec2` gives the name elsewhere), or `brew install codec2`"
        ) from error
    return library


def preamble_and_postamble(codec2: ctypes.CDLL) -> np.ndarray:
    """As codec2 makes them, before its clipper and the filter that delays the whole burst."""
    modem, both = ctypes.c_void_p(codec2.freedv_open(MODE)), np.zeros((2, 880), np.int16)
    codec2.freedv_set_clip(modem, 0)
    codec2.freedv_set_tx_bpf(modem, 0)
    codec2.freedv_rawdatapreambletx(modem, both[0].ctypes)
    codec2.freedv_rawdatapostambletx(modem, both[1].ctypes)
    codec2.freedv_close(modem)
    return both


def code(codec2: ctypes.CDLL) -> jaxrx.LDPCCode:
    """Check i holds some message bits, which codec2 counts from 1, and parity bits i − 1 and i."""
    table = (ctypes.c_uint16 * (9 * MESSAGE)).in_dll(codec2, "H_4096_8192_3d_H_rows")
    return jaxrx.LDPCCode.from_checks(
        [*(row[row > 0] - 1), *range(MESSAGE + max(i - 1, 0), MESSAGE + i + 1)]
        for i, row in enumerate(np.array(table, int).reshape(9, MESSAGE).T)
    )


def grid() -> jaxrx.Grid:
    """Every fifth symbol is all pilots. The others' tones are slots, by symbol and then by bin."""
    known, is_data = np.zeros((SYMBOLS, DFT), complex), np.zeros((SYMBOLS, DFT), bool)
    known[::5, BINS] = PILOTS
    is_data[:, BINS] = known[:, BINS] == 0
    word = np.flatnonzero(is_data)[14:113:14]
    known.flat[word], is_data.flat[word] = POINTS[UNIQUE_WORD], False
    return jaxrx.Grid.from_arrays(known, is_data)


def interleaver() -> jaxrx.Interleaver:
    """The codeword's pair of bits i goes to slot 2531·i mod 4096."""
    pairs = np.argsort(2531 * np.arange(4096) % 4096)
    return jaxrx.Interleaver.from_permutation((2 * pairs[:, None] + [0, 1]).ravel())


def crc16(payload: bytes) -> bytes:
    """Polynomial 0x1021, from 0xffff, with the high byte first."""
    return binascii.crc_hqx(payload, 0xFFFF).to_bytes(2, "big")


codec2 = load_codec2()
preamble, postamble = preamble_and_postamble(codec2)
frame = jaxrx.Link.from_parts(
    grid(),
    jaxrx.Constellation.from_points(POINTS),
    cyclic_prefix=PREFIX,
    channel=jaxrx.FadingChannel.named("mid-latitude-disturbed", sample_rate=SAMPLE_RATE),
    code=code(codec2),
    interleaver=interleaver(),
)
link = jaxrx.Waveform(
    frame,
    SAMPLE_RATE,
    real=True,
    preamble=preamble,
    postamble=postamble,
    framing=jaxrx.FixedFraming(frame, check=crc16),
    frequency_offset=50,
    kept_tones=40,  # 250 to 2,750 Hz, about what an SSB radio passes
    name="datac1",
)
