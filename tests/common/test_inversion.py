import jax
import numpy as np
import pytest

from jaxrx.common.inversion import invert_covariance, invert_positive

invert = jax.jit(invert_covariance)


def covariance(rank, floor):
    factor = np.random.default_rng(0).normal(size=(37, rank, 2)) @ [1, 1j]
    return factor @ factor.conj().T / rank + floor * np.eye(37)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_it_inverts_across_blocks_in_any_unit(unit):
    matrix = covariance(20, 0.1) * unit
    np.testing.assert_allclose(invert(matrix) @ matrix, np.eye(37), atol=1e-3)


def test_a_singular_covariance_gets_a_positive_inverse():
    inverse = np.asarray(invert(covariance(3, 0)))
    assert np.isfinite(inverse).all() and (np.diag(inverse).real > 0).all()


@pytest.mark.parametrize("size", [5, 37])
def test_the_derivative_is_that_of_an_inverse(size):
    matrix, change = covariance(20, 1)[:size, :size], covariance(3, 0)[:size, :size]
    ours, plain = (
        jax.jit(lambda invert=invert: jax.jvp(invert, (matrix,), (change,)))()
        for invert in (invert_positive, jax.numpy.linalg.inv)
    )
    np.testing.assert_allclose(ours, plain, atol=1e-3)
