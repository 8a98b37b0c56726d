"""The checks that a link's parts fit each other, and the defaults for those that are left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrx.codes import Code
from jaxrx.common.checks import check_whole
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS, check_size
from jaxrx.link.arrays import as_numbers
from jaxrx.link.channel import Channel
from jaxrx.link.constellation import Constellation
from jaxrx.link.grid import Grid
from jaxrx.link.interleaver import Interleaver

_CLASSES = {"grid": Grid, "channel": Channel, "code": Code, "interleaver": Interleaver}


def check_types(**parts: Any) -> None:
    """Refuse a part that is given and is not of its class."""
    for name, part in parts.items():
        if not isinstance(part, _CLASSES[name] | None):
            raise InputError(
                f"{name} must be a jaxrx.{_CLASSES[name].__name__}, not a {type(part).__name__}"
            )


def check_unused(part: str, **is_given: Any) -> None:
    """Refuse keywords that would describe a `part` which is given ready."""
    if unused := [name for name, given in is_given.items() if given]:
        raise InputError(f"the given {part} already decides {' and '.join(unused)}; leave that out")


def as_constellation(modulation: str | Constellation) -> Constellation:
    """The constellation of this name, or the given one."""
    if not isinstance(modulation, Constellation):
        return Constellation(modulation)
    if not modulation.is_standard and isinstance(points := modulation.points, np.ndarray):
        energy = np.mean(abs(points) ** 2)  # of a subclass that has constants of its own
        if not abs(energy - 1) < 1e-3:
            raise InputError(
                f"the constellation's points have a mean energy of {energy:.3g}, and need 1; "
                "Constellation.from_points scales them"
            )
    return modulation


def count_data_symbols(
    slots: int, code: Code | None, interleaver: Interleaver | None, wanted: int | None
) -> int:
    """The OFDM symbols of so many `slots` each that a codeword takes, or else those `wanted`."""
    if code is None:
        return 1 if wanted is None else wanted
    needed = -(-(code.length if interleaver is None else interleaver.slots) // slots)
    if wanted not in (None, needed):
        raise InputError(f"a codeword takes {needed} OFDM symbols; leave out data_symbols")
    return needed


def check_pilots(grid: Grid, channel: Channel) -> None:
    """Refuse a channel that the grid's known symbols cannot reveal."""
    if (taps := len(channel.profile or ())) > grid.tones:
        raise InputError(
            f"a channel of {taps} taps is longer than an OFDM symbol of {grid.tones} samples, so "
            "no tones can reveal it; use more tones, or check the channel's sample rate"
        )
    has_pilots = np.broadcast_to(grid.is_pilot.any(axis=-1), grid.symbols)
    is_enough = has_pilots.any() if channel.is_shared else has_pilots[grid.pattern.data_rows].all()
    if not (channel.is_known or is_enough):
        raise InputError(
            "a fading channel cannot be estimated with no pilots; add pilots to every OFDM symbol, "
            "or training symbols if it lasts for the frame, or make it a known channel"
        )


def checked_gains(sensors: int | Sequence[float]) -> tuple[float, ...] | None:
    """The gain of each of several sensors, or None for a single one."""
    if np.ndim(sensors) == 0:
        check_whole("the number of sensors", sensors, MAX_ARRAY_CHANNELS)  # type: ignore[arg-type]
        return None if sensors == 1 else (1.0,) * int(sensors)  # type: ignore[arg-type]
    gains = as_numbers("the sensors' gains", sensors, float)
    check_size("the number of sensors with gains", gains.size, MAX_ARRAY_CHANNELS, least=2)
    if gains.ndim != 1 or not (np.isfinite(gains).all() and (gains >= 0).all() and gains.any()):
        raise InputError(
            "the sensors' gains must be linear amplitudes (not dB): finite, none negative and not "
            f"all zero; got {gains.tolist()}"
        )
    return tuple(gains.tolist())


def fitted_interleaver(
    interleaver: Interleaver | None, code: Code | None, slots: int
) -> Interleaver | None:
    """The interleaver from this code to so many `slots`."""
    if code is None:
        if interleaver is not None:
            raise InputError("an interleaver spreads a codeword; add a code, or leave it out")
        return None
    if interleaver is None:
        return Interleaver(code.length, slots)
    if interleaver.length != code.length:
        raise InputError(
            f"the interleaver takes {interleaver.length:,} bits, but a codeword has {code.length:,}"
        )
    if interleaver.slots > slots:
        raise InputError(
            f"the interleaver fills {interleaver.slots:,} slots, but the grid's data tones carry "
            f"only {slots:,} bits; add data tones or OFDM symbols"
        )
    return interleaver.padded(slots)
