"""Standard codes, base matrices and rate matching."""

import hashlib
import json

import numpy as np
import pytest

from jaxrx import InputError, LDPCCode, LDPCDecoder, load_code, load_link
from jaxrx.codes.standards.tables import base_matrices

SMALL = LDPCCode.construct(96, 0.5)


def messages(code):
    return np.random.RandomState(0).randint(2, size=(2, code.dimension))


@pytest.mark.parametrize(
    ("dimension", "length", "digest"),
    [
        (12, 60, "ec90347db789"),
        (200, 230, "c26fb710e135"),
        (600, 1000, "e28bfa055f6c"),
        (1000, 1400, "7ee4ff9e4dc3"),
        (3000, 4000, "6e90707993a8"),
    ],
)
def test_5g_codewords_are_those_recorded_from_sionna(dimension, length, digest):
    code = load_code("5g-nr", dimension=dimension, length=length)
    words = np.asarray(code.encode(messages(code)))
    assert hashlib.sha256(words.tobytes()).hexdigest()[:12] == digest


def test_5g_repeats_its_circular_buffer_and_adds_up_the_copies():
    code = load_code("5g-nr", 12, 200)
    buffer = 12 + 40 * code.lifting
    words = np.asarray(code.encode(messages(code)))
    np.testing.assert_array_equal(words[:, buffer:], words[:, :-buffer])
    llr = (1 - 2.0 * words) * np.where(np.arange(200) < buffer, -1, 3)  # the first copy is wrong
    decoding = code.decode(llr)
    np.testing.assert_array_equal(decoding.information < 0, messages(code))
    np.testing.assert_allclose(decoding.posterior, llr + decoding.extrinsic, atol=1e-4)


@pytest.mark.parametrize("standard", ["802.11n", "802.16e"])
def test_the_ieee_parity_columns_are_those_that_the_standards_encode_by(standard):
    for shifts in base_matrices(standard).values():
        rows = len(shifts)
        staircase = np.eye(rows, rows - 1) + np.eye(rows, rows - 1, -1)
        np.testing.assert_array_equal(shifts[:, 1 - rows :], staircase - 1)
        first, _, last = shifts[shifts[:, -rows] >= 0, -rows]
        assert first == last == shifts[0, -rows] == shifts[-1, -rows]


def test_the_ieee_tables_are_the_published_ones(shared):
    for standard, tables in json.loads((shared / "codes/standard_ldpc.json").read_text()).items():
        assert {name: each.tolist() for name, each in base_matrices(standard).items()} == tables


def test_wimax_scales_its_shifts_but_for_one_matrix_that_wraps_them():
    half = load_code("802.16e", 288, 576)
    assert half.base_matrix()[0, :3].tolist() == [-1, 94 // 4, 73 // 4]
    assert load_code("802.16e", length=576, rate="2/3").base_matrix()[1, 4] == 36 % 24
    assert load_code("802.16e", 384, rate=2 / 3, base_graph="b").base_matrix()[0, 2] == 19 // 4


def test_a_shift_moves_the_ones_to_the_right_and_wraps():
    code = LDPCCode.from_base_matrix([[4, -1, 0]], 3)
    assert code.matrix().toarray()[:, :3].tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
    lists = LDPCCode.from_checks([[1, 6], [7, 2], [0, 8]])
    assert (lists.matrix() != code.matrix()).nnz == 0


def test_shortened_bits_are_zeros_and_punctured_bits_are_erasures():
    code = SMALL.shorten([0, 5]).puncture(6)
    bits = messages(code)
    whole, sent = np.insert(bits, [0, 4], 0, axis=1), np.delete(np.arange(90), [0, 5])
    words = np.asarray(code.encode(bits))
    np.testing.assert_array_equal(words, SMALL.encode(whole)[:, sent])
    np.testing.assert_array_equal(code.message(words), bits)
    llr, full = np.random.default_rng(0).normal(2 - 4.0 * words, 2), np.zeros((2, 96))
    full[:, sent], full[:, [0, 5]] = llr, np.inf
    decoding, mother = LDPCDecoder(3)(code, llr), LDPCDecoder(3)(code.mother, full)
    np.testing.assert_allclose(decoding.extrinsic, mother.extrinsic[:, sent], atol=1e-4)
    np.testing.assert_allclose(decoding.information, mother.posterior[:, sent[:46]], atol=1e-4)


@pytest.mark.parametrize(
    ("table", "sizes"),
    [
        ("standard = '5G-NR'\ndimension = 40\nlength = 96", (40, 96)),
        ("standard = '802.11n'\nlength = 648\nrate = '3/4'\npunctured = 8", (486, 640)),
        ("length = 96\nrate = '1/2'\nshortened = [1, 2]\n[packet]\nsample_rate = 1e6", None),
        ("standard = '5g-nr'\ndimension = 40\nrate = 0.5\n[packet]\nsample_rate = 1e6", None),
    ],
)
def test_a_link_file_names_them(table, sizes, tmp_path):
    path = tmp_path / "link.toml"
    path.write_text(f"[ofdm]\ntones = 64\ncyclic_prefix = 8\n[code]\niterations = 7\n{table}")
    link = load_link(path)
    if sizes:
        assert (link.code.dimension, link.code.length, link.decoder.iterations) == (*sizes, 7)
    else:
        assert link.sample_rate == 1e6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: load_code("5g", 100, 200), "choose from 5g-nr"),
        (lambda: load_code("5g-nr", 100), "two of dimension, length and rate"),
        (lambda: load_code("5g-nr", 9000, 20_000), "limit of 8,448"),
        (lambda: load_code("5g-nr", 4000, 8000, base_graph=2), "limit of 3,840"),
        (lambda: load_code("5g-nr", 100, 100), "from 101"),
        (lambda: load_code("5g-nr", 100, 200, base_graph="A"), "has 1 and 2"),
        (lambda: load_code("5g-nr", 100, 200, rate=0.3), "not at rate 0.3"),
        (lambda: load_code("5g-nr", 100, rate="half"), "between 0 and 1"),
        (lambda: load_code("5g-nr", 40, 96).message(np.zeros(96)), "does not send all"),
        (lambda: load_code("802.11n", 300, 648), r"324 \(rate 1/2\)"),
        (lambda: load_code("802.11n", 300, 600), "648, 1296 and 1944"),
        (lambda: load_code("802.16e", 288, 576, base_graph="B"), "no base graph 'B'"),
        (lambda: LDPCCode.from_base_matrix([[0, -2]], 4), "holds -2"),
        (lambda: LDPCCode.from_base_matrix([[0, 0.5]], 4), "table of integers"),
        (lambda: LDPCCode.from_base_matrix([[0, 0]], 10**6), "limit of 1,000,000"),
        (lambda: LDPCCode.from_checks([[0, 1, 1]]), "lists bit 1 twice"),
        (lambda: LDPCCode.from_checks([[0, 3]], 3), "holds bit 3"),
        (lambda: SMALL.base_matrix(), "not made from a base matrix"),
        (lambda: SMALL.shorten(48), "leaves 0 information bits"),
        (lambda: SMALL.puncture(49), "rate of at most 1"),
        (lambda: SMALL.puncture([96]), "from 0 to 95"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
