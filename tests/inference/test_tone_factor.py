"""The tone factor and the demapper against a plain enumeration of the symbols."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import jaxrx
from jaxrx.inference.demapper import demap, log_posterior
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones, label_bits
from jaxrx.inference.tone_factor import tone_factor

TONES, BACKGROUND = 12, 0.05
AWGN = jaxrx.load_noise("awgn")


def problem(modulation, channel_variance, has_prior):
    rng = np.random.default_rng(0)
    link = jaxrx.Link(
        tones=TONES, modulation=modulation, nulls=[1, 5], pilots=[0, 7], pilot_values=[1j, 2]
    )
    tones, response, impulses = rng.normal(size=(3, 1, TONES, 2)) @ [0.7, 0.7j]
    prior = 2 * rng.normal(size=(link.constellation.bits, 1, TONES)) if has_prior else None
    observation = Observation(
        tones, tones, AWGN, np.array([BACKGROUND]), prior, link.grid, link.constellation, None
    )
    channel = Belief(response, channel_variance * rng.uniform(0.5, 1, TONES))
    return observation, channel, Belief(0.3 * impulses, rng.uniform(0.02, 0.1, TONES))


def enumerate_symbols(observation, channel, impulses):
    """Each tone's hypotheses S, with their u, v and log λ."""
    plan, points = observation.grid, observation.constellation.points[:, None, None]
    symbols = np.where(plan.is_data, points, plan.known_symbols)
    error = observation.tones - impulses.mean - symbols * channel.mean
    variance = BACKGROUND + impulses.variance + abs(symbols) ** 2 * channel.variance
    logits = -(abs(error) ** 2) / variance - np.log(variance)
    if observation.prior is not None:
        logits = logits - np.tensordot(label_bits(len(observation.prior)).T, observation.prior, 1)
    return symbols, error / variance, variance, logits


def expected_messages(*arguments):
    symbols, ratio, variance, logits = enumerate_symbols(*arguments)

    def mean(values):
        return (softmax(logits, axis=0) * values).sum(axis=0)

    def message(factor):
        score = mean(factor * ratio)
        return score, mean(abs(factor) ** 2 / variance - abs(factor * ratio - score) ** 2)

    return message(symbols.conj()), message(1)


@eqx.filter_jit
def ours(observation, channel, impulses):
    tones = Tones.of(observation, channel, impulses).select(observation.grid)
    demapping = demap(tones)
    messages = tone_factor(observation, channel, impulses)
    return messages, demapping, log_posterior(tones, demapping.labels)


@pytest.mark.parametrize(
    ("modulation", "channel_variance", "has_prior"),
    [
        ("bpsk", 0.1, True),
        ("qam4", 0.1, False),
        ("qam4", 0.1, True),
        ("psk8", 0.1, True),
        ("qam16", 0, True),
        ("qam64", 0, False),
    ],
)
def test_it_is_exact_for_a_constant_modulus_or_a_known_channel(
    modulation, channel_variance, has_prior
):
    arguments = problem(modulation, channel_variance, has_prior)
    with jax.enable_x64():
        messages, demapping, confidence = jax.device_get(ours(*arguments))
    np.testing.assert_allclose(messages[:2], expected_messages(*arguments), rtol=1e-8, atol=1e-8)
    logits = enumerate_symbols(*arguments)[-1][..., arguments[0].grid.data]
    ones = label_bits(arguments[0].constellation.bits) == 1
    llr = [logsumexp(logits[~one], axis=0) - logsumexp(logits[one], axis=0) for one in ones]
    np.testing.assert_allclose(demapping.llr, llr, rtol=1e-8)
    np.testing.assert_array_equal(demapping.labels, logits.argmax(axis=0))
    np.testing.assert_allclose(np.exp(confidence), softmax(logits, axis=0).max(axis=0))


@pytest.mark.parametrize("modulation", ["qam256", "qam1024"])
def test_the_nearest_levels_of_a_large_qam_stand_for_all_at_any_snr(modulation):
    constellation, count = jaxrx.Link(tones=4, modulation=modulation).constellation, 3000
    rng, variance = np.random.default_rng(0), np.geomspace(1e-4, 10, count)
    levels = constellation.levels[:, None]
    received = rng.choice(constellation.levels, count) + rng.normal(0, (variance / 2) ** 0.5)
    known = Belief(np.ones(count, complex), np.zeros(count))
    tones = Tones(received + 0j, variance, known, None, constellation)

    def moments(values, logits):
        mean, square = ((softmax(logits, axis=0) * values**k).sum(axis=0) for k in (1, 2))
        return np.array([mean, (square - mean**2).clip(0) ** 0.5]) / np.minimum(variance, 1) ** 0.5

    found = moments(*map(np.float64, eqx.filter_jit(Tones.likely_levels)(tones, 0)))
    error = abs(found - moments(levels, -((received - levels) ** 2) / variance)).max(axis=0)
    assert error[variance < constellation.spacing**2].max() < 0.01
    assert error.max() < 0.15 and error.mean() < 0.005


def test_one_variance_for_all_points_of_16_qam_is_close_in_a_doubtful_channel():
    arguments = problem("qam16", 0.02, False)
    messages, _, _ = ours(*arguments)
    for found, expected in zip(messages[:2], expected_messages(*arguments), strict=True):
        assert np.linalg.norm(found.score - expected[0]) < 0.1 * np.linalg.norm(expected[0])


def test_the_precision_is_the_slope_of_the_score():
    observation, channel, impulses = problem("qam16", 0, True)

    @jax.jit
    def slope_and_precision(mean):
        def message(mean):
            moved = dataclasses.replace(impulses, mean=mean)
            return tone_factor(observation, channel, moved).impulses

        along, across = (jax.jvp(message, [mean], [0 * mean + step])[1].score for step in (1, 1j))
        return (along.real + across.imag) / 2, message(mean).precision

    with jax.enable_x64():
        slope, precision = jax.device_get(slope_and_precision(jnp.asarray(impulses.mean)))
    np.testing.assert_allclose(-slope, precision, rtol=1e-8)
