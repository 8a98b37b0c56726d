"""The Tanner graph of a code, laid out so that a decoder only gathers and never scatters."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32
from scipy import sparse

from jaxrx.codes.ldpc.layers import MAX_BIT_DEGREE, Layers
from jaxrx.codes.ldpc.tables import padded_rows

_TILE = 32  # checks side by side: enough to fill vector registers, few enough to stay in cache
_PADDING = 0.03  # the share of all edges that may be added to spare a group of its own


class TannerGraph(eqx.Module):
    """Bits and checks in a few groups of like degree, with an index table for each group.

    Bits are numbered group after group: `order` lists the codeword's positions that way, and
    `rank` undoes it. Edges are numbered as they lie in `bits_of_checks`.

    Two dummy bits follow the real ones. The first is a certain zero, which fills the spare slots
    of a check. The second is an erasure. It fills the spare checks of a tile, which therefore
    send no information, and the last edge of these fills the spare slots of a bit.

    `layers` is the same graph for the layered schedule, unless a bit is in too many checks.
    """

    bits_of_checks: tuple[Int32[Array, "_tiles _degree tile"], ...]
    edges_of_bits: tuple[Int32[Array, "_degree _bits"], ...]
    order: Int32[Array, " length"]
    rank: Int32[Array, " length"]
    layers: Layers | None

    def __init__(self, matrix: sparse.csr_array, lifting: int) -> None:
        length = matrix.shape[1]
        degrees = np.bincount(matrix.indices, minlength=length)
        self.layers = Layers(matrix, lifting) if degrees.max() <= MAX_BIT_DEGREE else None
        bit_groups = _group_by_degree(degrees)
        order = np.concatenate(bit_groups)
        rank = np.argsort(order)
        checks = [
            _tile(matrix[group][:, order], length)
            for group in _group_by_degree(np.diff(matrix.indptr))
        ]
        bits = np.concatenate([table.ravel() for table in checks])
        edges = np.arange(len(bits))
        incidence = sparse.csr_array((np.ones_like(edges), (bits, edges)))
        groups = np.split(np.arange(length), np.cumsum([len(group) for group in bit_groups])[:-1])
        self.bits_of_checks = tuple(jnp.asarray(table) for table in checks)
        tables = [padded_rows(incidence[group], edges[-1]) for group in groups]
        tables[-1] = np.pad(tables[-1], [(0, 2), (0, 0)], constant_values=edges[-1])  # dummies
        self.edges_of_bits = tuple(jnp.asarray(table.T) for table in tables)
        self.order = jnp.asarray(order, jnp.int32)
        self.rank = jnp.asarray(rank, jnp.int32)

    @property
    def edge_count(self) -> int:
        """The number of edges, dummies included."""
        return sum(table.size for table in self.bits_of_checks)


def _group_by_degree(degrees: np.ndarray) -> list[np.ndarray]:
    """Nodes in groups of falling degree. Each group costs compile time, and padding run time."""
    widths = np.empty_like(degrees)
    width = padding = 0
    for degree in np.unique(degrees)[::-1]:
        nodes = degrees == degree
        padding += (width - degree) * nodes.sum()
        if not width or padding > _PADDING * degrees.sum() + 8 * _TILE:
            width, padding = degree, 0
        widths[nodes] = width
    return [np.flatnonzero(widths == width) for width in np.unique(widths)[::-1]]


def _tile(checks: sparse.csr_array, length: int) -> Int32[np.ndarray, "tiles degree tile"]:
    """The bits of these checks, followed by at least one spare check."""
    table = padded_rows(checks, length, least=2)
    table = np.pad(table, [(0, _TILE - len(table) % _TILE), (0, 0)], constant_values=length + 1)
    return table.reshape(-1, _TILE, table.shape[1]).swapaxes(1, 2)
