import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx

LINK = jaxrx.Link(tones=32, nulls=range(12, 20))
CODED = jaxrx.Link(tones=32, nulls=range(12, 20), code=jaxrx.LDPCCode.construct(90, 0.5))
NOISE = jaxrx.GaussianMixture([1], [1]).with_power(LINK.noise_power(4))


def mine(samples, link, noise, gain=1.0):
    data = link.grid.select(link.demodulate(samples))
    llr = jnp.stack([data.real, data.imag], axis=-1) * gain * 8**0.5 / noise.power
    return llr.reshape(*samples.shape[:-1], -1)


class Scaled(jaxrx.Receiver):
    gain: jax.Array

    def llr(self, samples):
        return mine(samples, self.link, self.noise, self.gain)


def frames_of(link):
    keys = jax.random.split(jax.random.key(0), 4)
    return jax.jit(jax.vmap(lambda key: link.simulate(key, NOISE)))(keys)


@pytest.mark.parametrize("link", [LINK, CODED])
def test_the_textbook_demapper_is_the_dft_receiver(link):
    samples, dft = frames_of(link).samples, jaxrx.make_receiver("dft", link, NOISE)
    found, expected = jaxrx.as_receiver(mine, link, NOISE)(samples), dft(samples)
    np.testing.assert_allclose(found.llr, expected.llr, rtol=1e-2, atol=1e-3)
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_allclose(dft.llr(samples), mine(samples, link, NOISE), atol=1e-3)


def test_the_arrays_of_a_function_are_leaves():
    receiver = jaxrx.as_receiver(functools.partial(mine, gain=jnp.array(2.0)), LINK, NOISE)
    samples = frames_of(LINK).samples
    slope = jax.jit(jax.grad(lambda receiver: receiver(samples).llr[0, 0]))(receiver)
    assert receiver.name == "mine"
    assert np.isclose(slope.function.keywords["gain"], mine(samples, LINK, NOISE)[0, 0], 1e-4)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda *given: -mine(*given), "sign is flipped"),
        (lambda *given: mine(*given)[..., 1:], r"returns the shape \(\d+, 47\)"),
        (lambda *given: mine(*given) + 0j, "complex64 values"),
        (lambda *given: mine(*given) < 0, "bool values"),
        (lambda samples, link, noise: np.fft.fft(samples), "jax.numpy"),
        (lambda samples, link, noise: None, "returns a NoneType"),
        (lambda samples: samples, r"\(samples, link, noise\)"),
        (Scaled, r"Scaled.of\(link, noise"),
        (jaxrx.Receiver, "no method llr"),
        (3, "not a int"),
    ],
)
def test_a_broken_receiver_is_refused(function, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.as_receiver(function, LINK, NOISE)


def test_llrs_in_another_order_are_a_warning_and_fail_the_check():
    def reversed_order(*given):
        return mine(*given)[..., ::-1]

    with pytest.warns(UserWarning, match="by bin from 0 up"):
        jaxrx.as_receiver(reversed_order, LINK, NOISE)
    with pytest.raises(jaxrx.InputError, match="bits wrong"):
        jaxrx.check_receiver(reversed_order, LINK, NOISE)


def test_the_check_notices_frames_that_mix():
    with pytest.raises(jaxrx.InputError, match="other frames"):
        jaxrx.check_receiver(lambda x, *rest: mine(x / abs(x).mean(), *rest), LINK, NOISE)


@pytest.mark.parametrize("name", ["dft", "dft-adaptive", "blanking", "pp", "sbl", "jis", "ep"])
def test_the_built_in_receivers_keep_the_contract(name):
    jaxrx.check_receiver(name, LINK)


def test_receivers_say_what_they_model():
    bursty = jaxrx.load_noise("paper-bursty")
    dft, ep, forgetful, blind, bound = (
        jaxrx.make_receiver(name, LINK, bursty)
        for name in ("dft", "ep", "ep-nofb", "blind", "mfb-bound")
    )
    assert (dft.models_impulses, ep.models_impulses) == (False, True)
    assert (forgetful.uses_memory, ep.uses_memory) == (False, True)
    assert (ep.learns_noise, blind.learns_noise) == (False, True)
    assert (ep.needs_truth, bound.needs_truth) == (False, True)
    assert eqx.tree_equal(blind, jaxrx.BlindReceiver(LINK, "ep"))
