"""The base matrices that the package holds, in a TOML file for each standard."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
from jaxtyping import Integer


@cache
def base_matrices(standard: str) -> dict[str, Integer[np.ndarray, "rows columns"]]:
    """A standard's base matrices by name, with −1 for an empty block."""
    text = Path(__file__).with_name(f"{standard}.toml").read_text(encoding="utf-8")
    return {name: _dense(rows) for name, rows in tomllib.loads(text).items()}


def _dense(block_rows: list[str]) -> Integer[np.ndarray, "rows columns"]:
    circulants = [
        (row, *map(int, circulant.split(":")))
        for row, line in enumerate(block_rows)
        for circulant in line.split()
    ]
    rows, columns, shifts = np.transpose(circulants)
    matrix = np.full((len(block_rows), columns.max() + 1), -1)
    matrix[rows, columns] = shifts
    matrix.flags.writeable = False
    return matrix
