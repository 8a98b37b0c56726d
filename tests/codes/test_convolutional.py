from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from jaxrx import ConvolutionalCode, InputError, load_link

THREE_QUARTERS = [[1, 1, 0], [1, 0, 1]]


def test_a_punctured_block_agrees_with_enumeration():
    code = ConvolutionalCode(8, puncturing=THREE_QUARTERS)
    messages = np.array(list(product([0, 1], repeat=8)))
    words = np.asarray(code.encode(messages))
    llr = np.random.default_rng(0).normal(0, 2, code.length)
    weights = -(words @ llr)[:, None]
    decoding = code.decode(llr)
    for found, bits in [(decoding.information, messages), (decoding.posterior, words)]:
        zero, one = (logsumexp(weights, axis=0, b=bits == bit) for bit in (0, 1))
        np.testing.assert_allclose(found, zero - one, atol=1e-3)


@pytest.mark.parametrize(
    ("puncturing", "distance"), [(None, 10), ([1, 1, 1, 0], 6), (THREE_QUARTERS, 5)]
)
def test_the_free_distances_are_the_published_ones(puncturing, distance):
    words = ConvolutionalCode(12, puncturing=puncturing).encode(list(product([0, 1], repeat=12)))
    assert np.asarray(words)[1:].sum(axis=1).min() == distance


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dimension": 0}, "message bits is 0"),
        ({"polynomials": [561, 753]}, r"octal polynomials \(1061, 1361\) is 10"),
        ({"polynomials": ["19", "7"]}, "not an octal number"),
        ({"polynomials": []}, "number of polynomials is 0"),
        ({"puncturing": [[1, 1], [1]]}, "2 rows"),
        ({"puncturing": [1, 1, 0]}, "2 rows"),
        ({"puncturing": [[1, 2], [1, 0]]}, "zeros and ones"),
        ({"puncturing": [[1, 0], [0, 0]]}, "rate above 1"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        ConvolutionalCode(**{"dimension": 10} | arguments)


def test_the_usual_polynomials_in_decimal_get_a_warning():
    with pytest.warns(UserWarning, match="0o133"):
        ConvolutionalCode(10, [171, 133])


@pytest.fixture
def read(tmp_path):
    def call(table):
        (tmp_path / "link.toml").write_text(f"[ofdm]\ntones = 64\n[code]\n{table}")
        return load_link(tmp_path / "link.toml").code

    return call


def test_a_link_file_names_one(read):
    code = read(f'polynomials = ["133", "171"]\ndimension = 90\npuncturing = {THREE_QUARTERS}')
    assert code == ConvolutionalCode(90, puncturing=THREE_QUARTERS)
    assert code.length == 128


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("polynomials = [133, 171]\ndimension = 9", "in quotes"),
        ('polynomials = ["7", "5"]\nlength = 90', "message bits as dimension"),
        ('polynomials = ["7", "5"]\ndimension = 9\nrate = 0.5', "code.rate is for an LDPC code"),
    ],
)
def test_a_bad_table_is_named(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)
