"""Receivers under interference: it costs erasures, and never false certainty."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrx

NOISE = jaxrx.load_noise("two-layer")
LINK = jaxrx.Link(tones=64, modulation="qam16", nulls=jaxrx.Placement(14, "random"))
TIME = np.arange(64 * 200)


def information(reception, bits):
    return 1 - np.mean(np.logaddexp(0, reception.llr * (2.0 * bits - 1))) / np.log(2)


def send(link, noise):
    noise = noise.reshape(-1, link.frame_length)
    bits = np.random.default_rng(1).integers(2, size=(len(noise), link.bits_per_frame))
    return link.transmit(bits) + noise, bits


def test_ep_beats_the_adaptive_receiver_which_beats_dft():
    noise = NOISE.with_power(LINK.noise_power(0))
    samples, bits = send(LINK, jax.jit(lambda key: noise.sample(key, len(TIME)))(jax.random.key(0)))
    dft, adaptive, ep = (
        information(jaxrx.make_receiver(name, LINK, noise)(samples), bits)
        for name in ("dft", "dft-adaptive", None)
    )
    assert ep > adaptive + 0.05 > dft + 0.1


@pytest.mark.parametrize("over_db", [0, 20])
@pytest.mark.parametrize(
    "wave",
    [
        np.exp(0.7j * TIME),
        np.exp(1j * TIME * np.sin(TIME // 100) * 3),
        np.exp(1e-3j * TIME**2),
        np.exp(0.7j * TIME) * (np.sin((TIME // 5) ** 2) > 0),
    ],
    ids=["carrier", "hopping", "chirp", "keyed"],
)
def test_noise_that_the_model_does_not_know_never_makes_it_sure_and_wrong(wave, over_db):
    noise = NOISE.with_power(LINK.noise_power(20))
    samples, bits = send(LINK, wave * float(noise.power * 10 ** (over_db / 10)) ** 0.5)
    assert information(jaxrx.make_receiver("ep", LINK, noise)(samples), bits) > -0.05


def test_it_serves_a_long_dft_with_a_channel_for_the_frame():
    link = jaxrx.Link(
        tones=1024, cyclic_prefix=2, training=1, data_symbols=2, taps=[1, 0.4j], modulation="qam16"
    )
    noise = NOISE.with_power(link.noise_power(0))
    frames = jax.jit(jax.vmap(lambda key: link.simulate(key, noise)))(
        jax.random.split(jax.random.key(0), 4)
    )
    assert information(jaxrx.make_receiver("ep", link, noise)(frames.samples), frames.bits) > 0.7


def test_a_model_without_interference_erases_a_burst_far_beyond_it_for_the_decoder():
    link = jaxrx.Link(tones=64, nulls=LINK.plan.nulls, code=jaxrx.LDPCCode.construct(600, 0.5))
    model = jaxrx.load_noise("paper-iid").with_power(link.noise_power(35))
    white = np.random.default_rng(0).normal(size=(32, link.frame_length, 2)) @ [1, 1j]
    samples, bits = send(link, white * (np.arange(link.frame_length) < 64))
    assert (jaxrx.make_receiver("ep", link, model)(samples).bits == bits).all()


def test_an_impulse_far_beyond_the_model_is_estimated():
    link = jaxrx.Link(tones=64, nulls=LINK.plan.nulls, code=jaxrx.LDPCCode.construct(600, 0.5))
    model = jaxrx.load_noise("paper-iid").with_power(link.noise_power(-10))
    sizes = np.geomspace(1, 100, 32)[:, None] * float(model.variances[-1]) ** 0.5
    impulses = sizes * np.isin(np.arange(link.frame_length), [20, 21]) + 0j
    found = jaxrx.make_receiver("ep", link, model)(send(link, impulses)[0]).impulses
    assert (abs(found.reshape(impulses.shape) - impulses) < 0.05 * sizes).all()


@pytest.mark.parametrize("kind", ["broad", "narrow"])
def test_it_erases_outliers_under_a_dense_constellation_too(kind):
    code = jaxrx.LDPCCode.construct(600, 0.5)
    link = jaxrx.Link(tones=64, modulation="qam16", nulls=LINK.plan.nulls, code=code)
    model, time = jaxrx.load_noise("paper-iid").with_power(link.noise_power(35)), TIME[: 32 * 192]
    white = np.random.default_rng(0).normal(size=(len(time), 2)) @ [1, 1j]
    noise = 0.3 * white * (time % 192 < 64) if kind == "broad" else 0.3 * np.exp(0.7j * time)
    samples, bits = send(link, noise)
    assert (jaxrx.make_receiver("ep", link, model)(samples).bits == bits).all()


@pytest.mark.slow
def test_the_interference_has_a_gradient():
    noise = NOISE.with_power(LINK.noise_power(0))
    samples, bits = send(LINK, 3 * np.exp(0.7j * TIME[:640]))

    def loss(layer):
        receiver = jaxrx.make_receiver("ep", LINK, noise.with_interference(layer), iterations=2)
        return jax.nn.softplus(receiver(samples).llr * (2.0 * bits - 1)).mean()

    for leaf in jax.tree.leaves(jax.jit(jax.grad(loss))(noise.interference)):
        assert np.isfinite(leaf).all() and leaf.any()


CODED = jaxrx.Link(
    tones=64, modulation="qam16", nulls=LINK.plan.nulls, code=jaxrx.LDPCCode.construct(600, 0.5)
)


def under_a_carrier(**options):
    """With a model that knows nothing of it."""
    model = jaxrx.load_noise("paper-iid").with_power(10)
    noise = jaxrx.NoiseReplay((10**0.5 * np.exp(0.7j * TIME)).astype(np.complex64))
    receiver = jaxrx.make_receiver("ep", CODED, model)
    return jaxrx.evaluate(CODED, noise, receiver, 4, frames=16, **options)["ep", 4]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the receiver")
def test_a_run_of_the_second_release_goes_on_with_its_own_weaker_test_for_outliers(tmp_path):
    released = Path(__file__).parents[1] / "samples" / "run-v2-coded"
    shutil.copy(released / "settings.json", tmp_path)
    then = jaxrx.Results.load(released / "results.csv")["ep", 4]
    assert under_a_carrier(out=tmp_path).bit_errors == pytest.approx(then.bit_errors, rel=0.1)
    assert under_a_carrier().bit_errors < then.bit_errors / 10
