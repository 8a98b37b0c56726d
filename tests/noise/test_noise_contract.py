import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx.noise import NOISE_PRESETS
from jaxrx.noise.contract import check_denoiser
from jaxrx.noise.laws import EXAMPLES


class Laplace(jaxrx.Noise):
    size: jax.Array

    @property
    def power(self):
        return 4 * self.size**2

    def scaled(self, factor):
        return type(self)(self.size * jnp.sqrt(factor))

    def draw(self, key, length):
        return jaxrx.NoiseDraw(self.size * jax.lax.complex(*jax.random.laplace(key, (2, length))))


@pytest.mark.parametrize("name", [*NOISE_PRESETS, *map(":".join, EXAMPLES.items())])
def test_every_built_in_model_keeps_the_contract(name):
    jaxrx.check_noise(jaxrx.load_noise(name))


def test_a_replay_and_a_source_of_one_s_own_keep_it():
    jaxrx.check_noise(jaxrx.NoiseReplay(np.random.default_rng(0).normal(size=(999, 2)) @ [1, 1j]))
    jaxrx.check_noise(Laplace(jnp.array(3.0)))


@pytest.mark.parametrize(
    ("member", "broken", "cause"),
    [
        ("power", property(lambda self: 2 * self.size**2), "every SNR would be wrong"),
        ("scaled", lambda self, factor: type(self)(self.size * factor), "multiplies power by 1e"),
        ("draw", lambda self, key, length: jaxrx.NoiseDraw(jnp.ones(length)), "complex samples"),
        ("draw", lambda self, key, n: jaxrx.NoiseDraw(jnp.ones(n, complex)), "for every key"),
        ("draw", lambda self, key, length: jnp.ones(length, complex), "draw, under jit"),
    ],
)
def test_a_broken_source_is_told_how(member, broken, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.check_noise(type("Mine", (Laplace,), {member: broken})(jnp.array(3.0)))


@pytest.mark.parametrize(
    ("denoise", "cause"),
    [
        (lambda r, v: (r / 2, abs(r)), "real gain"),
        (lambda r, v: (abs(r), v), "shapes"),
        (lambda r, v: (abs(r), -abs(r)), "negative variance"),
        (lambda r, v: (abs(r) / abs(r).max(), abs(r) ** 2), "mixes the frames"),
        (lambda r, v: (jnp.tanh(abs(r) / 9), abs(r) ** 2), "unit of the samples"),
    ],
)
def test_a_broken_denoiser_is_told_how(denoise, cause):
    class Mine(jaxrx.GaussianMixture):
        __init__ = jaxrx.GaussianMixture.__init__

        def denoise(self, look, variance):
            return denoise(look, variance)

    with pytest.raises(jaxrx.InputError, match=cause):
        check_denoiser(Mine([1, 100], [0.9, 0.1]))


def test_a_prior_of_one_s_own_is_not_taken_for_a_plain_mixture():
    class Mine(jaxrx.GaussianMixture):
        weight: jax.Array = eqx.field(default=None)

        def __init__(self):
            super().__init__([1], [1])
            self.weight = jnp.ones(())

    assert not Mine().is_iid and jaxrx.load_noise("awgn").is_iid
