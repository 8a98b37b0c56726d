import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx import Interleaver

BITS = np.random.default_rng(0).integers(0, 2, (2, 200), np.uint8)


@pytest.mark.parametrize("slots", [200, 260])
def test_deinterleaving_undoes_interleaving(slots):
    interleaver = Interleaver(200, slots)
    sent = interleaver.interleave(jnp.asarray(BITS))
    assert sent.shape == (2, slots)
    assert (sent[:, :200] != BITS).mean() > 0.3
    np.testing.assert_array_equal(interleaver.deinterleave(sent), BITS)


def test_llrs_go_where_their_bits_go_and_the_padding_is_certain():
    interleaver = Interleaver(200, 260)
    llr = np.asarray(interleaver.interleave_llr(jnp.asarray(1.0 - 2.0 * BITS)))
    sent = np.asarray(interleaver.interleave(jnp.asarray(BITS)))
    np.testing.assert_array_equal(llr < 0, sent)
    is_padding = abs(llr[0]) > 20
    assert is_padding.sum() == 60
    assert 15 < sent[0, is_padding].sum() < 45


def test_the_order_is_frozen_because_recordings_depend_on_it():
    assert Interleaver(10, 10).interleave(jnp.arange(10)).tolist() == [2, 8, 4, 9, 1, 6, 7, 3, 0, 5]


MAP = Interleaver.from_slots([2, 0, 0, -1, 4, 3], length=3, padding=[0, 1])


@pytest.mark.parametrize(
    "interleaver",
    [Interleaver(20, 26), Interleaver.from_permutation([2, 0, 1]).padded(7), MAP, MAP.padded(9)],
)
def test_the_contract_holds(interleaver):
    jaxrx.check_interleaver(interleaver)


def test_a_map_repeats_punctures_pads_and_leaves_empty():
    assert MAP.interleave_llr(jnp.array([1.0, 2.0, 3.0])).tolist() == [3, 1, 1, 0, -40, 40]
    assert MAP.padded(9).interleave(jnp.array([1, 1, 1]))[:6].tolist() == [1, 1, 1, 0, 1, 0]


def test_an_inverse_that_is_none_fails_the_check():
    class Forgetful(Interleaver):
        def deinterleave(self, sent):
            return sent

    with pytest.raises(jaxrx.InputError, match="does not undo"):
        jaxrx.check_interleaver(Forgetful(20, 20))
    with pytest.raises(jaxrx.InputError, match="lacks 1"):
        Interleaver.from_permutation([0, 2, 2])
