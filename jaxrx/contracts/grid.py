"""The contract of a grid."""

import numpy as np

from jaxrx.common.reporting import Subject
from jaxrx.link import Grid


def check_grid(grid: Grid) -> None:
    """Try a grid against all that transmitters and receivers rely on.

    Each tone must have one role, and the known symbols must be finite and lie on the pilots'
    places. `select` must take the data tones in the order sent, and `spread` must put them back.

    Args:
        grid: from a link's keywords or from arrays; or a subclass.

    Raises:
        InputError: saying which of these it breaks.

    >>> check_grid(Grid.from_arrays([1, 0, 0, 0], [False, True, False, True]))
    """
    subject = Subject.of(grid, Grid)
    shape = grid.symbols, grid.tones
    with subject.trying(f"broadcasting the tables to {shape}"):
        tables = grid.is_data, grid.is_pilot, grid.is_null, grid.known_symbols
        is_data, is_pilot, is_null, known = (np.broadcast_to(each, shape) for each in tables)
    subject.require(is_data.any(), "no tone holds data")
    subject.require(np.isfinite(known).all(), "a known symbol is NaN or infinite")
    subject.require(
        (is_data.astype(int) + is_pilot + is_null).max() == 1,
        "a tone has two of the roles is_data, is_pilot and is_null",
    )
    subject.require(not known[~is_pilot].any(), "known_symbols is not zero outside is_pilot")
    numbers = np.arange(is_data.size).reshape(shape)
    with subject.trying("select or spread"):
        selected = np.asarray(grid.select(numbers))  # type: ignore[arg-type]
        spread = np.asarray(grid.spread(selected))  # type: ignore[arg-type]
    subject.require(
        selected.shape == grid.data_shape and np.array_equal(selected.ravel(), numbers[is_data]),
        "select does not give the tones of is_data, by OFDM symbol and then by bin, in data_shape",
    )
    subject.require(
        spread.shape == shape and (spread == numbers)[is_data].all(), "spread does not undo select"
    )
