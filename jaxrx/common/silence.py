"""Digital silence: runs of one value that noise would not have made, as a dropout leaves them."""

import math
from typing import Any

import numpy as np

from jaxrx.common.spans import Spans

_BLOCK = 2**18
_SHORT, _LONG = 8, 64  # the shortest silence of zeros, and of any other value
_LONGEST_CLIP = 4096
_COARSE = 0.6  # if this share of samples repeat the one before, long runs come by chance too
_LEAST_NOISE = 16  # samples between long runs on average; fewer are impulses on a flat background


def find_silence(trace: Any) -> Spans:
    """The silent ranges of a vector, or of anything that has a length and slices.

    >>> find_silence(np.r_[np.sin(range(1, 99)), np.zeros(20), 1.0]).pairs.tolist()
    [[98, 118]]
    """
    found, levels, rails = [np.empty((0, 2), int)], [np.empty(0)], (math.inf, -math.inf)
    unfinished = np.empty(0, int)
    changes = repeats = 0
    for start in range(0, len(trace), _BLOCK):
        block = np.asarray(trace[start : start + _BLOCK + 1])
        same = np.append(block[1:] == block[:-1], False)[:_BLOCK]
        edges = start + np.flatnonzero(np.diff(same, prepend=len(unfinished) > 0))
        edges = np.append(unfinished, edges)
        edges, unfinished = np.split(edges, [len(edges) // 2 * 2])
        runs = edges.reshape(-1, 2) + np.array([0, 1])
        length, level = runs[:, 1] - runs[:, 0], block[runs[:, 1] - 1 - start]
        changed = len(same) - int(np.count_nonzero(same))
        kept = length >= np.where(level == 0, _fewest_zeros(length, changed), _LONG)
        found.append(runs[kept])
        levels.append(level[kept])
        changes, repeats = changes + changed, repeats + (length[length < _LONG] - 1).sum()
        if not np.iscomplexobj(block):
            rails = min(rails[0], block.min()), max(rails[1], block.max())
    runs, level = np.concatenate(found), np.concatenate(levels)
    length = runs[:, 1] - runs[:, 0]
    silent = (level == 0) | ~np.isin(level, rails) | (length > _LONGEST_CLIP)
    is_sparse = changes < _LEAST_NOISE * np.count_nonzero(length >= _LONG)
    if changes and (is_sparse or repeats >= _COARSE * (repeats + changes)):
        silent &= length >= _LONG * len(trace) / changes
    return Spans(runs[silent])


def describe_silence(silence: Spans, length: int) -> str:
    """The start of a sentence that tells of the silence in a trace of this length."""
    places = f"{len(silence):,} runs, the first" if len(silence) > 1 else "one run,"
    return (
        f"Digital silence: {silence.size:,} samples ({100 * silence.size / length:.3g}%) in "
        f"{places} from sample {silence.pairs[0, 0]:,}, are left out"
    )


def _fewest_zeros(lengths: np.ndarray, changes: int) -> float:
    """The shortest run that is out of the question, given how often neighbours agree by chance."""
    repeats = 1 + (lengths[lengths < _SHORT] - 1).sum()
    return np.clip(24 / math.log10(1 + (1 + changes) / repeats), _SHORT, _LONG)
