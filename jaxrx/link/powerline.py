"""A simulated power line, in the manner of Zimmermann and Dostert's multipath model."""

import numpy as np
from jaxtyping import Complex, Float, Inexact, Integer

from jaxrx.common.errors import InputError

_RIDGE = 1e-4  # keeps the response small on the tones that are not used
_MOST_ERROR = 1e-2  # of the response's power
_TRIALS = 9  # places of the first path among the taps


def multipath_response(
    frequencies: Float[np.ndarray, " tones"],
    lengths: list[float],
    gains: list[float],
    attenuation: list[float],
    speed: float,
) -> Complex[np.ndarray, " tones"]:
    """H(f) = Σ g·exp(−(a0 + a1·f^k)·d)·exp(−j2πf·d / v), less the delay of the shortest path."""
    (constant, slope, exponent), distances = attenuation, np.array(lengths)
    losses = np.outer(constant + slope * abs(frequencies) ** exponent, distances)
    turns = np.outer(frequencies, distances - distances.min()) / speed
    return np.exp(losses.min() - losses - 2j * np.pi * turns) @ gains


def taps_for(
    response: Complex[np.ndarray, " used"],
    bins: Integer[np.ndarray, " used"],
    size: int,
    count: int,
    is_real: bool,
) -> Inexact[np.ndarray, " count"]:
    """The taps that give the `response`, delayed and at a mean gain of 1, on these bins of a DFT.

    A path between two samples spreads to both sides, so the first one gets the room that fits best.
    """
    if not (np.isfinite(response).all() and response.any()):
        raise InputError("the power line's response is zero or not finite; check its paths")
    basis = np.exp(-2j * np.pi * np.outer(bins, np.arange(count)) / size)
    delays = np.exp(
        -2j * np.pi * np.outer(bins, np.linspace(0, count // 2, _TRIALS).round()) / size
    )
    targets = response[:, None] * delays / np.linalg.norm(response)
    gram, matched = basis.conj().T @ basis, basis.conj().T @ targets
    if is_real:
        gram, matched = gram.real, matched.real
    trials = np.linalg.solve(gram + _RIDGE * len(bins) * np.eye(count), matched)
    errors = (abs(basis @ trials - targets) ** 2).sum(axis=0)
    if errors.min() > _MOST_ERROR:
        raise InputError(
            f"the power line's echoes do not fit in a cyclic prefix of {count - 1}, which would "
            f"lose {errors.min():.0%} of the response; lengthen the prefix, or shorten the paths"
        )
    return trials[:, np.argmax(errors <= errors.min() + 1e-4)] * len(bins) ** 0.5
