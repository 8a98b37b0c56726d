"""Receivers that were made for noise of another power than the one that is simulated."""

import math
import warnings
from collections.abc import Mapping

from jaxrx.noise import Noise
from jaxrx.receivers import Detector

_TOLERANCE_DB = 1.0
_REPLAY_TOLERANCE_DB = 3.0  # two stretches of one recording may differ by so much


def with_power_matched(
    receivers: Mapping[str, Detector], noise: Noise, match: bool | None
) -> dict[str, Detector]:
    """The receivers: set for the noise's power if `match`; or else as they are, warning if None."""
    if match:
        return {label: each.scaled(1 / _excess(each, noise)) for label, each in receivers.items()}
    for label, receiver in receivers.items():
        if match is None and _is_mismatched(receiver, noise):
            excess, power = _excess(receiver, noise), float(noise.power)
            kind = "power" if noise.has_finite_power else "geometric power"
            warnings.warn(
                f"the receiver {label!r} was made for noise of {kind} {excess * power:.4g}, and "
                f"the noise that is simulated has {power:.4g}. Both are scaled together, so it is "
                f"{abs(_decibels(excess)):.1f} dB off at every SNR. Pass match_power=True to set "
                "it for this noise, or match_power=False if the mismatch is meant",
                stacklevel=3,
            )
    return dict(receivers)


def _excess(receiver: Detector, noise: Noise) -> float:
    """The power that the receiver expects, over the noise's."""
    if noise.has_finite_power == receiver.noise.has_finite_power:
        return float(receiver.noise_power) / float(noise.power)
    return _geometric_excess(receiver, noise)


def _geometric_excess(receiver: Detector, noise: Noise) -> float:
    return float(receiver.noise.geometric_power) / float(noise.geometric_power)


def _is_mismatched(receiver: Detector, noise: Noise) -> bool:
    """A few impulses can move the total power, so the geometric power must be off as well."""
    tolerance = _REPLAY_TOLERANCE_DB if noise.recording_length else _TOLERANCE_DB
    return (
        abs(_decibels(_excess(receiver, noise))) > tolerance
        and not receiver.learns_noise
        and abs(_decibels(_geometric_excess(receiver, noise))) > tolerance
    )


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio)
