"""What every family of codes must do."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrx import Code, ConvolutionalCode, Decoding, InputError, LDPCCode, check_code, load_code
from jaxrx.codes import CodeBlocks

CODES = {
    "ldpc": lambda: LDPCCode.construct(96, 0.5),
    "5g-nr": lambda: load_code("5g-nr", 40, 96),
    "blocks": lambda: CodeBlocks(LDPCCode.construct(96, 0.5), 2),
    "convolutional": lambda: ConvolutionalCode(40),
    "punctured": lambda: ConvolutionalCode(41, ["23", "35"], puncturing=[[1, 1], [1, 0]]),
}


@pytest.fixture(scope="module", params=CODES)
def code(request):
    return CODES[request.param]()


@pytest.fixture
def bits(code):
    return np.random.default_rng(0).integers(2, size=(2, 3, code.dimension))


def received(code, bits, deviation):
    signs = 1 - 2.0 * np.asarray(code.encode(bits))
    return (2 * np.random.default_rng(1).normal(signs, deviation) / deviation**2).astype("f4")


def test_encoding_is_linear(code, bits):
    words = code.encode(bits)
    assert words.shape == (2, 3, code.length) and words.dtype == np.uint8
    assert code.rate == code.dimension / code.length
    np.testing.assert_array_equal(code.encode(bits[0] ^ bits[1]), words[0] ^ words[1])


def test_errors_are_corrected(code, bits):
    llr = received(code, bits, 0.45)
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
    llr = received(code, bits, 0.3)
    llr[..., 10] = 0
    np.testing.assert_array_equal(
        code.decode(llr).extrinsic[..., 10] < 0, code.encode(bits)[..., 10]
    )


def test_noise_and_silence_do_not_satisfy(code, bits):
    llr = received(code, bits, 3.0)
    llr[0, 0] = 0
    assert not code.decode(llr).satisfied.any()


def test_certainty_stays_finite_even_if_it_is_wrong(code, bits):
    llr = received(code, bits, 0.1) * np.inf
    llr[0, :, ::3] *= -1
    decoding = code.decode(llr)
    assert np.isfinite(decoding.extrinsic).all() and np.isfinite(decoding.information).all()
    np.testing.assert_array_equal(decoding.information[1] < 0, bits[1])


def test_the_gradient_is_the_slope_and_is_finite_at_any_scale(code, bits):
    @eqx.filter_jit
    @jax.value_and_grad
    def loss(llr):
        return jax.nn.softplus((2.0 * bits[0, 0] - 1) * code.decode(llr).information).sum()

    llr = jnp.asarray(received(code, bits[0, 0], 1.6))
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


def test_it_passes_the_check_for_users(code):
    check_code(code)


class Repetition(Code):
    """Each bit twice, with a choice of mistakes."""

    fault: str = eqx.field(static=True, default="")
    length, dimension = 8, 4

    def encode(self, bits):
        return jnp.tile(np.asarray(bits) if self.fault == "numpy" else bits, 2)

    def decode(self, llr, messages=None):
        if self.fault != "unclipped":
            llr = jnp.clip(llr, -30, 30) * (-1 if self.fault == "sign" else 1)
        extrinsic = jnp.roll(llr, 4, axis=None if self.fault == "batch" else -1)
        posterior, batch = llr + extrinsic * (0.5 if self.fault == "batch" else 1), llr.shape[:-1]
        return Decoding(
            posterior if self.fault == "twice" else posterior - llr,
            posterior,
            jnp.zeros((*batch, 0)),
            (llr * extrinsic > 0).all(axis=-1) | (self.fault == "satisfied"),
            jnp.ones(batch, int),
            None if self.fault == "information" else posterior[..., :4],
        )


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("numpy", "compiling encode"),
        ("sign", "positive for a zero"),
        ("twice", "the input plus extrinsic"),
        ("batch", "depends on the others"),
        ("satisfied", "satisfied with LLRs that are all zero"),
        ("unclipped", "not finite"),
        ("information", "information is missing"),
    ],
)
def test_the_check_names_a_breach(fault, message):
    check_code(Repetition())
    with pytest.raises(InputError, match=f"the code Repetition, .*{message}"):
        check_code(Repetition(fault))
