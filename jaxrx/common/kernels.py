"""Hints that make a loop of small steps fast on a CPU. They change no result.

XLA runs each operation of a loop's body as a task of its own, which costs more than a small step
does. It compiles a loop into one function only if the body touches under a kilobyte, and marks such
a loop with the attributes that are set here. They are left out of any program for another
device, and of the accelerator's code path.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxrx.common.devices import is_cpu_path


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, compiled whole. It must use every argument, and no FFT, sort or scatter."""
    return _marked(function, inlineable="false", xla_cpu_small_call="true")


def stored(function: Callable[..., Any]) -> Callable[..., Any]:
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


def _marked(function: Callable[..., Any], **attributes: str) -> Callable[..., Any]:
    mark = partial(_mark.bind, attributes=tuple(attributes.items()))

    def call(*arguments: Any) -> Any:
        if not is_cpu_path():
            return function(*arguments)
        return jax.tree.map(mark, jax.jit(function)(*arguments))

    return call


def _lower_mark(context: Any, value: Any, *, attributes: tuple[tuple[str, str], ...]) -> Any:
    if tuple(context.module_context.platforms) != ("cpu",):
        return [value]
    attach = partial(set_xla_metadata, **dict(attributes))
    return mlir.lower_fun(attach, multiple_results=False)(context, value)


# The identity. Only when a program is lowered is it known which device it is for.
_mark = Primitive("cpu_attributes")
_mark.def_impl(lambda value, attributes: value)
_mark.def_abstract_eval(lambda value, attributes: value)
batching.defvectorized(_mark)
ad.deflinear2(_mark, lambda cotangent, _, attributes: (cotangent,))
mlir.register_lowering(_mark, _lower_mark, cacheable=False)
