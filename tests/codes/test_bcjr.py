from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

from jaxrx.codes.convolutional.bcjr import bcjr
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.common.devices import code_path

STEPS = 10
INPUTS = np.array(list(product([0, 1], repeat=STEPS)), np.uint8)


def by_enumeration(trellis, llr, prior):
    """The posterior LLRs of the outputs and the inputs, from every path."""
    bits = np.concatenate([trellis.encode(INPUTS), INPUTS[..., None]], axis=-1) == 1
    known = np.concatenate([llr, prior[:, None]], axis=-1).astype(float)
    weights = -np.where(bits, known, 0).sum(axis=(1, 2), keepdims=True)
    zero, one = (logsumexp(np.where(bits == bit, weights, -1e4), axis=0) for bit in (0, 1))
    return (zero - one)[:, :-1], (zero - one)[:, -1]


def test_the_impulse_response_spells_the_polynomials():
    response = Trellis(["133", 0o171]).encode(jnp.eye(7, dtype=jnp.uint8)[0])
    assert ["".join(map(str, row)) for row in response.T.tolist()] == ["1011011", "1111001"]


@pytest.mark.parametrize("polynomials", [(3, 2), (0o133, 0o171), (0o557, 0o663, 0o711)])
def test_bcjr_agrees_with_enumeration(polynomials):
    trellis, rng = Trellis(polynomials), np.random.default_rng(0)
    llr, prior = rng.normal(0, 2, (2, STEPS, trellis.outputs)), rng.normal(size=(2, STEPS))
    prior[1, -2:] = np.inf
    extrinsic, information = bcjr(trellis, llr, prior)
    for word in range(2):
        outputs, inputs = by_enumeration(trellis, llr[word], prior[word])
        np.testing.assert_allclose(
            np.clip(extrinsic[word] + llr[word], -40, 40), np.clip(outputs, -40, 40), atol=1e-3
        )
        np.testing.assert_allclose(
            np.clip(information[word], -40, 40), np.clip(inputs, -40, 40), atol=1e-3
        )


def test_unused_steps_are_not_read():
    trellis = Trellis([7, 5])
    llr = np.random.default_rng(1).normal(0, 2, (STEPS, 2))
    padded = np.concatenate([llr, np.full((5, 2), np.nan)])
    extrinsic, information = bcjr(trellis, padded, used_steps=STEPS)
    outputs, inputs = by_enumeration(trellis, llr, np.zeros(STEPS))
    np.testing.assert_allclose(extrinsic, np.pad(outputs - llr, [(0, 5), (0, 0)]), atol=1e-3)
    np.testing.assert_allclose(information, np.pad(inputs, (0, 5)), atol=1e-3)


def test_an_accelerator_goes_as_far_as_the_longest_codeword_of_a_batch():
    trellis, counts = Trellis([7, 5]), np.array([3, 9, 0])
    llr = np.random.default_rng(1).normal(0, 2, (3, 12, 2))
    expected = bcjr(trellis, llr, used_steps=counts)
    with code_path("accelerator"):
        found = bcjr(trellis, llr, used_steps=counts)
        program = bcjr.lower(trellis, llr, used_steps=counts).as_text()
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-5)
    assert "tensor<3xi1>" not in program  # the loops have one test for all codewords


def test_the_gradient_is_the_slope_of_enumeration():
    trellis, rng = Trellis([0o15, 0o17]), np.random.default_rng(2)
    llr, direction = rng.normal(0, 2, (2, STEPS, 2))
    gradient = jax.grad(lambda llr: bcjr(trellis, llr)[1].sum())(llr)
    above, below = (
        by_enumeration(trellis, llr + step * direction, np.zeros(STEPS))[1].sum()
        for step in (1e-4, -1e-4)
    )
    assert np.vdot(gradient, direction) == pytest.approx((above - below) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("size", [0.5, 30])
def test_with_a_tail_and_sure_bits_the_gradient_is_finite_and_the_values_are_the_same(size):
    trellis, rng = Trellis([0o133, 0o171]), np.random.default_rng(3)
    llr, prior = rng.normal(size, 2, (40, 2)), np.where(np.arange(40) < 34, 0, np.inf)
    extrinsic, pull_back = jax.vjp(lambda llr: bcjr(trellis, llr, prior)[0], llr)
    (gradient,) = pull_back(1e3 * jnp.ones_like(extrinsic))
    assert np.isfinite(gradient).all() and gradient.any()
    plain = bcjr(trellis, llr, prior)[0]
    np.testing.assert_allclose(extrinsic.clip(-20, 20), plain.clip(-20, 20), atol=0.05)
