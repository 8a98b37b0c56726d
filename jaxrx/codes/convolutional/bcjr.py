"""The BCJR algorithm: forward-backward on a trellis, in probabilities."""

from functools import partial, reduce
from operator import mul
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array, ArrayLike, Float, Int

from jaxrx.codes.convolutional.log_map import posterior_in_logarithms
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.common.devices import by_code_path
from jaxrx.common.kernels import as_one_kernel, stored
from jaxrx.common.numerics import total

# The states' weights stay between a floor and a ceiling whose squares fit in float32. A path is
# lost only once it is 80 nats behind, which no three coded bits can bring about.
LARGEST_LLR = 25.0
_CEILING, _FLOOR, _TINY = 1e17, 1e-18, 1e-37

Weights = Float[Array, "2 butterflies"]
Odds = Float[Array, "2 outputs+1"]  # in proportion to P(0) and P(1) of a step's outputs and input


@partial(jax.jit, static_argnums=0)
def bcjr(
    trellis: Trellis,
    llr: Float[Array, "*batch steps outputs"],
    prior: Float[Array, "*#batch steps"] | None = None,
    used_steps: Int[ArrayLike, "*#batch"] | None = None,
) -> tuple[Float[Array, "*batch steps outputs"], Float[Array, "*batch steps"]]:
    """The extrinsic LLRs of the coded bits, and the posterior LLRs of the inputs.

    The register starts at zero and may end anywhere: a tail is inputs whose `prior` LLR is
    infinite. A punctured bit has an `llr` of zero, and none counts for more than `LARGEST_LLR`.
    Steps from `used_steps` on are not read, take almost no time and give zeros.
    """
    *batch, steps, _ = llr.shape
    llr = jnp.clip(llr.astype(jnp.result_type(llr, jnp.float32)), -LARGEST_LLR, LARGEST_LLR)
    prior = jnp.broadcast_to(0 if prior is None else prior, (*batch, steps))
    count = jnp.broadcast_to(steps if used_steps is None else used_steps, batch)
    count = jnp.clip(count, 0, steps).astype(jnp.int32)
    used = (jnp.arange(steps) < count[..., None])[..., None, :]
    given = [llr.mT, prior[..., None, :].astype(llr.dtype)]  # the steps last, to vectorise
    known = jnp.where(used, jnp.concatenate(given, axis=-2), 0)
    decode = partial(_posterior, trellis)
    for _ in batch:
        decode = jax.vmap(decode)
    posterior = jnp.where(used, decode(known, count), 0)
    return (posterior - known)[..., :-1, :].mT, posterior[..., -1, :]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _posterior(trellis: Trellis, known: Float[Array, "outputs+1 steps"], count: Array) -> Array:
    """The posterior LLRs of one codeword's outputs and inputs.

    Under `vmap`, a CPU takes the codewords in turn, and an accelerator together, as far as the
    longest of them goes.
    """
    odds = jax.nn.sigmoid(known * np.array([1, -1], np.int8)[:, None, None])
    recursions = partial(_marginals, trellis)
    marginals = by_code_path(
        odds,
        count,
        cpu=sequential_vmap(as_one_kernel(recursions)),
        accelerator=lambda odds, count: recursions(odds, _longest(count)),
    )
    logs = jnp.log(marginals + _TINY)
    return logs[0] - logs[1]


@_posterior.defjvp
def _posterior_jvp(trellis: Trellis, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Differentiate in logarithms: the derivative by an unlikely path's weight overflows.

    Unused steps, at even odds, tell nothing.
    """
    in_logarithms = jax.checkpoint(partial(posterior_in_logarithms, trellis))
    return jax.jvp(in_logarithms, primals[:1], tangents[:1])


@custom_vmap
def _longest(count: Array) -> Array:
    """Under `vmap`, the largest count of the batch."""
    return count


_longest.def_vmap(lambda _size, _batched, counts: (_longest(counts.max(initial=0)), False))


def _marginals(trellis: Trellis, odds: Float[Array, "2 outputs+1 steps"], count: Array) -> Array:
    """The posterior `Odds` of the first `count` steps."""
    steps = _Recursions(trellis)
    first, last = steps.ends(odds)
    read = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    write = partial(jax.lax.dynamic_update_index_in_dim, allow_negative_indices=False)

    def backward(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (beta, betas), step = carry, count - 1 - done
        return steps.backward(beta, read(odds, step, 2)), write(betas, beta, step, 0)

    def forward(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        alpha, posterior = steps.forward(carry[0], read(betas, step), read(odds, step, 2))
        return alpha, write(carry[1], posterior, step, 2)

    room = jnp.zeros_like(odds, shape=(odds.shape[-1], *last.shape))
    _, betas = jax.lax.fori_loop(0, count, backward, (last, room))
    return jax.lax.fori_loop(0, count, forward, (first, jnp.zeros_like(odds)))[1]


class _Recursions:
    """The two recursions, as butterflies.

    α is laid out by the states' oldest bit and β by their newest, so that each multiplies the
    branches as it is, and a transposition takes the place of a gather.
    """

    def __init__(self, trellis: Trellis) -> None:
        self.bits = trellis.branches()
        ones = self.bits.reshape(len(self.bits), -1)
        self.members = np.concatenate([~ones, ones]).astype(np.float32)

    def ends(self, like: Array) -> tuple[Weights, Weights]:
        """α before the first step, and β after the last."""
        ones = jnp.ones_like(like, shape=self.bits.shape[2:])
        return ones * np.where(np.indices(ones.shape).any(axis=0), _FLOOR, _CEILING), ones

    def backward(self, beta: Weights, odds: Odds) -> Weights:
        """β a step earlier."""
        paths = self._branches(odds) * self._rescaled(beta)
        earlier = paths[:, 0] + paths[:, 1] + _FLOOR
        return stored(lambda weights: weights.reshape(-1, 2).T.ravel())(earlier).reshape(2, -1)

    def forward(self, alpha: Weights, beta: Weights, odds: Odds) -> tuple[Weights, Odds]:
        """α a step later, and the step's posterior, given the β that follows it."""
        paths = stored(jnp.asarray)(self._branches(odds) * self._rescaled(alpha)[:, None])
        later = stored(lambda weights: weights.T.reshape(2, -1))(paths[0] + paths[1] + _FLOOR)
        posterior = jnp.matmul(self.members, (paths * beta).ravel(), precision="highest")
        return later, posterior.reshape(odds.shape)

    def _branches(self, odds: Odds) -> Float[Array, "2 2 butterflies"]:
        factors = (jnp.where(bit, odds[1, n], odds[0, n]) for n, bit in enumerate(self.bits))
        return reduce(mul, factors)

    def _rescaled(self, weights: Weights) -> Weights:
        """The scale cancels in every LLR, so it needs no gradient."""
        flat = jax.lax.stop_gradient(weights).ravel()
        lanes = total(jnp.split(flat, max(len(flat) // 8, 1)))
        return weights * (_CEILING / lanes.sum())
