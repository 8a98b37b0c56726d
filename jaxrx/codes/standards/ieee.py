"""The LDPC codes of IEEE 802.11n (Wi-Fi) and 802.16e (WiMAX)."""

from fractions import Fraction

import numpy as np

from jaxrx.codes.ldpc.code import LDPCCode
from jaxrx.codes.standards.tables import base_matrices
from jaxrx.common.errors import InputError

_COLUMNS = 24  # of every base matrix
_RATES = ("1/2", "2/3", "3/4", "5/6")
_WIMAX_LIFTING = 96  # that the tables are for
_OTHER_SIZES = "for other sizes, shorten and puncture one of these"


def wifi_code(dimension: int, length: int) -> LDPCCode:
    """One of the twelve codes of 802.11n."""
    if length not in (648, 1296, 1944):
        raise InputError(
            f"802.11n has codes of length 648, 1296 and 1944, not {length}; {_OTHER_SIZES}"
        )
    shifts = base_matrices("802.11n")[f"{length} {_rate('802.11n', dimension, length)}"]
    return LDPCCode.from_base_matrix(shifts, length // _COLUMNS)


def wimax_code(dimension: int, length: int, base_graph: str | None = None) -> LDPCCode:
    """A code of 802.16e. The rates 2/3 and 3/4 have the base graphs "A", the default, and "B"."""
    if length not in range(576, 2305, 96):
        raise InputError(
            f"802.16e has codes of length 576 to 2304 in steps of 96, not {length}; {_OTHER_SIZES}"
        )
    matrices, rate = base_matrices("802.16e"), _rate("802.16e", dimension, length)
    name = rate + str(base_graph or ("" if rate in matrices else "A")).upper()
    if name not in matrices:
        raise InputError(
            f"802.16e has no base graph {base_graph!r} at rate {rate}; "
            "the rates 2/3 and 3/4 have 'A' and 'B', and the others only one"
        )
    shifts, lifting = matrices[name], length // _COLUMNS
    if name != "2/3A":  # whose shifts are taken modulo the lifting size
        shifts = np.where(shifts < 0, -1, shifts * lifting // _WIMAX_LIFTING)
    return LDPCCode.from_base_matrix(shifts, lifting)


def _rate(standard: str, dimension: int, length: int) -> str:
    rates = {int(length * Fraction(rate)): rate for rate in _RATES}
    if dimension not in rates:
        choices = ", ".join(f"{size} (rate {rate})" for size, rate in rates.items())
        raise InputError(
            f"at length {length}, {standard} has the dimensions {choices}, not {dimension}; "
            + _OTHER_SIZES
        )
    return rates[dimension]
