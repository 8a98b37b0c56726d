"""The contract of a constellation."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.common.reporting import Subject
from jaxrx.link import Constellation


def check_constellation(constellation: Constellation) -> None:
    """Try a constellation against all that transmitters and receivers rely on.

    It must have 2**bits finite points of mean energy 1, which `modulate` gives by label, and
    `label` must undo `spell`. What it says of its structure must be true of its points.

    Args:
        constellation: from a name, points or levels; or a subclass.

    Raises:
        InputError: saying which of these it breaks.

    >>> check_constellation(Constellation.from_points([1, 2j, -1, -2j]))
    """
    subject = Subject.of(constellation, Constellation)
    with subject.trying("points"):
        points, bits = np.asarray(constellation.points), constellation.bits
    subject.require(
        points.shape == (2**bits,), f"points has shape {points.shape}, for labels of {bits} bits"
    )
    energies = abs(points) ** 2
    subject.require(
        abs(energies.mean() - 1) < 1e-3, f"the mean energy is {energies.mean():.4g}, and must be 1"
    )
    with subject.trying("modulate, spell or label, under jit,"):
        sent, labels = _round_trip(constellation)
    subject.require(np.allclose(sent, points, atol=1e-5), "modulate(label) is not points[label]")
    subject.require(np.array_equal(labels, np.arange(2**bits)), "label does not undo spell")
    subject.require(
        not constellation.is_constant_modulus or np.allclose(energies, 1, atol=1e-4),
        "is_constant_modulus is true, but the points' energies differ",
    )
    if constellation.is_square:
        real, imaginary = (np.asarray(constellation.axis_levels(axis)) for axis in range(2))
        product = (real[:, None] + 1j * imaginary).ravel()
        subject.require(
            product.shape == points.shape and np.allclose(product, points, atol=1e-5),
            "is_square is true, but the points are not the product of the axis_levels",
        )


@eqx.filter_jit
def _round_trip(constellation: Constellation) -> tuple[jax.Array, jax.Array]:
    labels = jnp.arange(2**constellation.bits)
    return constellation.modulate(labels), constellation.label(constellation.spell(labels))
