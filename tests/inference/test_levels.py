"""The tone factor under interference, against an enumeration of every path of levels."""

import dataclasses
import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import jaxrx
from jaxrx.inference.demapper import demap
from jaxrx.inference.levels import outlier_chain
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones, label_bits
from jaxrx.inference.tone_factor import tone_factor
from jaxrx.noise import Interference

TONES = 5


@eqx.filter_jit
def ours(observation, channel, impulses):
    tones = Tones.of(observation, channel, impulses)
    chain = outlier_chain(observation.noise.interference, TONES)
    return tone_factor(observation, channel, impulses), demap(tones).llr, chain


@pytest.mark.parametrize(("modulation", "doubt"), [("qam4", 0.1), ("psk8", 0.1), ("qam16", 0)])
def test_llrs_and_the_known_tones_messages_are_exact(modulation, doubt):
    rng = np.random.default_rng(1)
    link = jaxrx.Link(tones=TONES, modulation=modulation, nulls=[1], pilots=[3])
    received, response = rng.normal(size=(2, TONES, 2)) @ [0.7, 0.7j]
    prior = rng.normal(size=(link.constellation.bits, TONES))
    with jax.enable_x64():
        layer = Interference([0, 20], [[0.8, 0.2], [0.3, 0.7]], tones=TONES)
        noise = jaxrx.GaussianMixture([0.02], [1], interference=layer)
        observation = Observation.of(link, noise, received)
        observation = dataclasses.replace(observation, tones=received, prior=prior)
        beliefs = Belief(response, np.full(1, doubt)), Belief(0 * received, np.full(1, 0.03))
        messages, llr, (first, moves) = jax.device_get(ours(observation, *beliefs))

    ones, grid = label_bits(link.constellation.bits), link.grid
    symbols = np.where(grid.is_data, link.constellation.points[:, None], grid.known_symbols)
    variance = 0.05 + messages.levels.variances[:, None] + abs(symbols) ** 2 * doubt
    ratio = (received - symbols * response) / variance
    logits = -(abs(ratio) ** 2) * variance - np.log(variance) - ones.T @ prior
    paths = np.array(list(itertools.product(range(3), repeat=TONES)))
    ascending = np.fft.fftshift(paths, axes=1)
    chances = np.log(first[ascending[:, 0], 0] * moves[ascending[:, :-1], ascending[:, 1:]].prod(1))
    shares = softmax(chances + logsumexp(logits, axis=1)[paths, range(TONES)].sum(axis=1))
    weights = np.stack([shares @ (paths == level) for level in range(3)])
    posterior = weights[:, None] * softmax(logits, axis=1)

    for found, factor in ((messages.channel, symbols.conj()), (messages.impulses, 1)):
        score = (posterior * factor * ratio).sum(axis=(0, 1))
        curve = abs(factor) ** 2 / variance - abs(factor * ratio - score) ** 2
        expected = np.array([score, (posterior * curve).sum(axis=(0, 1))])
        np.testing.assert_allclose(np.array(found)[:, [1, 3]], expected[:, [1, 3]], atol=0.01)
    points = posterior.sum(axis=0)
    expected = np.log(((1 - ones) @ points) / (ones @ points))
    np.testing.assert_allclose(llr[:, grid.data], expected[:, grid.data], atol=1e-3)
