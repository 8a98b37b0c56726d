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
from jaxtyping import Array, Complex, Float

from jaxrx.common.inversion import invert_covariance
from jaxrx.common.numerics import dft, inverse_dft, scale
from jaxrx.inference.observation import Belief


def couple(
    tones: Belief, samples: Belief, sizes: tuple[int, ...], negligible: Float[Array, ""]
) -> tuple[Belief, Belief]:
    """What all the other sites say about each tone, and about each sample.

    The solve has the least of the ascending `sizes` that leaves out only `negligible` variances.
    """
    count, most = len(samples.variance), sizes[-1]
    order = jnp.argsort(jax.lax.stop_gradient(samples.variance), descending=True)
    ranks = jnp.zeros_like(order).at[order].set(jnp.arange(count), unique_indices=True)
    choice = (samples.variance[order[jnp.array(sizes[:-1], int)]] > negligible).sum()
    size = jnp.array(sizes)[choice]
    is_burst = ranks < size
    floor = jnp.where(is_burst, 0, samples.variance).sum() / (count - size)
    excess = jnp.maximum(samples.variance - floor, 1e-3 * floor)
    weights = 1 / (tones.variance + floor)

    error = tones.mean - dft(samples.mean)
    circulant, matched = inverse_dft(jnp.stack([weights * count**-0.5, scale(error, weights)]))
    problem = order[:most], circulant, excess, matched
    by_lag, rows = jax.lax.switch(choice, [partial(_solve, size=each) for each in sizes], *problem)
    found, diagonal = rows.at[:, ranks].get(mode="fill", fill_value=0)
    removed, by_tone = dft(jnp.stack([found, by_lag]))
    score = scale(error - removed, weights)

    # The diagonals of C⁻¹ and of Fᴴ·C⁻¹·F. They have one trace, which the quiet samples share out.
    on_tones = weights * jnp.maximum(1 - weights * by_tone.real * count**-0.5, 1e-4)
    on_burst = is_burst * jnp.maximum(diagonal.real, 1e-6) / excess
    elsewhere = jnp.maximum(on_tones.sum() - on_burst.sum(), on_tones.min()) / (count - size)
    on_samples, assumed = jnp.where(is_burst, on_burst, elsewhere), floor + is_burst * excess
    return (
        Belief(tones.mean - scale(score, 1 / on_tones), 1 / on_tones - tones.variance),
        Belief(samples.mean + scale(inverse_dft(score), 1 / on_samples), 1 / on_samples - assumed),
    )


def _solve(
    order: Array, circulant: Array, excess: Array, matched: Array, size: int
) -> tuple[Complex[Array, " time"], Complex[Array, "2 most"]]:
    """Σ's sum at each lag; and Σ·matched and diag(Σ·Bᴴ·W·B) on the first `size` in `order`.

    This is compiled once for each size, so it holds only what depends on that.
    """
    burst = order[:size]
    lags = (burst[:, None] - burst) % len(circulant)
    gram = circulant[lags]
    covariance = invert_covariance(gram + jnp.eye(size) / excess[burst])
    found = (covariance * matched[burst]).sum(axis=1)
    diagonal = (covariance * gram.conj()).sum(axis=1)
    by_lag = jnp.zeros_like(circulant).at[lags].add(covariance)
    return by_lag, jnp.pad(jnp.stack([found, diagonal]), ((0, 0), (0, len(order) - size)))
