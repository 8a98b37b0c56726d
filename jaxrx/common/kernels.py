"""Hints that make a loop of small steps fast on a CPU. They change no result.

XLA runs each operation of a loop's body as a task of its own, which costs more than a small step
does. It compiles a loop into one function only if the body touches under a kilobyte, and marks such
a loop with the attributes that are set here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array


def as_one_kernel(function: Callable[..., Array]) -> Callable[..., Array]:
    """`function`, loops and all, compiled whole. It may hold no FFT, sort or scatter."""
    return _marked(function, inlineable="false", xla_cpu_small_call="true")


def stored(function: Callable[..., Array]) -> Callable[..., Array]:
    """`function` with its arguments and result in memory, so that its neighbours vectorise."""
    return _marked(function, inlineable="false")


class _Parts(NamedTuple):
    real: Array
    imag: Array


def to_parts(tree: Any) -> Any:
    """`tree` with each complex array as two real ones, for a loop's carry.

    XLA interleaves the parts of a complex array, and every use then has to shuffle them.
    """
    return jax.tree.map(lambda x: _Parts(x.real, x.imag) if jnp.iscomplexobj(x) else x, tree)


def from_parts(tree: Any) -> Any:
    """The inverse of `to_parts`. Arithmetic that goes by parts never forms the complex arrays."""
    return jax.tree.map(
        lambda x: jax.lax.complex(*x) if isinstance(x, _Parts) else x,
        tree,
        is_leaf=lambda x: isinstance(x, _Parts),
    )


def _marked(function: Callable[..., Array], **attributes: str) -> Callable[..., Array]:
    return lambda *arguments: set_xla_metadata(jax.jit(function)(*arguments), **attributes)
