"""One Baum-Welch iteration, E and M, with three states: jaxrx, hmmlearn and dynamax.

Each function does its set-up and returns a call that runs one iteration on the same trace. The
peers see I and Q as two real features that share a variance, which is the same model.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxrx
from jaxrx.learning.em import baum_welch, lanes
from jaxrx.learning.em.m_step import Parameters

Iteration = Callable[[], object]


def ours(samples: int) -> Iteration:
    """The exact iteration of `fit_noise`, on blocks of |x|² that are prepared once."""
    trace, start, _ = _problem(samples)
    blocks = lanes.to_blocks(abs(trace) ** 2)

    def iterate() -> object:
        statistics, _ = lanes.expect(start, blocks)
        return jax.block_until_ready(baum_welch.update(statistics, start, 0.0))

    return iterate


def hmmlearn(samples: int) -> Iteration:
    """With scaled recursions, which are faster than its default of logarithms, and fixed means."""
    from hmmlearn.hmm import GaussianHMM

    trace, start, initial = _problem(samples)
    features = np.column_stack([trace.real, trace.imag]).astype(float)
    model = GaussianHMM(
        3, "spherical", n_iter=1, params="tc", init_params="", implementation="scaling"
    )
    model.means_, model.covars_ = np.zeros((3, 2)), np.asarray(start.variances, float) / 2
    model.startprob_, model.transmat_ = np.asarray(initial), np.asarray(start.weights)
    return lambda: model.fit(features)


def dynamax(samples: int) -> Iteration:
    """Its compiled smoother with the least work around it: our likelihoods, and a bare M-step."""
    from dynamax.hidden_markov_model import hmm_two_filter_smoother

    trace, start, initial = _problem(samples)
    power = jnp.asarray(abs(trace) ** 2)

    @jax.jit
    def iterate(chain: Parameters, power: jax.Array) -> Parameters:
        scores = -jnp.log(jnp.pi * chain.variances) - power[:, None] / chain.variances
        posterior = hmm_two_filter_smoother(initial, chain.weights, scores)
        shares, counts = posterior.smoothed_probs, posterior.trans_probs
        return Parameters(power @ shares / shares.sum(axis=0), counts / counts.sum(axis=1)[:, None])

    return lambda: jax.block_until_ready(iterate(start, power))


def _problem(samples: int) -> tuple[np.ndarray, Parameters, jax.Array]:
    """The trace, the chain to start from, and its initial distribution."""
    noise = jaxrx.load_noise("paper-bursty")
    trace = np.asarray(noise.sample(jax.random.key(0), samples))
    return trace, Parameters(noise.variances, noise.transition), noise.probabilities
