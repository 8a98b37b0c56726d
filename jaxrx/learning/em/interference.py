"""The M-step of narrowband interference, for a quiet recording and for received frames alike."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrx.inference.levels import Levels, outlier_chain
from jaxrx.noise import Interference

LEVELS = 6
_LEAST_RATIO = 2.0  # between neighbouring variances; those that merged would never part again
_STEADYING = 3.0  # observations that agree with a variance as it is
_LEAST_PAIRS = 0.1


def initial_interference(top: float, tones: int) -> Interference:
    """A `ladder` in a chain that seldom jumps, and seldom far."""
    rank = np.arange(LEVELS)
    jumps = abs(rank - rank[:, None])
    pairs = np.exp(-4.0 * (jumps > 0) - jumps - (rank + rank[:, None]) / 2)
    return Interference(ladder(top), pairs / pairs.sum(axis=1, keepdims=True), tones=tones)


def ladder(top: ArrayLike) -> Float[Array, " levels"]:
    """Levels that multiply a tone's variance by equal ratios, up to `top`."""
    return jnp.expm1(jnp.log(jnp.maximum(top, _LEAST_RATIO**LEVELS)) * np.linspace(0, 1, LEVELS))


def improve_interference(
    old: Interference, levels: Levels, weights: Float[ArrayLike, "*#batch"], background: Array
) -> Interference:
    """The interference over a new `background`, from OFDM symbols of these `weights`."""
    shares, moves = outlier_chain(old, old.tones)
    slopes = jax.grad(lambda moves: (levels.log_evidence(shares, moves) * weights).sum())(moves)
    counts = (slopes * moves)[:-1, :-1]
    posterior = levels.weights * jnp.asarray(weights)[..., None]
    rows = (posterior, levels.variances * levels.inverses, levels.energies * levels.inverses)
    factors = scoring_step(*(each.reshape(len(each), -1) for each in rows))
    variances = (levels.variances.reshape(len(factors), -1)[:, 0] * factors)[:-1]
    return old.with_pairs(apart(variances / background), counts + _LEAST_PAIRS)


def scoring_step(posterior: Array, reach: Array, misfit: Array) -> Array:
    """The factor on a variance by Fisher's scoring, from observations along the last axis.

    `reach` is that variance's share of an observation's, and `misfit` is |e|² over the latter.
    """
    slope = (posterior * reach * (misfit - 1)).sum(axis=-1)
    return jnp.clip(1 + slope / ((posterior * reach**2).sum(axis=-1) + _STEADYING), 0.5, 2)


def apart(added: Float[Array, " states"]) -> Float[Array, " states"]:
    """Variances in multiples of the background: zero, and then from 1 on in clear steps."""
    ladder = _LEAST_RATIO ** np.arange(len(added) - 1)
    return jnp.append(0, jax.lax.cummax(jnp.maximum(added[1:], 1) / ladder) * ladder)
