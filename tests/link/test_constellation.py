import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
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


OWN = [Constellation.from_points([0, 1, 2j, -3]), Constellation.from_levels([1, 3], [0, 0])]


@pytest.mark.parametrize("constellation", [*map(Constellation, SIZES), *OWN])
def test_the_contract_holds(constellation):
    jaxrx.check_constellation(constellation)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([1, 2, 3], "2, 4, 8"),
        ([[1, 2], [3, 4]], "flat list"),
        ([1, 2, 3, 2], "labels 1 and 3"),
        ([1, np.nan], "finite"),
        (["a", "b"], "numbers"),
    ],
)
def test_bad_points_are_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        Constellation.from_points(points)


def test_a_subclass_with_other_points_is_not_taken_for_square_qam():
    class Turned(Constellation):
        @property
        def points(self):
            return super().points * self.factor

        factor = np.exp(0.3j)

    class Loud(Turned):
        factor = 2

    assert not Turned("qam16").is_square
    jaxrx.check_constellation(Turned("qam16"))
    for use in (jaxrx.check_constellation, lambda loud: jaxrx.Link(tones=4, modulation=loud)):
        with pytest.raises(InputError, match="mean energy"):
            use(Loud("qam16"))
