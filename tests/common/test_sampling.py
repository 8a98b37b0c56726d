import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxrx.common.sampling import to_complex_normal, uniform_rows


def test_complex_normal_has_independent_gaussian_parts():
    draw = jax.jit(lambda key: to_complex_normal(uniform_rows(key, 2, 100_001)))
    samples = np.asarray(draw(jax.random.key(0)))
    assert stats.kstest(samples.real * 2**0.5, "norm").pvalue > 1e-3
    assert stats.kstest(abs(samples) ** 2, "expon").pvalue > 1e-3


def test_the_ends_of_the_uniform_grid_give_finite_opposite_values():
    ends = jnp.array([0, 1 - np.finfo(np.float32).eps], jnp.float32)
    sample = complex(to_complex_normal(ends))
    assert 3.5 < sample.imag == -sample.real < 4
