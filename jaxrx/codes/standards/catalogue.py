"""The standard codes by name."""

from typing import Any

from jaxrx.codes.arguments import code_rate, whole_number
from jaxrx.codes.ldpc.code import LDPCCode
from jaxrx.codes.standards.ieee import wifi_code, wimax_code
from jaxrx.codes.standards.nr import nr_code
from jaxrx.common.errors import InputError, unknown_choice

_STANDARDS: dict[str, Any] = {"5g-nr": nr_code, "802.11n": wifi_code, "802.16e": wimax_code}


def load_code(
    standard: str,
    dimension: int | None = None,
    length: int | None = None,
    *,
    rate: float | str | None = None,
    base_graph: int | str | None = None,
) -> LDPCCode:
    """The LDPC code of a published standard, given two of `dimension`, `length` and `rate`.

    ``"5g-nr"`` is one code block of TS 38.212 with its filler bits and rate matching, in redundancy
    version 0, without a CRC or the bit interleaver. Its dimension is 12 to 8,448, and its length
    any greater number. ``"802.11n"`` has the lengths 648, 1296 and 1944, and ``"802.16e"`` 576 to
    2304 in steps of 96, each at the rates 1/2, 2/3, 3/4 and 5/6.

    Args:
        standard: ``"5g-nr"``, ``"802.11n"`` or ``"802.16e"``.
        dimension: The number k of information bits.
        length: The number n of bits that are sent.
        rate: k / n, as a number or as text such as ``"2/3"``.
        base_graph: 1 or 2 for 5G NR, which by default chooses by size and rate. ``"A"``, the
            default, or ``"B"`` for 802.16e at the rates 2/3 and 3/4.

    Returns:
        A quasi-cyclic code.

    Raises:
        InputError: If the standard has no such code. The message lists those that it has.

    >>> load_code("5g-nr", dimension=1000, length=1400)
    LDPCCode(length=1400, dimension=1000)
    >>> load_code("802.16e", length=2304, rate="1/2").base_matrix()[0, :4].tolist()
    [-1, 94, 73, -1]
    """
    name = str(standard).strip().lower()
    if name not in _STANDARDS:
        raise unknown_choice("standard code", standard, _STANDARDS)
    sizes = _sizes(dimension, length, rate)
    if base_graph is None:
        return _STANDARDS[name](*sizes)
    if name == "802.11n":
        raise InputError("802.11n has one matrix for each length and rate; leave out base_graph")
    return _STANDARDS[name](*sizes, base_graph)


def _sizes(dimension: Any, length: Any, rate: Any) -> tuple[int, int]:
    if [dimension, length, rate].count(None) > 1:
        raise InputError("a standard code needs two of dimension, length and rate")
    if dimension is not None:
        dimension = whole_number("the code's dimension", dimension)
    if length is not None:
        length = whole_number("the code length", length)
    if rate is None:
        return dimension, length
    share = code_rate(rate)
    if length is None:
        return dimension, round(dimension / share)
    if dimension not in (None, round(length * share)):
        raise InputError(f"{dimension} bits in {length} are not at rate {rate}; give only two")
    return round(length * share), length
