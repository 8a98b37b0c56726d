import equinox as eqx
import jax
import numpy as np
import pytest

import jaxrx

LINK = jaxrx.Link(
    tones=128,
    cyclic_prefix=2,
    nulls=jaxrx.Placement(32, "random"),
    pilots=jaxrx.Placement(10),
    power_delay_profile=[0.5, 0.3, 0.2],
)
NOISE = jaxrx.load_noise("paper-iid").with_power(LINK.noise_power(-5))
ORACLE = jaxrx.make_receiver("ep", LINK, NOISE)
BLIND = jaxrx.BlindReceiver(LINK, ORACLE)


@eqx.filter_jit
def simulate(noise, key):
    return jax.vmap(LINK.simulate, (0, None))(jax.random.split(key, 100), noise)


@pytest.mark.parametrize("amplitude", [1, 1e-5, 3e4])
def test_it_finds_the_noise_and_the_gain_in_any_units(amplitude):
    frames = simulate(NOISE, jax.random.key(0))
    reception, estimate = BLIND.track(frames.samples * amplitude)
    blind, oracle = (
        (each.bits != frames.bits).sum() for each in (reception, ORACLE(frames.samples))
    )
    assert blind < 1.07 * oracle
    assert float(estimate.gain) == pytest.approx(amplitude, rel=0.1)
    np.testing.assert_allclose(estimate.noise.variances / amplitude**2, NOISE.variances, rtol=0.25)


def test_it_follows_noise_that_drifts_if_it_may_forget():
    levels = np.geomspace(1, 2, 6)
    samples = np.concatenate(
        [simulate(NOISE.scaled(x), jax.random.key(n)).samples for n, x in enumerate(levels)]
    )
    quick, never = (
        float(BLIND.track(samples, forgetting=weight)[1].noise.background / NOISE.background)
        for weight in (0.1, 1)
    )
    assert quick == pytest.approx(2, rel=0.08)
    assert never < 0.9 * quick


@pytest.mark.slow
def test_by_name_it_learns_interference_too():
    link = jaxrx.Link(tones=64, nulls=jaxrx.Placement(16, "random"))
    noise = jaxrx.load_noise("two-layer").with_power(link.noise_power(-10))
    bits = np.random.default_rng(0).integers(2, size=(100, link.bits_per_frame))
    added = eqx.filter_jit(noise.sample)(jax.random.key(0), 204_800).reshape(100, -1)[:, :64]
    samples = link.transmit(bits) + added
    reception, estimate = jaxrx.BlindReceiver(link, "ep").track(1e-3 * samples)
    assert float(estimate.gain) == pytest.approx(1e-3, rel=0.03)
    assert estimate.noise.interference_power > 5 * estimate.noise.impulse_power
    told = jaxrx.make_receiver("ep", link, noise)(samples)
    assert (reception.bits != bits).sum() < 1.2 * (told.bits != bits).sum()


def test_a_simulation_cannot_tell_it_the_level_of_the_noise():
    assert eqx.tree_equal(BLIND.scaled(100), BLIND)
    assert eqx.tree_equal(jaxrx.BlindReceiver(LINK, ORACLE.scaled(7)).noise, BLIND.noise)


def test_a_bad_frame_spoils_no_other():
    frames = simulate(NOISE, jax.random.key(0))
    reception, estimate = BLIND.track(frames.samples.at[3, 20].set(np.nan))
    assert np.flatnonzero(reception.status).tolist() == [3]
    assert float(estimate.gain) == pytest.approx(1, rel=0.1)


def test_mistakes_are_named():
    with pytest.raises(jaxrx.InputError, match="needs a turbo receiver"):
        jaxrx.BlindReceiver(LINK, "dft")
    with pytest.raises(jaxrx.InputError, match="forgetting is 2"):
        BLIND.track(np.zeros((1, LINK.frame_length), complex), forgetting=2)
    with pytest.raises(jaxrx.InputError, match="one frame in each row"):
        BLIND.track(np.zeros(LINK.frame_length, complex))
