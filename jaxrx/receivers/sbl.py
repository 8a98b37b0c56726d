"""Sparse Bayesian learning of the impulses from the null and pilot tones."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from jaxrx.common.inversion import invert_covariance
from jaxrx.common.limits import MAX_DENSE_SIZE, check_size
from jaxrx.common.numerics import dft, inverse_dft, scale, squared_magnitude
from jaxrx.inference.observation import Belief, Observation
from jaxrx.receivers.baselines import Canceller

_ITERATIONS = 20  # the error rate has levelled out by then
_FLOOR = 2.0  # times the background; at 1, spare variances go to fitting the background itself
_BATCH_OPERATIONS = 2**23


class SBLReceiver(Canceller):
    """Learns a variance γ for every time sample by EM, and cancels the impulses' posterior mean.

    With A the rows of F at the M known tones and z those tones, an iteration costs O(M³):

        C = R + A·Γ·Aᴴ      μ = Γ·Aᴴ·C⁻¹·z      Σ = Γ − Γ·Aᴴ·C⁻¹·A·Γ      γ ← |μ|² + diag Σ

    R is the covariance of all else on those tones: a floor set by the model's background, and the
    fading channel under the pilots. EM is slow to shrink a variance, so such a step is taken twice.
    """

    def __check_init__(self) -> None:
        check_size("for sbl, the number of null and pilot tones", self._known, MAX_DENSE_SIZE, 0)

    @property
    def batch_size(self) -> int:
        """Few frames, since the symbols are solved one by one and each takes long."""
        work = self.link.symbols_per_frame * self._known**3
        return min(super().batch_size, 1 + _BATCH_OPERATIONS // max(work, 1))

    @property
    def _known(self) -> int:
        return self.link.tones - self.link.grid.data_tones

    def _impulses(self, observation: Observation) -> Belief:
        if self._known == 0:
            return observation.unknown_impulses()
        grid, shape = observation.grid, observation.tones.shape
        start = jnp.full(grid.tones, observation.noise.impulse_power)

        def solve(symbol: tuple[Array, Array]) -> tuple[Array, Array]:
            row, tones = symbol
            known = _known_tones(observation.row(row), tones, self._known)
            return learn_impulses(*known, start, _ITERATIONS)

        rows = jnp.broadcast_to(jnp.arange(grid.symbols), shape[:-1]).ravel()
        mean, variance = jax.lax.map(solve, (rows, observation.tones.reshape(-1, grid.tones)))
        return Belief(dft(mean.reshape(shape)), variance.reshape(shape).mean(-1, keepdims=True))


def learn_impulses(
    tones: Complex[Array, " known"],
    bins: Integer[Array, " known"],
    covariance: Complex[Array, "known known"],
    start: Float[Array, " time"],
    iterations: int,
) -> tuple[Complex[Array, " time"], Float[Array, " time"]]:
    """One OFDM symbol's μ and diag Σ.

    A·Γ·Aᴴ depends only on the distance between two tones, so it is read off the DFT of γ. In the
    same way diag(Aᴴ·C⁻¹·A) is the inverse DFT of C⁻¹ summed by distance.
    """
    size = len(start)
    distance = (bins[:, None] - bins) % size
    zeros = jnp.zeros(size, tones.dtype)

    def improve(prior: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        inverse = invert_covariance(covariance + (jnp.fft.fft(prior) / size)[distance])
        score = inverse_dft(zeros.at[bins].set(jnp.matmul(inverse, tones, precision="highest")))
        precision = jnp.fft.ifft(zeros.at[distance].add(inverse)).real
        unresolved = jnp.clip(1 - prior * precision, 0, 1)
        growth = prior * squared_magnitude(score) + unresolved
        return prior * growth * jnp.minimum(growth, 1), (scale(score, prior), prior * unresolved)

    _, (means, variances) = jax.lax.scan(improve, start, length=iterations)
    return means[-1], variances[-1]


def _known_tones(
    observation: Observation, tones: Complex[Array, " tones"], count: int
) -> tuple[Complex[Array, " known"], Integer[Array, " known"], Complex[Array, "known known"]]:
    """One OFDM symbol's z, less the pilots if the channel is known; its bins; and R.

    A training symbol gives as many tones as the others have, the nulls first.
    """
    grid, channel = observation.grid, observation.channel
    bins = jnp.argsort(2 * grid.is_data + ~grid.is_null)[:count]
    pilots = jnp.asarray(grid.known_symbols)
    background = jnp.diag(jnp.broadcast_to(_FLOOR * observation.background, grid.tones)[bins])
    residual = tones - pilots * channel.response(grid.tones)
    if channel.is_known:
        return residual[bins], bins, background.astype(tones.dtype)
    fading = jnp.asarray(np.fft.fft(observation.fading, grid.tones))[bins[:, None] - bins]
    return residual[bins], bins, background + fading * jnp.outer(pilots[bins], pilots[bins].conj())
