"""What every family of codes must do."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrx import ConvolutionalCode, InputError, LDPCCode

CODES = {
    "ldpc": lambda: LDPCCode.construct(96, 0.5),
    "convolutional": lambda: ConvolutionalCode(40),
    "punctured": lambda: ConvolutionalCode(41, ["23", "35"], puncturing=[[1, 1], [1, 0]]),
}


@pytest.fixture(scope="module", params=CODES)
def code(request):
    return CODES[request.param]()


@pytest.fixture
def bits(code):
    return np.random.default_rng(0).integers(2, size=(2, 3, code.dimension))


def heard(code, bits, deviation):
    signs = 1 - 2.0 * np.asarray(code.encode(bits))
    return (2 * np.random.default_rng(1).normal(signs, deviation) / deviation**2).astype("f4")


def test_encoding_is_linear(code, bits):
    words = code.encode(bits)
    assert words.shape == (2, 3, code.length) and words.dtype == np.uint8
    assert code.rate == code.dimension / code.length
    np.testing.assert_array_equal(code.encode(bits[0] ^ bits[1]), words[0] ^ words[1])


def test_errors_are_corrected(code, bits):
    llr = heard(code, bits, 0.45)
    decoding = code.default_decoder()(code, llr)
    assert ((llr < 0) != code.encode(bits)).any()
    np.testing.assert_array_equal(decoding.information < 0, bits)
    np.testing.assert_array_equal(decoding.posterior < 0, code.encode(bits))
    moderate = abs(llr) < 20
    np.testing.assert_allclose(
        (decoding.posterior - decoding.extrinsic)[moderate], llr[moderate], atol=1e-3
    )
    assert decoding.satisfied.all()
    assert decoding.messages.shape == code.default_decoder().init(code, (2, 3)).shape


def test_an_erased_bit_is_told_by_the_others(code, bits):
    llr = heard(code, bits, 0.3)
    llr[..., 10] = 0
    np.testing.assert_array_equal(
        code.decode(llr).extrinsic[..., 10] < 0, code.encode(bits)[..., 10]
    )


def test_noise_and_silence_do_not_satisfy(code, bits):
    llr = heard(code, bits, 3.0)
    llr[0, 0] = 0
    assert not code.decode(llr).satisfied.any()


def test_certainty_stays_finite_even_if_it_is_wrong(code, bits):
    llr = heard(code, bits, 0.1) * np.inf
    llr[0, :, ::3] *= -1
    decoding = code.decode(llr)
    assert np.isfinite(decoding.extrinsic).all() and np.isfinite(decoding.information).all()
    np.testing.assert_array_equal(decoding.information[1] < 0, bits[1])


def test_the_gradient_is_the_slope_and_is_finite_at_any_scale(code, bits):
    @eqx.filter_jit
    @jax.value_and_grad
    def loss(llr):
        return jax.nn.softplus((2.0 * bits[0, 0] - 1) * code.decode(llr).information).sum()

    llr = jnp.asarray(heard(code, bits[0, 0], 1.6))
    gradient = loss(llr)[1]
    step = 0.02 * gradient / jnp.linalg.norm(gradient)
    rise = loss(llr + step)[0] - loss(llr - step)[0]
    assert float(rise) == pytest.approx(float(2 * gradient @ step), rel=0.02)
    for scale in (0, 10, 30, 1e4):
        assert np.isfinite(loss(llr * scale)[1]).all()


def test_a_wrong_size_is_named(code):
    with pytest.raises(InputError, match=f"takes {code.dimension} information bits"):
        code.encode(np.zeros(5))
    with pytest.raises(InputError, match=f"takes {code.length} LLRs"):
        code.decode(np.zeros(5))
