"""A band cut into overlapping stretches of tones, so that a posterior's cost is linear in N."""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Integer
from scipy.signal.windows import dpss

_RANK, _FREEDOM = 16, 10  # of a stretch: its basis, and the dimensions that paths fill


class Stretches(NamedTuple):
    """Runs of neighbouring tones, and an orthonormal basis for a response on any of them.

    Attributes:
        band: the tones from the lowest used frequency to the highest.
        tones: those of each stretch.
        blend: each one's share in the estimate of its tone.
        basis: the leading eigenvectors of the covariance of paths spread evenly about a delay of 0.
        variances: their eigenvalues.
    """

    band: Integer[np.ndarray, " band"]
    tones: Integer[np.ndarray, "stretches width"]
    blend: Float[np.ndarray, "stretches width"]
    basis: Float[np.ndarray, "width rank"]
    variances: Float[np.ndarray, " rank"]

    def joined(
        self, values: Inexact[Array, "*batch stretches width"], tones: int
    ) -> Inexact[Array, "*batch tones"]:
        """The blend of the stretches' values on all `tones`; zero outside the band."""
        nothing = jnp.zeros_like(values, shape=(*values.shape[:-2], tones))
        return nothing.at[..., self.tones].add(values * self.blend)


@cache
def stretches(
    bins: tuple[int, ...], used: tuple[int, ...], length: float, most_freedom: int = _FREEDOM
) -> Stretches:
    """For paths within `length` samples. A band of `most_freedom` dimensions stays whole."""
    order, share = np.argsort(bins), min(length / len(bins), 1)
    inside = np.flatnonzero(np.isin(order, used))
    band = order[inside[0] : inside[-1] + 1]
    width = len(band) if len(band) <= int(most_freedom / share) else int(_FREEDOM / share)
    count = 1 + -(-2 * (len(band) - width) // width)
    place = np.arange(width)
    tones = band[np.linspace(0, len(band) - width, count).round().astype(int)[:, None] + place]
    values, vectors = _leading(width, share, min(width, _RANK))
    tent = np.broadcast_to(np.minimum(place + 1.0, width - place) ** 2, tones.shape)
    blend = tent / np.bincount(tones.ravel(), tent.ravel())[tones]
    return Stretches(band, tones, blend, vectors, values)


def _leading(width: int, share: float, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of sinc(share·(k − k′)), and their Slepian sequences."""
    if share == 1 or width <= 2:
        values, vectors = np.linalg.eigh(
            np.sinc(share * np.subtract.outer(*[np.arange(width)] * 2))
        )
        return values[::-1][:rank], vectors[:, ::-1][:, :rank]
    vectors, ratios = dpss(width, width * share / 2, rank, return_ratios=True)
    return np.maximum(ratios, 0) / share, vectors.T
