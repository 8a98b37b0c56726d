"""A modem for loudspeakers, in the format that the teams of a university course agreed on.

    jaxrx receive eval/waveforms/loudspeaker.py:link recording.wav --out packets.jsonl

A transmission is a chirp, a training symbol, any number of OFDM symbols with one codeword each, and
the chirp again. There are no pilots and no header. Each line of the output is one codeword.
"""

import numpy as np

import jaxrx

SAMPLE_RATE, TONES, PREFIX = 48_000, 4096, 1024
is_used = (np.arange(TONES) >= 85) & (np.arange(TONES) <= 732)

# A cosine that sweeps linearly, with a cyclic prefix and a cyclic suffix.
low, high, length = 761.72, 8824.22, 65_536
time = np.arange(length) / SAMPLE_RATE
sweep = np.cos(2 * np.pi * (low + (high - low) / 2 * np.arange(length) / length) * time)
chirp = np.pad(sweep, PREFIX, "wrap")

# 802.16e's code of rate 1/2, but with its shifts taken modulo 54, where the standard scales them.
shifts = jaxrx.load_code("802.16e", length=2304, rate="1/2").base_matrix()
code = jaxrx.LDPCCode.from_base_matrix(shifts, lifting=54)

points = np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]) / 2**0.5  # of the labels 00, 01, 10, 11

# Each tone is turned by a known number of quarter turns. For these labels that is a scrambler: an
# odd number swaps the tone's two bits, and the turned point 00 says which of them are inverted.
turns = np.random.RandomState(1).choice(np.arange(4), TONES)
pairs = np.arange(code.length).reshape(-1, 2)
order = np.where(turns[is_used, None] % 2, pairs[:, ::-1], pairs)
inverted = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])[turns[is_used]]

# The training symbol carries the all-zero codeword. A sender that repeats it sends codewords.
grid = jaxrx.Grid.from_arrays(
    known=[points[0] * 1j**turns * is_used, 0 * is_used],
    is_data=[is_used & False, is_used],
)

frame = jaxrx.Link.from_parts(
    grid,
    jaxrx.Constellation.from_points(points),
    cyclic_prefix=PREFIX,
    code=code,
    interleaver=jaxrx.Interleaver.from_permutation(order.ravel()).scrambled(inverted.ravel()),
)

link = jaxrx.Waveform(
    frame,
    SAMPLE_RATE,
    real=True,
    preamble=chirp,
    postamble=chirp,
    stream=True,
    clock_offset=2e-4,
    name="loudspeaker",
)
