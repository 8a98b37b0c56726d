"""Viterbi's algorithm on the host, for hard decisions on many codewords at speed."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from jaxtyping import Int8, Int16, UInt8
from numpy.lib.stride_tricks import sliding_window_view

from jaxrx.codes.convolutional.trellis import Trellis

LARGEST_METRIC = 15  # of a coded bit, so that a lane's sums fit in 16 bits with up to four outputs
_SHORTEST, _LONGEST = 64, 384  # steps of a lane
_OVERLAP = 40  # steps before and after those, which it also takes
_LANES = 768  # side by side: more would leave the cache


def viterbi(
    trellis: Trellis, metrics: Int8[np.ndarray, "steps outputs"]
) -> UInt8[np.ndarray, " steps"]:
    """The inputs of the likeliest path from the zero state to the zero state, very nearly.

    Codewords with tails, end to end, are one such path. It is cut into overlapping blocks, which
    take their steps side by side. NumPy's 16-bit loops do that twice as fast as XLA's.

    Args:
        trellis: the code's.
        metrics: the LLRs of the coded bits in any unit, within ±`LARGEST_METRIC`.

    Returns:
        The inputs, tails included.

    >>> viterbi(Trellis([0o7, 0o5]), np.int8([[-9, -9], [-9, -1], [-9, -9]])).tolist()
    [1, 0, 0]
    """
    steps = len(metrics)
    rounds = -(-steps // (_LANES * _LONGEST))
    block = max(-(-steps // (_LANES * rounds)), _SHORTEST)
    ends = _OVERLAP, -steps % block + _OVERLAP
    padded = np.pad(metrics, (ends, (0, 0)), constant_values=LARGEST_METRIC)
    lanes = sliding_window_view(padded, block + 2 * _OVERLAP, axis=0)[::block]
    parts = (part.T.astype(np.int16, order="C") for part in np.array_split(lanes, rounds))
    with ThreadPoolExecutor(2) as threads:
        inputs = [each.T for each in threads.map(partial(_decoded, trellis), parts)]
    return np.concatenate(inputs).ravel()[:steps]


def _decoded(
    trellis: Trellis, metrics: Int16[np.ndarray, "steps outputs lanes"]
) -> UInt8[np.ndarray, "inner lanes"]:
    """The inputs of each lane, without its overlaps."""
    (steps, outputs, lanes), half = metrics.shape, 2 ** (trellis.memory - 1)
    # The outputs of branch [oldest bit, the bits between, input], as a number.
    words = np.tensordot(2 ** np.arange(outputs), trellis.branches()[:-1], 1).transpose(0, 2, 1)
    signs = (1 - 2 * (np.arange(2**outputs) >> np.arange(outputs)[:, None] & 1)).astype(np.int16)
    by_word = np.add.reduce(
        [sign[:, None] * metrics[:, None, n] for n, sign in enumerate(signs)], dtype=np.int16
    )
    paths, longer = np.zeros((2, half, 1, lanes), np.int16), np.empty((2, half, 2, lanes), np.int16)
    best, choices = (
        paths.reshape(half, 2, lanes),
        np.empty((steps - _OVERLAP, half, 2, lanes), bool),
    )
    for step, now in enumerate(by_word):
        now.take(words, 0, longer, "wrap")
        longer += paths
        if step >= _OVERLAP:
            np.greater(longer[1], longer[0], out=choices[step - _OVERLAP])
        np.maximum(longer[0], longer[1], out=best)
    state, lane = best.reshape(-1, lanes).argmax(axis=0).astype(np.uint8), np.arange(lanes)
    states = np.empty((len(choices), lanes), np.uint8)
    for step in reversed(range(len(choices))):
        states[step] = state
        oldest = choices[step].view(np.uint8).take(state * np.intp(lanes) + lane)
        state = (state >> 1) + oldest * half
    return states[:-_OVERLAP] & 1
