"""Belief propagation on an LDPC code."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrx.codes.code import LDPCCode


class Decoding(eqx.Module):
    """What a decoder found."""

    extrinsic: Array
    posterior: Array
    messages: Array
    satisfied: Array
    iterations: Array


class LDPCDecoder(eqx.Module):
    """A soft-in soft-out decoder."""

    iterations: int = eqx.field(static=True, default=50)
    rule: str = eqx.field(static=True, default="sum-product", kw_only=True)
    early_stop: bool = eqx.field(static=True, default=True, kw_only=True)

    def init(self, code: LDPCCode, batch_shape: tuple[int, ...] = ()) -> Array:
        """The messages of a decoder that knows nothing."""
        return jnp.zeros((*batch_shape, len(code.bits)))

    @jax.jit
    def __call__(self, code: LDPCCode, llr: Array, messages: Array | None = None) -> Decoding:
        """Decode."""
        batch = llr.shape[:-1]
        llr = jnp.clip(llr, -60, 60)
        messages = self.init(code, batch) if messages is None else messages

        def gathered(messages: Array) -> Array:
            return jnp.zeros_like(llr).at[..., code.bits].add(messages)

        def per_check(values: Array) -> Array:
            zeros = jnp.zeros((*batch, code.check_count), values.dtype)
            return zeros.at[..., code.checks].add(values)

        def phi(size: Array) -> Array:
            return jnp.log1p(2 / jnp.expm1(jnp.clip(size, 1e-6, 16)))

        def step(_: int, messages: Array) -> Array:
            incoming = (llr + gathered(messages))[..., code.bits] - messages
            size, negative = phi(abs(incoming)), (incoming < 0).astype(int)
            sign = 1 - 2 * ((per_check(negative)[..., code.checks] - negative) % 2)
            return sign * phi(per_check(size)[..., code.checks] - size)

        messages = jax.lax.fori_loop(0, self.iterations, jax.checkpoint(step), messages)
        extrinsic = gathered(messages)
        posterior = llr + extrinsic
        satisfied = (per_check((posterior < 0)[..., code.bits].astype(int)) % 2 == 0).all(-1)
        return Decoding(extrinsic, posterior, messages, satisfied, jnp.full(batch, self.iterations))
