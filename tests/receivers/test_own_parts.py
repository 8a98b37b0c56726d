"""Constellations, grids and interleavers of one's own, through the receivers."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.inference.tone_factor import tone_factor

RANDOM = np.random.default_rng(0)
LOPSIDED = [0.2, 1, 1j, -1, -1j, 2 + 2j, -2 + 2j, 3]  # neither centred nor of one energy
NOISE = jaxrx.GaussianMixture([1, 300], [0.97, 0.03])


def ragged_grid():
    """A pilot symbol in mid frame, and another number of data tones in each other symbol."""
    is_data = np.ones((4, 32), bool)
    is_data[:, 12:20] = is_data[1] = is_data[2, 3] = is_data[3, 5:7] = False
    known = np.exp(2j * np.pi * np.random.default_rng(1).random((4, 32)))
    known[:, 12:20] = 0
    return jaxrx.Grid.from_arrays(known, is_data)


def simulate(link, noise, count=8):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.jit(jax.vmap(lambda key: link.simulate(key, noise)))(keys)


@pytest.mark.parametrize("size", [8, 64])
def test_messages_and_llrs_are_those_of_the_sum_over_all_points(size):
    constellation = jaxrx.Constellation.from_points(RANDOM.normal(size=(size, 2)) @ [1, 1j] + 0.3)
    link, points = jaxrx.Link(tones=8, modulation=constellation), np.array(constellation.points)
    samples, response = RANDOM.normal(size=(2, 1, 8, 2)) @ [1, 1j]

    @jax.jit
    def run(samples, response):
        seen = Observation.of(link, jaxrx.GaussianMixture([0.3], [1]), samples[0])
        beliefs = Belief(response, jnp.zeros(1)), Belief(0 * response, jnp.zeros(1))
        return tone_factor(seen, *beliefs), demap(Tones.of(seen, *beliefs)).llr

    messages, llr = run(samples, response)
    errors = np.fft.fft(samples, norm="ortho") - points[:, None] * response
    weights = np.exp(-(abs(errors) ** 2) / 0.3)
    weights /= weights.sum(axis=0)
    for message, factor in ((messages.impulses, 1), (messages.channel, points.conj()[:, None])):
        scores = factor * errors / 0.3
        mean = (weights * scores).sum(axis=0)
        precision = (weights * (abs(factor) ** 2 / 0.3 - abs(scores - mean) ** 2)).sum(axis=0)
        np.testing.assert_allclose(message.score[0], mean, rtol=1e-3, atol=1e-3)
        np.testing.assert_allclose(message.precision[0], precision, rtol=1e-2, atol=1e-2)
    exact = np.log(weights[: size // 2].sum(axis=0) / weights[size // 2 :].sum(axis=0))
    np.testing.assert_allclose(llr[0, 0].clip(-20, 20), exact.clip(-20, 20), atol=1e-2)


@pytest.mark.parametrize("name", ["dft-adaptive", "pp", "sbl", "jcis", "ep", "mfb-bound", "blind"])
def test_any_points_on_any_grid_are_received(name):
    link = jaxrx.Link(
        grid=ragged_grid(),
        modulation=jaxrx.Constellation.from_points(LOPSIDED),
        cyclic_prefix=1,
        power_delay_profile=[0.8, 0.2],
        fading="frame",
    )
    noise = NOISE.with_power(link.noise_power(35))
    frames = simulate(link, noise)
    assert frames.labels.shape == (8, 1, 69)
    if name == "blind":
        reception = jaxrx.BlindReceiver(link)(7 * frames.samples)
    else:
        receiver = jaxrx.make_receiver(name, link, noise)
        reception = receiver(frames if name == "mfb-bound" else frames.samples)
    assert (reception.labels != frames.labels).mean() < 0.01


def test_points_and_known_symbols_have_gradients():
    code = jaxrx.LDPCCode.construct(96, 0.5)
    slots = jaxrx.Interleaver.from_slots(np.r_[np.arange(90), np.arange(90), -1], 96)

    @jax.jit
    @jax.grad
    def gradient(parts):
        constellation, grid = jaxrx.Constellation.from_points(parts[0]), parts[1]
        link = jaxrx.Link.from_parts(
            grid, constellation, code=code, interleaver=slots, channel=fading
        )
        noise = NOISE.with_power(link.noise_power(0))
        frame = link.simulate(jax.random.key(0), noise)
        llr = jaxrx.make_receiver("dft", link, noise)(frame.samples).llr
        return jax.nn.softplus((2.0 * frame.bits - 1) * llr).mean()

    fading = jaxrx.Link(tones=4, pilots=[0], power_delay_profile=[1], fading="frame").channel
    grid = ragged_grid()
    points, slope = gradient((jnp.asarray(LOPSIDED), grid))
    assert np.isfinite(points).all() and points.all()
    np.testing.assert_array_equal(slope.known != 0, grid.is_pilot)
    assert eqx.tree_equal(grid, ragged_grid())
