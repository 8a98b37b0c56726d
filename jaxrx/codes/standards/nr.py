"""The LDPC codes of 5G NR: one code block of 3GPP TS 38.212, in redundancy version 0."""

import numpy as np

from jaxrx.codes.ldpc.code import LDPCCode
from jaxrx.codes.standards.tables import base_matrices
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_CODE_LENGTH, check_size

_LARGEST_LIFTING = 384
_MESSAGE_COLUMNS = {1: 22, 2: 10}  # by base graph
_PUNCTURED_COLUMNS = 2  # the first, which are never sent
_CORE_ROWS = 4  # each later block row has a parity column that no other row holds

# Each lifting size a·2^j, with the a that names its base matrix.
_LIFTINGS = {
    a << j: a for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= _LARGEST_LIFTING
}


def nr_code(dimension: int, length: int, base_graph: int | None = None) -> LDPCCode:
    """The code with these sizes. Bits are repeated if `length` exceeds the circular buffer.

    The mother code leaves out what cannot help a decoder: the block columns that hold only filler
    bits, and the block rows none of whose parity bits is sent.
    """
    if base_graph is None:
        base_graph = _base_graph(dimension, dimension / max(length, 1))
    if base_graph not in _MESSAGE_COLUMNS:
        raise InputError(f"the base graph is {base_graph!r}; 5G NR has 1 and 2")
    columns = _MESSAGE_COLUMNS[base_graph]
    what = f"the dimension of a 5G NR code block on base graph {base_graph}"
    check_size(what, dimension, columns * _LARGEST_LIFTING, least=12)
    check_size("the code length", length, MAX_CODE_LENGTH, least=dimension + 1)
    lifting = _lifting(dimension, base_graph)
    shifts = base_matrices("5g-nr")[f"{base_graph} {_LIFTINGS[lifting]}"]
    unsent, used = _PUNCTURED_COLUMNS * lifting, -(-dimension // lifting)
    parity_bits = length - (dimension - unsent)
    rows = max(-(-parity_bits // lifting), _CORE_ROWS)
    shifts = np.delete(shifts[:rows, : columns + rows], slice(used, columns), axis=1)
    code = LDPCCode.from_base_matrix(shifts, lifting).shorten(used * lifting - dimension)
    return code.select(np.resize(np.arange(unsent, code.length), length))


def _base_graph(dimension: int, rate: float) -> int:
    """The standard's choice, but for the blocks of low rate that it would cut in two."""
    fits = dimension <= _MESSAGE_COLUMNS[2] * _LARGEST_LIFTING
    is_small = dimension <= 292 or (dimension <= 3824 and rate <= 0.67)
    return 2 if is_small or (rate <= 0.25 and fits) else 1


def _lifting(dimension: int, base_graph: int) -> int:
    """The least size at which the message fits. Short messages fill fewer block columns."""
    columns = _MESSAGE_COLUMNS[base_graph]
    if base_graph == 2 and dimension <= 640:
        columns = 9 if dimension > 560 else 8 if dimension > 192 else 6
    return min(size for size in _LIFTINGS if columns * size >= dimension)
