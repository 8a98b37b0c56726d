import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrx.common.sampling import random_bits, split, to_complex_normal, uniform_rows


def test_complex_normal_has_independent_gaussian_parts():
    draw = jax.jit(lambda key: to_complex_normal(uniform_rows(key, 2, 100_001)))
    samples = np.asarray(draw(jax.random.key(0)))
    assert stats.kstest(samples.real * 2**0.5, "norm").pvalue > 1e-3
    assert stats.kstest(abs(samples) ** 2, "expon").pvalue > 1e-3


def test_the_ends_of_the_uniform_grid_give_finite_opposite_values():
    ends = jnp.array([0, 1 - np.finfo(np.float32).eps], jnp.float32)
    sample = complex(to_complex_normal(ends))
    assert 3.5 < sample.imag == -sample.real < 4


@pytest.mark.parametrize(
    "make", [jax.random.key, jax.random.PRNGKey, lambda seed: jax.random.key(seed, impl="rbg")]
)
def test_the_numbers_are_those_of_jax_for_any_kind_of_key(make):
    key, data = jax.random.fold_in(make(7), 1), jax.random.key_data
    np.testing.assert_array_equal(data(split(key, 3)), data(jax.random.split(key, 3)))
    np.testing.assert_array_equal(uniform_rows(key, 2, 8).ravel(), jax.random.uniform(key, (16,)))
    words = np.asarray(jax.random.bits(key, (16,)), "<u4")
    bits = np.unpackbits(words.view(np.uint8), bitorder="little")
    np.testing.assert_array_equal(random_bits(key, 500), bits[:500])
