"""What every turbo receiver promises, on small links."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx.inference.bursts import BurstRefinement

TONES = {
    "tones": 64,
    "cyclic_prefix": 1,
    "nulls": jaxrx.Placement(14, "random"),
    "pilots": jaxrx.Placement(8),
    "power_delay_profile": [0.7, 0.3],
}
LINK = jaxrx.Link(**TONES, modulation="qam16")
CODED = jaxrx.Link(**TONES, code=jaxrx.LDPCCode.construct(480, 0.5))  # six symbols, padded
IID, BURSTY = jaxrx.load_noise("paper-iid"), jaxrx.load_noise("paper-bursty")


@eqx.filter_jit
def simulate(link, noise, snr_db, count=200):
    noise = noise.with_power(link.noise_power(snr_db))
    keys = jax.random.split(jax.random.key(0), count)
    return noise, jax.vmap(lambda key: link.simulate(key, noise))(keys)


def errors(names, link, noise, snr_db, count=200):
    noise, frames = simulate(link, noise, jnp.asarray(snr_db), count)
    receptions = (jaxrx.make_receiver(name, link, noise)(frames.samples) for name in names)
    return [int((reception.bits != frames.bits).sum()) for reception in receptions]


def cross_entropy(receiver, frames):
    return jax.nn.softplus((2.0 * frames.bits - 1) * receiver(frames.samples).llr).mean()


def test_each_joint_step_removes_errors():
    dft, gi, jci, jcis, ep = errors(["dft", "gi", "jci", "jcis", "ep"], LINK, IID, 5)
    assert dft > gi > jci > jcis
    assert ep < 1.1 * jcis


@pytest.mark.parametrize("snr_db", [0, 10, 25])
def test_in_gaussian_noise_ep_is_no_worse_than_dft(snr_db):
    dft, ep = errors(
        ["dft", "ep"], LINK, jaxrx.GaussianMixture([1, 1, 1], [0.9, 0.07, 0.03]), snr_db
    )
    assert ep <= dft


def test_the_decoder_in_the_loop_removes_errors():
    dft, jcis, jcisb, ep = errors(["dft", "jcis", "jcisb", "ep"], CODED, IID, -13, count=60)
    assert dft > 2 * jcis
    assert max(jcisb, ep) < 0.95 * jcis


def test_the_status_tells_which_frames_are_wrong():
    noise, frames = simulate(CODED, IID, jnp.asarray(-13), 60)
    reception = jaxrx.make_receiver("ep", CODED, noise)(frames.samples.at[0, 5].set(np.nan))
    is_wrong = np.asarray(reception.bits != frames.bits).any(axis=1)[1:]
    assert reception.status[0] == jaxrx.Status.NON_FINITE and np.isnan(reception.llr[0]).all()
    assert 0 < is_wrong.sum() < len(is_wrong)
    assert (reception.status[1:][is_wrong] == jaxrx.Status.CHECKS_FAILED).all()


def test_memory_and_refinement_each_remove_errors_in_bursts():
    link = jaxrx.Link(tones=128, modulation="qam16", nulls=jaxrx.Placement(30, "random"))
    forgetful, ep, default = errors(["ep-nofb", "ep", None], link, BURSTY, 6, count=600)
    assert forgetful > 1.2 * ep
    assert ep > 1.5 * default


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), [("jcis", {"iterations": 30}), ("ep", {})])
def test_outputs_and_gradients_are_finite_at_the_extremes(name, options):
    extreme = jaxrx.MarkovNoise([1, 1e6], [[0.99, 0.01], [0.2, 0.8]])
    receiver = jaxrx.make_receiver(name, LINK, extreme, **options)

    loss = eqx.filter_jit(eqx.filter_value_and_grad(cross_entropy))
    for snr_db in (-20, 0, 20, 60):
        noise, frames = simulate(LINK, extreme, jnp.asarray(snr_db), 16)
        value, gradient = loss(receiver.with_noise(noise), frames)
        assert all(np.isfinite(leaf).all() for leaf in [value, *jax.tree.leaves(gradient)]), snr_db


def test_a_spectrum_lets_the_receiver_trust_the_quiet_tones():
    link, spectrum = jaxrx.Link(tones=64), np.repeat([1.0, 300.0], [60, 4])
    coloured = jaxrx.GaussianMixture([1, 1000], [0.95, 0.05], spectrum=spectrum)
    noise, frames = simulate(link, coloured, jnp.asarray(-11))
    white = jaxrx.GaussianMixture(noise.variances, noise.probabilities, spectrum=np.ones(64))
    aware, unaware = (
        cross_entropy(jaxrx.make_receiver("ep", link, model), frames) for model in (noise, white)
    )
    assert aware < 0.7 * unaware


@pytest.mark.slow
def test_the_fallback_keeps_a_model_without_interference_no_worse_than_dft_in_narrowband_bursts():
    link, random, time = jaxrx.Link(tones=64), np.random.default_rng(0), np.arange(64_000)
    interferer = 100 * np.exp(0.7j * time) * (time % 1000 < 300)
    replay = jaxrx.NoiseReplay(random.normal(size=(len(time), 2)) @ [1, 1j] + interferer)
    model = jaxrx.GaussianMixture([2, 1e4], [0.7, 0.3])
    ep = jaxrx.make_receiver("ep", link, model)
    receivers = {
        "dft": jaxrx.make_receiver("dft", link, model),
        "guarded": dataclasses.replace(ep, falls_back=True),
        "unguarded": ep,
    }
    dft, guarded, unguarded = jaxrx.evaluate(link, replay, receivers, 0, frames=500)
    assert guarded.ser < 1.05 * dft.ser
    assert unguarded.ser > 1.5 * dft.ser


def test_results_depend_neither_on_units_nor_on_batching():
    noise, frames = simulate(LINK, IID, jnp.asarray(5))
    receiver = jaxrx.make_receiver("ep", LINK, noise)
    expected = receiver(frames.samples).labels
    assert (jax.vmap(receiver)(frames.samples).labels != expected).mean() < 1e-3
    faint = jaxrx.Link(**TONES | {"power_delay_profile": [0.7e-12, 0.3e-12]}, modulation="qam16")
    scaled = jaxrx.make_receiver("ep", faint, noise.scaled(1e-12))(frames.samples * 1e-6)
    assert (scaled.labels != expected).mean() < 1e-3


@pytest.mark.parametrize(("name", "link"), [("ep-refined", LINK), ("jcisb", CODED)])
def test_it_lowers_for_accelerators_with_full_precision(name, link):
    receiver = jaxrx.make_receiver(name, link, BURSTY)
    samples = jax.ShapeDtypeStruct((4, link.frame_length), np.complex64)
    receive = jax.jit(lambda samples: receiver(samples).llr)
    for platform in ("cuda", "tpu"):
        module = jax.export.export(receive, platforms=[platform])(samples).mlir_module()
        products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
        assert products and all("HIGHEST" in line for line in products)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("jcsi", {}, "jcis"),
        ("dft", {"iterations": 3}, "not to dft"),
        ("ep", {"iterations": 0}, "number of iterations"),
        ("jcis", {"iterations": 1}, "2 iterations or more"),
        ("jcis", {"tones": [int(LINK.plan.data[0])]}, "no pilot"),
    ],
)
def test_mistakes_are_named(name, options, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.make_receiver(name, LINK, IID, **options)


@pytest.mark.slow
def test_the_gradient_through_the_refinement_is_the_slope_of_the_loss():
    link = jaxrx.Link(tones=32, modulation="qam16", nulls=jaxrx.Placement(8, "random"))
    bursts = jaxrx.MarkovNoise([1, 300], [[0.96, 0.04], [0.2, 0.8]])
    noise, frames = simulate(link, bursts, jnp.asarray(4), 8)
    refined = jaxrx.make_receiver("ep-refined", link, noise, iterations=2)

    @eqx.filter_jit
    @jax.value_and_grad
    def loss(factor, receiver):
        return cross_entropy(receiver.scaled(factor), frames)

    # In few steps, so that none of the search's thresholds lies between the two sides.
    refined = dataclasses.replace(refined, refinement=BurstRefinement(3))
    (less, _), (value, slope), (more, _) = (loss(x, refined) for x in jnp.array([0.995, 1, 1.005]))
    plain = cross_entropy(dataclasses.replace(refined, refinement=None), frames)
    assert abs(value - plain) > 0.01 * plain  # the refinement ran
    assert float(slope) == pytest.approx(float(more - less) / 0.01, rel=0.02)
