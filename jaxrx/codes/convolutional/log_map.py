"""BCJR in logarithms. It is slower than in probabilities, and its derivatives are always finite."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrx.codes.convolutional.trellis import Trellis

_CERTAIN = 80.0  # nats: as in probabilities, a path that is this far behind is lost


def posterior_in_logarithms(
    trellis: Trellis, known: Float[Array, "outputs+1 steps"]
) -> Float[Array, "outputs+1 steps"]:
    """The posterior LLRs of each step's outputs and input, from their `known` LLRs.

    The register starts at zero and may end anywhere.
    """
    is_one = trellis.branches()  # [bit, oldest bit of the state, input, the bits between]
    members = np.stack([~is_one, is_one]).reshape(2, len(is_one), -1).astype(known.dtype)

    def branches(llr: Array) -> Array:
        costs = (
            jnp.where(is_one, llr[:, None, None, None], 0) - llr.clip(max=0)[:, None, None, None]
        )
        return -costs.sum(axis=0)

    def backward(beta: Array, llr: Array) -> tuple[Array, Array]:
        paths = branches(llr) + beta
        return _normalised(jnp.logaddexp(paths[:, 0], paths[:, 1])).reshape(-1, 2).T, beta

    def forward(alpha: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        beta, llr = now
        paths = branches(llr) + alpha[:, None]
        weights = jnp.exp(_normalised(paths + beta)).ravel()
        zero, one = jnp.log(jnp.matmul(members, weights, precision="highest"))
        return _normalised(jnp.logaddexp(paths[0], paths[1])).T.reshape(2, -1), zero - one

    by_step = known.clip(-_CERTAIN, _CERTAIN).T
    anywhere = jnp.zeros_like(known, shape=is_one.shape[2:])
    at_zero = anywhere - _CERTAIN * np.indices(anywhere.shape).any(axis=0).astype(known.dtype)
    backward, forward = (jax.checkpoint(step, prevent_cse=False) for step in (backward, forward))
    _, betas = jax.lax.scan(backward, anywhere, by_step, reverse=True)
    return jax.lax.scan(forward, at_zero, (betas, by_step))[1].T


def _normalised(logs: Array) -> Array:
    """From 0 down to a floor. The offset cancels in every LLR, so it needs no gradient."""
    return jnp.maximum(logs - jax.lax.stop_gradient(logs.max()), -_CERTAIN)
