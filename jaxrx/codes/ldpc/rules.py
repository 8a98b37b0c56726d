"""What a check tells its bits: the sum-product and the normalised min-sum rule.

A rule keeps messages in whichever form makes it fast, and converts from and to LLRs.
A belief above the rule's `undecided` favours 0, and one below it favours 1.

A check's `update` takes all its edges at once. The layered kernel takes them one by one: it
`exclude`s the old message from a belief, makes a `term` of that, and `accumulate`s the terms. From
their summary and an edge's own term comes its `message`, which it `include`s if that `fits`.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrx.common.numerics import total

Tiles = Float[Array, "tiles degree tile"]
Summary = tuple[Any, ...]  # of the terms of some checks

CERTAIN = 1e6  # the LLR in place of infinity: more than the checks of a bit can outvote
UNROLLED_DEGREE = 40  # above it, one operation per edge of a node would take too long to compile


class SumProduct:
    """Exact belief propagation, with no logarithm or tanh per edge.

    A check's message is the ratio P(1) / P(0) and a bit's belief the ratio P(0) / P(1), so their
    product is the belief with that message left out.
    """

    undecided = 1.0
    empty_summary = (1.0,)  # the product of the terms
    largest_layered_input, largest_layered_belief = 40.0, 69.0  # LLRs; float32 ends at e^88
    _CERTAINTY = 1 - 2.0**-23  # keeps a message within 2^±24, an LLR of ±16.6
    _LEAST_TERM = 1e-12  # in place of zero, so that it can be divided out
    _MESSAGE = 17.0  # a bound on those that the caller passes in
    _FACTORS = 4  # this many messages can be multiplied in float32
    _BELIEF = 60.0  # the largest LLR whose ratio, times a message, is finite

    def from_llr(self, llr: Array) -> Array:
        """Messages in this rule's form."""
        return jnp.exp(-jnp.clip(llr, -self._MESSAGE, self._MESSAGE))

    def to_llr(self, messages: Array) -> Array:
        """The inverse of `from_llr`."""
        return -jnp.log(messages)

    def add(self, messages: Sequence[Array]) -> Array:
        """The sum of the messages' LLRs."""
        return total(
            self.to_llr(reduce(jnp.multiply, messages[start : start + self._FACTORS]))
            for start in range(0, len(messages), self._FACTORS)
        )

    def belief(self, posterior: Array) -> Array:
        """A bit's posterior LLR in the form that `update` takes."""
        return jnp.exp(jnp.clip(posterior, -self._BELIEF, self._BELIEF))

    def update(self, beliefs: Tiles, messages: Tiles) -> Tiles:
        """New messages, from tanh(L/2) = Π tanh(Lⱼ/2) over the check's other bits."""
        tanh = 1 - 2 / (1 + beliefs * messages)
        product = self._CERTAINTY * _combine_others(jnp.multiply, 1.0, tanh)
        return (1 - product) / (1 + product)

    to_belief, from_belief = staticmethod(jnp.exp), staticmethod(jnp.log)
    exclude, include = staticmethod(jnp.multiply), staticmethod(jnp.divide)

    def term(self, incoming: Array) -> Array:
        """tanh(L/2)."""
        tanh = 1 - 2 / (1 + incoming)
        return jnp.where(tanh == 0, self._LEAST_TERM, tanh)

    def accumulate(self, summary: Summary, term: Array) -> Summary:
        """With one more term."""
        return (summary[0] * term,)

    def message(self, summary: Summary, term: Array) -> Array:
        """As `update`, with the edge's own `term` divided out."""
        product = self._CERTAINTY * summary[0]
        return (term - product) / (term + product)

    def odd(self, summary: Summary) -> Array:
        """The probability that the check is odd."""
        return (1 - summary[0]) / 2

    def fits(self, incoming: Array, message: Array) -> Array:
        """Whether the two make a belief within `largest_layered_belief`."""
        bound = math.exp(self.largest_layered_belief)
        return (incoming < bound * message) & (incoming > 1 / bound * message)


class MinSum:
    """The least reliable of the other bits sets the size of a message. All values are LLRs."""

    undecided = 0.0
    _NORMALISATION = 0.75
    _LARGEST = 1e4
    empty_summary = (
        _LARGEST,
        _LARGEST,
    )  # the least size with the sign of all, and the second least
    largest_layered_input, largest_layered_belief = 1e4, 1e5

    def from_llr(self, llr: Array) -> Array:
        """Messages in this rule's form."""
        return llr

    to_llr = belief = to_belief = from_belief = term = from_llr
    exclude, include = staticmethod(jnp.subtract), staticmethod(jnp.add)

    def add(self, messages: Sequence[Array]) -> Array:
        """The sum of the messages' LLRs."""
        return total(messages)

    def update(self, beliefs: Tiles, messages: Tiles) -> Tiles:
        """New messages, L = 0.75 · Π sign Lⱼ · min |Lⱼ| over the check's other bits."""
        incoming = beliefs - messages
        size = _combine_others(jnp.minimum, self._LARGEST, jnp.abs(incoming))
        sign = _combine_others(jnp.multiply, 1.0, jnp.where(incoming < 0, -1.0, 1.0))
        return self._NORMALISATION * sign * size

    def accumulate(self, summary: Summary, term: Array) -> Summary:
        """With one more term. A size of zero may lose its sign, so sizes stay above it."""
        least, size = abs(summary[0]), jnp.maximum(abs(term), 1e-30)
        signed = jnp.where((summary[0] < 0) != (term < 0), -1, 1) * jnp.minimum(least, size)
        return signed, jnp.minimum(summary[1], jnp.maximum(least, size))

    def message(self, summary: Summary, term: Array) -> Array:
        """As `update`, with the edge's own `term` left out."""
        size = jnp.where(abs(term) <= abs(summary[0]), summary[1], abs(summary[0]))
        return self._NORMALISATION * jnp.where((summary[0] < 0) != (term < 0), -size, size)

    def odd(self, summary: Summary) -> Array:
        """The probability that the check is odd."""
        return jax.nn.sigmoid(-summary[0])

    def fits(self, incoming: Array, message: Array) -> Array:
        """Whether the two make a belief within `largest_layered_belief`."""
        return abs(incoming + message) < self.largest_layered_belief


Rule = SumProduct | MinSum
RULES: dict[str, Rule] = {"sum-product": SumProduct(), "min-sum": MinSum()}


def _combine_others(
    combine: Callable[[Array, Array], Array], neutral: float, values: Tiles
) -> Tiles:
    """For each edge, the values on the other edges of its check, combined.

    The direct form takes degree² operations, but XLA makes it one vectorised loop. Unlike a
    division of the full product, it is exact, with its gradient, where a value is zero.
    """
    degree = values.shape[1]
    if degree <= UNROLLED_DEGREE:
        slots = jnp.arange(degree)[:, None]
        return reduce(
            combine, (jnp.where(slots == j, neutral, values[:, j : j + 1]) for j in range(degree))
        )
    padded = jnp.pad(values, [(0, 0), (1, 1), (0, 0)], constant_values=neutral)
    before = jax.lax.associative_scan(combine, padded[:, :-2], axis=1)
    after = jax.lax.associative_scan(combine, padded[:, 2:], axis=1, reverse=True)
    return combine(before, after)
