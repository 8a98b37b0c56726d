"""A code's checks in layers, within which no two share a bit, laid out for a layered decoder."""

from itertools import pairwise

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, Integer
from scipy import sparse

from jaxrx.codes.ldpc.tables import padded_rows

MAX_BIT_DEGREE = 256  # a bit's checks lie in as many layers

_LANES = 8  # of a vector register
_LEAST_LANES = 64  # a shorter loop is unrolled, and then not vectorised
_WIDTH = 128  # checks in a layer: more gain nothing


class Layers(eqx.Module):
    """Layers of `width` checks. A slot is one edge of each check of a layer: a circulant, if the
    code is quasi-cyclic. Layer l has the slots from ``starts[l]`` to ``starts[l + 1]``.

    `bits` holds each edge's bit, or the code's length for a dummy edge, whose bit is a certain
    zero. It is padded to the largest degree, and `slots` finds the slots in it.

    The other tables spare a CPU any scatter. The beliefs lie in a buffer, whose every place has
    one of the `holders` as its bit. A slot reads its beliefs from `sources`, and writes them side
    by side from its `targets` on. Between iterations it finds them at `latest`, and a bit's belief
    is at its `homes`.

    - In a quasi-cyclic code, a block column is kept twice over, rolled as the last slot left it.
      So a roll is a slice, and `sources` and `latest` hold only where it starts.
    - In any other code, each edge has a place, and reads from that of its bit's previous edge.
    """

    bits: Int32[Array, "layers degree width"]
    slots: Int32[Array, " slots"]
    starts: Int32[Array, " layers+1"]
    holders: Int32[Array, " buffer"]
    homes: Int32[Array, " length"]
    targets: Int32[Array, " slots"]
    sources: Int32[Array, "slots *width"]
    latest: Int32[Array, "slots *width"]

    def __init__(self, matrix: sparse.csr_array, lifting: int) -> None:
        length = matrix.shape[1]
        bits = _block_rows(matrix, lifting) if lifting > 1 else _disjoint_checks(matrix)
        is_slot = (bits < length).any(axis=-1)
        edges = bits[is_slot]
        places = _rolled(edges, length) if lifting > 1 else _chained(edges, length)
        tables = bits, np.flatnonzero(is_slot), np.append(0, is_slot.sum(axis=1).cumsum()), *places
        self.bits, self.slots, self.starts, *rest = (
            jnp.asarray(table.astype(np.int32)) for table in tables
        )
        self.holders, self.homes, self.targets, self.sources, self.latest = rest

    @property
    def width(self) -> int:
        """The number of checks in a layer."""
        return self.bits.shape[-1]

    @property
    def lanes(self) -> int:
        """How many checks a CPU updates at once. Any beyond `width` only fill its registers."""
        return _whole_registers(self.width) if self.is_rolled else self.width

    @property
    def edge_count(self) -> int:
        """The number of edges, dummies included."""
        return len(self.slots) * self.width

    @property
    def is_rolled(self) -> bool:
        """Whether the slots are circulants."""
        return self.sources.ndim == 1


def _whole_registers(width: int) -> int:
    return max(-(-width // _LANES) * _LANES, _LEAST_LANES)


def _block_rows(matrix: sparse.csr_array, lifting: int) -> Integer[np.ndarray, "layers degree Z"]:
    """The sparsest rows come first. In 5G NR, those are the first to reach the punctured bits."""
    length = matrix.shape[1]
    table = padded_rows(matrix, length, least=2)
    bits = table.reshape(-1, lifting, table.shape[1]).swapaxes(1, 2)
    return bits[np.argsort((bits < length).sum(axis=(1, 2)), kind="stable")]


def _disjoint_checks(matrix: sparse.csr_array) -> Integer[np.ndarray, "layers degree width"]:
    """Each check, by falling degree, joins the first layer that has room and none of its bits."""
    checks, length = matrix.shape
    width = min(checks // (2 * np.bincount(matrix.indices).max()), max(_WIDTH, checks // 256))
    width = _whole_registers(int(width))
    columns = matrix.indices.tolist()
    bits_of = [columns[start:stop] for start, stop in pairwise(matrix.indptr.tolist())]
    layers: list[list[int]] = []
    layers_of, full = [0] * length, 0  # sets of layers, as the bits of integers
    for check in np.argsort(-np.diff(matrix.indptr), kind="stable").tolist():
        barred = full
        for bit in bits_of[check]:
            barred |= layers_of[bit]
        first = ~barred & (barred + 1)
        if first.bit_length() > len(layers):
            layers.append([])
        layer = layers[first.bit_length() - 1]
        layer.append(check)
        full |= first * (len(layer) == width)
        for bit in bits_of[check]:
            layers_of[bit] |= first
    table = np.pad(padded_rows(matrix, length, least=2), [(0, 1), (0, 0)], constant_values=length)
    return table[[layer + [checks] * (width - len(layer)) for layer in layers]].swapaxes(1, 2)


def _rolled(edges: Integer[np.ndarray, "slots Z"], length: int) -> tuple[np.ndarray, ...]:
    """The holders, homes, targets, sources and latest of a quasi-cyclic code."""
    lifting = edges.shape[1]
    columns, shifts = np.divmod(edges[:, 0], lifting)
    rolls, before = np.zeros(length // lifting, int), np.empty_like(shifts)
    for _ in range(2):  # the first slot of a column follows the last
        for slot, column in enumerate(columns):
            before[slot], rolls[column] = rolls[column], shifts[slot]
    stride = lifting + _whole_registers(lifting)
    every, within = np.arange(len(rolls))[:, None], np.arange(stride)
    holders = every * lifting + (within + rolls[:, None]) % lifting
    homes = every * stride + (within[:lifting] - rolls[:, None]) % lifting
    targets = columns * stride
    sources, latest = (targets + (shifts - roll) % lifting for roll in (before, rolls[columns]))
    return holders.ravel(), homes.ravel(), targets, sources, latest


def _chained(edges: Integer[np.ndarray, "slots width"], length: int) -> tuple[np.ndarray, ...]:
    """The same, of any code. A dummy edge reads its own place, and bits in no check come last."""
    holders, places = edges.ravel(), np.arange(edges.size)
    by_bit = np.argsort(holders, kind="stable")[: np.count_nonzero(holders < length)]
    is_first = np.diff(holders[by_bit], prepend=-1) > 0
    unchecked, homes = np.setdiff1d(np.arange(length), holders), np.zeros(length + 1, int)
    homes[unchecked] = edges.size + np.arange(len(unchecked))
    homes[holders[by_bit[is_first]]] = by_bit[np.roll(is_first, -1)]
    latest = np.where(holders < length, homes[holders], places)
    sources = latest.copy()
    sources[by_bit[~is_first]] = np.roll(by_bit, 1)[~is_first]
    targets = places[:: edges.shape[1]]
    tables = sources.reshape(edges.shape), latest.reshape(edges.shape)
    return np.append(holders, unchecked), homes[:-1], targets, *tables
