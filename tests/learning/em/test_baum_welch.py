import jax
import numpy as np
import pytest

from jaxrx.learning.em import baum_welch, lanes, mixture
from jaxrx.learning.em.m_step import Parameters, Statistics, maximise
from jaxrx.noise.markov import stationary

FAST = [1, 101, 1001], [[0.989, 0.006, 0.005], [0.064, 0.857, 0.079], [0.183, 0.15, 0.667]]
SLOW = [1.05, 1, 1.1], np.eye(3) * (1 - 3e-4) + 1e-4  # remembers for tens of lanes


def textbook(variances, transition, power):
    """Counts, energies and log-likelihood of one trace, a sample at a time, in float64."""
    densities = np.exp(-power[:, None] / variances) / (np.pi * variances)
    prior = np.linalg.matrix_power(transition, 1 << 20)[0]
    prior, filtered, evidence = prior / prior.sum(), [], []
    for density in densities:
        evidence.append(prior @ density)
        filtered.append(prior * density / evidence[-1])
        prior = filtered[-1] @ transition
    laters = [np.ones(3)]
    for density, scale in zip(densities[:0:-1], evidence[:0:-1], strict=True):
        laters.append(density * (transition @ laters[-1]) / scale)
    pairs = np.array(filtered)[:, :, None] * transition * np.array(laters[::-1])[:, None]
    return pairs.sum(axis=0), power @ pairs.sum(axis=2), np.log(evidence).sum()


@pytest.mark.parametrize(
    ("chain", "lengths"),
    [(FAST, [70_000]), (SLOW, [45_000]), (FAST, [1, 61, 64, 2, 700]), (SLOW, [63, 5000, 9])],
)
@pytest.mark.parametrize("by_relay", [False, True])
def test_the_e_step_matches_the_textbook_across_lanes_blocks_and_traces(
    traces, chain, lengths, by_relay
):
    variances, transition = (np.array(values, float) for values in chain)
    draw = traces.iid if chain is FAST else traces.gaussian
    powers = [abs(draw(length)) ** 2 for length in lengths]
    stream = np.concatenate([np.append(power, np.nan) for power in powers]).astype(np.float32)
    given, blocks = Parameters(variances, transition), lanes.to_blocks(stream)
    found, log_likelihood = lanes.expect(given, blocks)
    if by_relay:
        relay = lanes.Relay(blocks, 3)
        *_, (found, log_likelihood) = (relay(given) for _ in range(2 if chain is FAST else 150))
    each = [textbook(variances, transition, power) for power in powers]
    counts, energies, expected = (sum(values) for values in zip(*each, strict=True))
    np.testing.assert_allclose(found.counts, counts, rtol=1e-3)
    np.testing.assert_allclose(found.energies, energies, rtol=1e-3)
    assert log_likelihood == pytest.approx(expected, rel=1e-6)


def test_the_m_step_divides_and_leaves_a_dead_state_alone():
    previous = Parameters(np.array([1.0, 2, 3]), np.full((3, 3), 1 / 3))
    counts = np.array([[90.0, 10, 0], [10, 30, 0], [0, 0, 0]])
    found = jax.jit(maximise)(Statistics(counts, np.array([0.0, 400, 0])), previous, 0.25)
    np.testing.assert_allclose(found.variances, [0.25, 10, 3])
    expected = [[0.9, 0.1, 0], [0.25, 0.75, 0], [1 / 3] * 3]
    np.testing.assert_allclose(found.weights, expected, atol=1e-6)


def test_a_state_that_is_never_left_keeps_its_share_of_the_time():
    statistics = Statistics(np.array([[2999.0, 1], [0, 1000]]), np.ones(2))
    found = jax.jit(maximise)(statistics, Parameters(np.ones(2), np.eye(2)), 0.0)
    np.testing.assert_allclose(jax.jit(stationary)(found.weights), [0.75, 0.25], atol=1e-3)


def test_both_kinds_of_em_lower_for_cuda_and_tpu():
    chain = Parameters(*(np.array(values, np.float32) for values in FAST))
    (block,) = lanes.to_blocks(np.ones(10, np.float32))

    def iterations(chain, block):
        initial = stationary(chain.weights)
        transfers, backward = lanes.transfer(chain, initial, block)
        _, counts, energies, _ = lanes.smooth(
            chain, initial, block, lanes.connect(transfers, initial, backward)[1]
        )
        return (
            baum_welch.update(Statistics(counts, energies), chain, 0.0),
            mixture.iterate(Parameters(chain.variances, initial), block[0], block[1], 0.0, 1.0, 9),
        )

    exported = jax.export.export(jax.jit(iterations), platforms=["cuda", "tpu"])(chain, block)
    assert exported.platforms == ("cuda", "tpu")
    products = [line for line in exported.mlir_module().splitlines() if ".dot_general" in line]
    assert all("HIGHEST" in line for line in products)  # or accelerators would round
