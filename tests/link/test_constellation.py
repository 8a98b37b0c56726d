import jax.numpy as jnp
import numpy as np
import pytest

from jaxrx import InputError
from jaxrx.link import Constellation

SIZES = {"bpsk": 2, "qam4": 4, "psk8": 8, "qam16": 16, "qam64": 64, "qam256": 256, "qam1024": 1024}


@pytest.mark.parametrize(("name", "size"), SIZES.items())
def test_points_are_distinct_centred_and_of_unit_energy(name, size):
    points = Constellation(name).points
    assert len(np.unique(points.round(9))) == size == 2 ** Constellation(name).bits
    assert abs(points.mean()) < 1e-12
    assert np.mean(abs(points) ** 2) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", SIZES)
def test_nearest_neighbours_differ_in_one_bit(name):
    points = Constellation(name).points
    distance = abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min()))
    assert len(first) >= len(points)
    assert (np.bitwise_count(first ^ second) == 1).all()


@pytest.mark.parametrize("name", [name for name in SIZES if name.startswith("qam")])
def test_square_qam_is_a_grid_whose_leading_bits_are_the_signs(name):
    constellation = Constellation(name)
    points, labels = constellation.points, np.arange(SIZES[name])
    spacing = np.sqrt(6 / (SIZES[name] - 1))
    np.testing.assert_allclose(np.diff(np.unique(points.real.round(12))), spacing)
    np.testing.assert_array_equal(points.real < 0, labels >> (constellation.bits - 1))
    np.testing.assert_array_equal(points.imag < 0, labels >> (constellation.bits // 2 - 1) & 1)


def test_bpsk_sends_zero_as_plus_one():
    assert Constellation("bpsk").points.tolist() == [1, -1]


@pytest.mark.parametrize("name", ["psk8", "qam1024"])
def test_a_label_is_its_bits_most_significant_first(name):
    constellation, labels = Constellation(name), jnp.arange(SIZES[name])
    bits = constellation.spell(labels)
    assert [int("".join(map(str, row)), 2) for row in bits.tolist()] == labels.tolist()
    np.testing.assert_array_equal(constellation.label(bits), labels)


def test_an_unknown_modulation_lists_the_choices():
    with pytest.raises(InputError, match=r"unknown modulation 'qam32'.*qam1024"):
        Constellation("qam32")
