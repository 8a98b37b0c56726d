"""The axes of an error-rate curve: what the signal's power is held against.

Each axis differs from the total SNR by a constant number of dB, for a given link and noise.
"""

import math
from typing import Any, TypeVar

import numpy as np
from jaxtyping import ArrayLike

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.noise import Noise
from jaxrx.noise.source import many_samples

SomeNoise = TypeVar("SomeNoise", bound=Noise)

AXES = {  # with their titles on a plot
    "snr": "SNR",
    "background": "signal over background",
    "geometric": "geometric SNR",
    "ebn0": "Eb/N0",
}


def check_axis(axis: str) -> str:
    """The axis, if it is one of `AXES`."""
    if axis not in AXES:
        raise unknown_choice("axis", axis, AXES)
    return axis


def noise_at(link: Any, noise: SomeNoise, snr_db: ArrayLike, axis: str = "snr") -> SomeNoise:
    """The noise, scaled so that a link lies at this point of an axis.

    The axes hold the mean received signal power S against:

    - ``snr``: the noise's total power N.
    - ``background``: the background's power. For a recording, that of a mixture fitted to it.
    - ``geometric``: exp(γ + E log|n|²), which is N for Gaussian noise and finite for α-stable.
    - ``ebn0``: N, counted as Eb/N0 = (S/N)·samples/bits over a whole frame. So the energy of
      prefixes, pilots and training is charged to the information bits.

    Args:
        link: A `Link`.
        noise: Noise at any level.
        snr_db: The value on the axis, in dB.
        axis: One of the four names.

    Returns:
        The noise at the level for ``link.simulate`` and `make_receiver`.

    Raises:
        InputError: If the axis is unknown, or needs a power that this noise does not have.

    >>> import jaxrx
    >>> link, noise = jaxrx.Link(tones=64), jaxrx.load_noise("paper-iid")
    >>> round(float(noise_at(link, noise, 20, "background").background), 4)
    0.01
    """
    total_db = np.asarray(snr_db, float) + axis_offset_db(link, noise, axis)
    return noise.with_power(link.noise_power(total_db))


def axis_offset_db(link: Any, noise: Noise, axis: str) -> float:
    """What to add to a value on the `axis`, for the SNR that ``link.noise_power`` takes.

    `link` is a `Link`, or the `Traffic` of one with packets.
    """
    if check_axis(axis) == "geometric":
        return 10 * math.log10(float(noise.geometric_power) / float(noise.power))
    if not noise.has_finite_power:
        lack = "Gaussian background" if axis == "background" else "finite power"
        raise InputError(
            f"this noise has no {lack}, which the axis {axis!r} needs; use the geometric SNR, "
            'with --axis geometric or axis="geometric"'
        )
    if axis == "background":
        return 10 * math.log10(_background(noise) / float(noise.power))
    if axis == "ebn0":
        samples = link.frame_length if link.waveform is None else link.packet_length
        return 10 * math.log10(link.bits_per_frame / samples)
    return 0.0


def _background(noise: Noise) -> float:
    if (known := getattr(noise, "background", None)) is not None:
        return float(known)
    from jaxrx.learning.em.fit import fit_noise  # slow to import

    samples = many_samples(noise)
    fit = fit_noise(np.asarray(samples), states="auto", spectrum=False, interference=False)
    return float(fit.noise.background)
