"""The Gaussian posterior of one OFDM symbol's impulses, with a variance per sample and per tone.

Given sites i_t ~ CN(m_t, v_t) and I_k ~ CN(z_k, u_k), the posterior's precision is
diag(1/v) + Fᴴ·diag(1/u)·F. Only the samples inside bursts have a large v. Giving all others their
mean v0 leaves, with W = diag(1/(u + v0)), D = diag(v − v0) on the burst's samples and B their
columns of F,

    C⁻¹ = (W⁻¹ + B·D·Bᴴ)⁻¹ = W − W·B·Σ·Bᴴ·W,      Σ = (D⁻¹ + Bᴴ·W·B)⁻¹

for the covariance C of z − F·m. Bᴴ·W·B is read off one circulant, so an inverse of the burst's size
replaces one of size N, and FFTs do the rest.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrx.common.numerics import dft, inverse_dft, scale
from jaxrx.inference.inversion import invert_covariance
from jaxrx.inference.observation import Belief


def couple(
    tones: Belief, samples: Belief, sizes: tuple[int, ...], negligible: Float[Array, ""]
) -> tuple[Belief, Belief]:
    """What all the other sites say about each tone, and about each sample.

    The solve has the least of the ascending `sizes` that leaves out only `negligible` variances.
    """
    order = jnp.argsort(jax.lax.stop_gradient(samples.variance), descending=True)
    too_small = samples.variance[order[jnp.array(sizes[:-1], int)]] > negligible
    solves = [partial(_couple, size=size) for size in sizes]
    return jax.lax.switch(too_small.sum(), solves, tones, samples, order)


def _couple(tones: Belief, samples: Belief, order: Array, size: int) -> tuple[Belief, Belief]:
    count, burst = len(order), order[:size]
    floor = samples.variance[order[size:]].mean()
    excess = jnp.maximum(samples.variance[burst] - floor, 1e-3 * floor)
    weights = 1 / (tones.variance + floor)

    lags = (burst[:, None] - burst) % count
    gram = jnp.fft.ifft(weights)[lags]
    covariance = invert_covariance(gram + jnp.diag(1 / excess))

    error = tones.mean - dft(samples.mean)
    found = (covariance * inverse_dft(scale(error, weights))[burst]).sum(axis=1)
    score = scale(error - dft(jnp.zeros_like(error).at[burst].set(found)), weights)

    # The diagonals of C⁻¹ and of Fᴴ·C⁻¹·F. They have one trace, which the quiet samples share out.
    explained = jnp.fft.fft(jnp.zeros_like(error).at[lags].add(covariance)).real / count
    on_tones = weights * jnp.maximum(1 - weights * explained, 1e-4)
    on_burst = jnp.maximum((covariance * gram.conj()).real.sum(axis=1), 1e-6) / excess
    elsewhere = jnp.maximum(on_tones.sum() - on_burst.sum(), on_tones.min()) / (count - size)
    on_samples = jnp.full(count, elsewhere).at[burst].set(on_burst)
    assumed = jnp.full(count, floor).at[burst].add(excess)
    return (
        Belief(tones.mean - scale(score, 1 / on_tones), 1 / on_tones - tones.variance),
        Belief(samples.mean + scale(inverse_dft(score), 1 / on_samples), 1 / on_samples - assumed),
    )
