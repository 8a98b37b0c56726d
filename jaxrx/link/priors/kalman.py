"""A Kalman smoother for a vector of independent, alike Gaussian processes, in linear time.

Each is a damped oscillator driven by white noise, c″ + 2ζω·c′ + ω²·c = noise, with unit variance.
Its state (c, c′/ω) has the covariance I, and ω/2π is the rms width of its Doppler spectrum. At
ω = 0 it holds, and for a large ω it is new at each step.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxrx.link.priors.algebra import solve

_DAMPING = 0.55  # ζ; between the fits to a Gaussian spectrum and to Jakes's
_RINGING = (1 - _DAMPING**2) ** 0.5
_LEAST_STEP = 2e-6  # a step's variance, which keeps the information within float32

_product = partial(jnp.einsum, precision="highest")


def transition(angle: ArrayLike) -> Float[Array, "*shape 2 2"]:
    """The expected state after a time t, from the state before, for each `angle` ω·t ≥ 0."""
    angle = jnp.minimum(angle, 100.0)
    decay = jnp.exp(-_DAMPING * angle)
    cosine, sine = decay * jnp.cos(_RINGING * angle), decay * jnp.sin(_RINGING * angle) / _RINGING
    rows = [cosine + _DAMPING * sine, sine], [-sine, cosine - _DAMPING * sine]
    return jnp.stack([jnp.stack(row, axis=-1) for row in rows], axis=-2)


def autocorrelation(angle: ArrayLike) -> Float[Array, "*shape"]:
    """E[c(t)·c(0)*], for each `angle` ω·t."""
    return transition(jnp.abs(angle))[..., 0, 0]


def smooth(
    angles: Float[Array, " steps-1"],
    information: Complex[Array, "steps rank rank"],
    natural_mean: Complex[Array, "steps rank"],
) -> tuple[Complex[Array, "steps rank"], Complex[Array, "steps rank rank"]]:
    """The posterior mean and covariance of c at each step, from each step's likelihood.

    The process is the same backwards but for the sign of c′, so one filter runs both ways. It
    passes likelihoods in information form, which takes no difference of two large numbers.
    """
    rank = natural_mean.shape[-1]
    size, identity = 2 * rank, np.eye(2 * rank)
    # A likelihood is the matrix [information | natural mean] over the state.
    own = jnp.concatenate([information, 0 * information, natural_mean[..., None]], axis=-1)
    own = jnp.concatenate([own, 0 * own], axis=-2)

    def times(matrix: Array, factor: Array | np.ndarray) -> Array:
        """matrix·(factor ⊗ I), with any further columns dropped."""
        left, right = matrix[:, :rank], matrix[:, rank:size]
        return jnp.concatenate([left * a + right * b for a, b in factor.T], axis=-1)

    def step(message: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        likelihood, move = message + now[0], now[1]
        noise = (1 + _LEAST_STEP) * np.eye(2) - _product("ij,kj->ik", move, move)
        passed = times(solve(times(likelihood, noise) + identity, likelihood).T, move).T
        return jnp.concatenate([times(passed, move), passed[:, size:]], axis=-1), message

    def one_way(likelihoods: Array, angles: Array) -> Array:
        moves = transition(jnp.append(angles, 0))
        return jax.lax.scan(step, jnp.zeros_like(own[0]), (likelihoods, moves))[1]

    past, future = jax.vmap(one_way)(jnp.stack([own, own[::-1]]), jnp.stack([angles, angles[::-1]]))
    signs = np.repeat([1.0, -1.0], rank)
    total = own + past * np.outer(signs, np.append(signs, 1)) + future[::-1]
    wanted = jnp.concatenate([0 * own[..., :rank] + identity[:, :rank], total[..., size:]], axis=-1)
    solved = jax.vmap(solve)(identity + total[..., :size], wanted)[:, :rank]
    return solved[..., rank], solved[..., :rank]
