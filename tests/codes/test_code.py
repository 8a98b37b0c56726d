import hashlib

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from jaxrx import InputError, LDPCCode
from jaxrx.codes.ldpc.elimination import eliminate


def rank(matrix):
    rows = [int("".join(map(str, row)), 2) for row in matrix.astype(int)]
    count = 0
    while pivot := max(rows):
        rows = [min(row, row ^ pivot) for row in rows]
        count += 1
    return count


def random_matrix(shape, density, seed=0):
    return np.random.default_rng(seed).random(shape) < density


def assert_encodes(code):
    bits = np.random.default_rng(1).integers(2, size=(2, 3, code.dimension))
    codewords = code.encode(bits)
    assert codewords.dtype == np.uint8
    assert not (code.matrix() @ np.reshape(codewords, (6, code.length)).T % 2).any()
    np.testing.assert_array_equal(code.message(codewords), bits)


@pytest.mark.parametrize(("length", "rate"), [(96, 0.5), (1009, 0.75), (2003, 0.25), (5, 0.2)])
def test_a_constructed_code_has_the_size_asked_for_and_the_message_first(length, rate):
    code = LDPCCode.construct(length, rate)
    assert (code.length, code.dimension) == (length, round(length * rate))
    np.testing.assert_array_equal(code.message(np.arange(length)), np.arange(code.dimension))
    assert_encodes(code)


@pytest.mark.parametrize(("length", "rate"), [(576, 0.5), (4001, 0.75)])
def test_no_two_checks_share_two_bits(length, rate):
    matrix = LDPCCode.construct(length, rate).matrix().astype(int)
    assert matrix.max() == 1
    assert sparse.triu(matrix @ matrix.T, 1).max() == 1


def test_the_message_part_is_quasi_cyclic():
    message = LDPCCode.construct(2000, 0.5).matrix().toarray()[:, :1000]
    blocks = message.reshape(25, 40, 40, 25)
    np.testing.assert_array_equal(np.roll(blocks, 1, axis=(0, 3)), blocks)


@pytest.mark.parametrize(
    ("length", "rate", "seed", "checksum"),
    [
        (96, 0.5, 0, "fa4f0b3ad776"),
        (1009, 0.75, 7, "ca5a6c55e923"),
        (59_432, 0.5, 0, "a0bc6b929a9a"),
    ],
)
def test_a_seed_means_the_same_code_in_every_release(length, rate, seed, checksum):
    ones = np.array(LDPCCode.construct(length, rate, seed=seed).matrix().nonzero(), "<i4")
    assert hashlib.sha256(ones.tobytes()).hexdigest()[:12] == checksum


def test_seeds_give_different_codes():
    first, second = (LDPCCode.construct(96, 0.5, seed=seed).matrix() for seed in (0, 1))
    assert (first != second).nnz


@given(st.integers(1, 30), st.integers(2, 40), st.floats(0.02, 0.6), st.integers(0, 99))
def test_elimination_finds_the_rank_and_prefers_the_last_columns(checks, length, density, seed):
    matrix = random_matrix((checks, length), density, seed)
    plan = eliminate(sparse.csr_array(matrix))
    parity = np.concatenate([plan.solved_bits, plan.gap_bits])
    assert len(parity) == rank(matrix)
    if len(parity):
        assert rank(matrix[:, parity]) == len(parity)
    if rank(matrix[:, -checks:]) == checks:
        assert sorted(parity) == list(range(length - checks, length))


def test_a_matrix_with_redundant_rows_and_singular_last_columns_is_encoded():
    matrix = random_matrix((70, 150), 0.08)
    matrix[:, -1] = matrix[:, -2]
    matrix[:, 5] = matrix[3] = False
    matrix = np.vstack([matrix, matrix[0] ^ matrix[1]])
    code = LDPCCode.from_matrix(matrix)
    assert code.dimension == 150 - rank(matrix) == 81
    assert code.rate == 81 / 150
    np.testing.assert_array_equal(code.matrix().toarray(), matrix)
    assert_encodes(code)


def test_stored_zeros_are_ignored_and_left_in_the_callers_matrix():
    matrix = sparse.csr_matrix(([1.0, 0.0, 1.0], [2, 1, 0], [0, 3]), (1, 3))
    assert LDPCCode.from_matrix(matrix).matrix().toarray().tolist() == [[1, 0, 1]]
    assert matrix.indices.tolist() == [2, 1, 0]


def test_a_code_is_an_argument_of_compiled_functions_with_nothing_to_learn():
    code = LDPCCode.construct(96, 0.5)
    bits = np.eye(3, 48, dtype=bool)
    encode = jax.jit(jax.vmap(LDPCCode.encode, (None, 0)))
    np.testing.assert_array_equal(encode(code, bits), code.encode(bits))
    assert {leaf.dtype.kind for leaf in jax.tree.leaves(code)} <= {"i", "u"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LDPCCode.construct(10**9, 0.5), "limit of 1,000,000"),
        (lambda: LDPCCode.construct(96.5, 0.5), "must be an integer"),
        (lambda: LDPCCode.construct(96, 1.0), "rate is 1.0"),
        (lambda: LDPCCode.construct(96, float("nan")), "rate is nan"),
        (lambda: LDPCCode.construct(96, "1/2"), "must be a number"),
        (lambda: LDPCCode.construct(20, 0.9), "make it longer"),
        (lambda: LDPCCode.construct(96, 0.5, seed=-1), "seed is -1"),
        (lambda: LDPCCode.from_matrix([1, 1]), "two-dimensional"),
        (lambda: LDPCCode.from_matrix([[1, 1], [1]]), "differ in length"),
        (lambda: LDPCCode.from_matrix([[1, -1, 0]]), "holds -1"),
        (lambda: LDPCCode.from_matrix([[0, 0]]), "all zeros"),
        (lambda: LDPCCode.from_matrix(np.eye(3, 2)), "transposed"),
        (lambda: LDPCCode.from_matrix(sparse.coo_array((2, 10**9))), "limit of 1,000,000"),
        (lambda: LDPCCode.from_matrix(np.ones((20_000, 2))), "dense system of 19,999"),
        (lambda: LDPCCode.from_matrix([[1, 1, 1]]).encode([1]), "takes 2 information bits"),
        (lambda: LDPCCode.from_matrix([[1, 1, 1]]).message([1, 1]), "takes 3 codeword bits"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
