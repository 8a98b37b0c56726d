"""Narrowband interference whose level varies, on top of a noise model's impulses."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TONES, check_size
from jaxrx.common.numerics import inverse_dft, scale
from jaxrx.common.sampling import to_complex_normal, uniform_rows
from jaxrx.noise import checks, markov

_LEAST_SHARE = 1e-12  # of a pair of levels, so that each has a logarithm
_LEAST_STEP = 1e-7  # between equal levels, relative to them
_HOLD = 8  # in a simulation, a draw of the levels lasts for this many DFTs


class Interference(eqx.Module):
    """Gaussian noise with a level for each tone, in a Markov chain along frequency.

    Frequency has no direction, so a chain that differs from its reverse is averaged with it.

    Args:
        levels: The variances that it adds to a tone, in multiples of the background's. They start
            with 0 and ascend.
        transition: ``transition[i][j]`` is the probability that the neighbour of a tone at level i
            is at level j.
        tones: The size of the DFT for which these hold. A link of any size can use them.

    Raises:
        InputError: If the levels do not ascend from 0, or a row does not sum to 1.

    >>> hum = Interference([0, 1000], [[0.99, 0.01], [0.09, 0.91]])
    >>> round(float(hum.power))
    100
    """

    log_steps: Float[Array, " steps"]
    logits: Float[Array, "levels levels"]  # of a pair of neighbours
    tones: int = eqx.field(static=True)

    def __init__(
        self,
        levels: ArrayLike | Sequence[Any],
        transition: ArrayLike | Sequence[Any],
        *,
        tones: int = 256,
    ) -> None:
        if not isinstance(tones, Integral):
            raise InputError(f"the interference's tones must be a whole number, not {tones!r}")
        check_size("the interference's number of tones", tones, MAX_TONES, least=2)
        values = checks.levels(levels)
        moves = checks.distribution(
            "the interference's transition", transition, values.shape * 2, "levels"
        )
        self.log_steps, self.logits = _leaves(values, _pairs(moves))
        self.tones = int(tones)

    def with_pairs(self, levels: Float[Array, " levels"], pairs: Array) -> Self:
        """The same chain with other parameters, which may be traced.

        Args:
            levels: As for the class, of shape ``(levels,)``.
            pairs: How often neighbouring tones are at levels i and j, up to a factor, of shape
                ``(levels, levels)``.

        Returns:
            Interference for the same number of tones.
        """
        return eqx.tree_at(lambda old: (old.log_steps, old.logits), self, _leaves(levels, pairs))

    @property
    def levels(self) -> Float[Array, " levels"]:
        """What each level adds to a tone's variance, over the background's; the first is zero."""
        return jnp.append(0, jnp.cumsum(jnp.exp(self.log_steps)))

    @property
    def pairs(self) -> Float[Array, "levels levels"]:
        """The probability that two neighbouring tones are at levels i and j."""
        shares = jax.nn.softmax(self.logits, axis=(0, 1))
        return jnp.maximum((shares + shares.T) / 2, _LEAST_SHARE)

    @property
    def probabilities(self) -> Float[Array, " levels"]:
        """The share of the tones that is at each level."""
        return self.pairs.sum(axis=1)

    @property
    def transition(self) -> Float[Array, "levels levels"]:
        """T[i, j] = P(the next tone's level = j | this tone's = i)."""
        return self.pairs / self.probabilities[:, None]

    @property
    def power(self) -> Float[Array, ""]:
        """The mean power, over the background's."""
        return (self.probabilities * self.levels).sum()

    def transition_for(self, tones: int) -> Float[Array, "levels levels"]:
        """The transition matrix for a DFT of so many `tones`; a burst keeps its bandwidth."""
        whole, share = divmod(self.tones / tones, 1)
        step = (1 - share) * jnp.eye(len(self.logits)) + share * self.transition
        return jnp.linalg.matrix_power(self.transition, int(whole)) @ step

    def sample(self, key: PRNGKeyArray, length: int) -> Complex[Array, " length"]:
        """Samples of the interference alone, for a background of unit variance.

        Each draw of the levels colours a stretch of several DFTs' length, and fades into the next.
        The stretches start anywhere, so the interference leaks in a receiver's DFT as a real one's.

        Args:
            key: The JAX key that decides them.
            length: Their number.

        Returns:
            Complex baseband samples, of shape ``(length,)``.
        """
        hop = _HOLD * self.tones
        count = math.ceil(length / hop) + 2
        uniform = uniform_rows(key, 1, count * (4 * hop + self.tones) + 1)[0]
        offset, rows = (uniform[0] * hop).astype(int), uniform[1:].reshape(count, -1)
        walk = jax.vmap(markov.walk, (0, None, None))
        path = walk(rows[:, : self.tones], self.probabilities, self.transition)
        powers = jnp.fft.ifftshift(jnp.repeat(self.levels[path], 2 * _HOLD, axis=-1), axes=-1)
        white = to_complex_normal(jnp.stack(jnp.split(rows[:, self.tones :], 2, axis=-1)))
        fade = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
        stretches = scale(inverse_dft(scale(white, jnp.sqrt(powers))), fade)
        joined = (stretches[:-1, hop:] + stretches[1:, :hop]).ravel()
        return jax.lax.dynamic_slice_in_dim(joined, offset, length)


@jax.jit
def _pairs(transition: Array) -> Array:
    transition = jnp.maximum(transition, _LEAST_SHARE)
    return markov.stationary(transition)[:, None] * transition


@jax.jit
def _leaves(levels: Array, pairs: Array) -> tuple[Array, Array]:
    steps = jnp.maximum(jnp.diff(levels), _LEAST_STEP * levels[1:])
    return jnp.log(steps), jnp.log(jnp.maximum((pairs + pairs.T) / pairs.sum() / 2, _LEAST_SHARE))
