"""A receiver that is a user's function."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Complex, Float

from jaxrx.common.errors import InputError
from jaxrx.link import Link
from jaxrx.noise import GaussianMixture, Noise, NoiseModel
from jaxrx.noise.sensors import SensorNoise
from jaxrx.receivers.base import Receiver


class FunctionReceiver(Receiver):
    """Calls ``function(samples, link, noise)`` for the LLRs. `as_receiver` builds one.

    The arrays that the function holds, as an Equinox module or a `functools.partial` does, are the
    leaves `arrays`. The rest of it is static, so any JAX transformation takes the receiver.
    """

    arrays: Any
    rest: tuple[tuple[Any, ...], Any] = eqx.field(static=True)

    def __init__(self, function: Callable[..., Any], link: Link, noise: Any) -> None:
        self.name, self.link = name_of(function), link
        self.noise, self.noise_power = noise, noise.power
        if type(function) is functools.partial:
            function = jax.tree_util.Partial(function.func, *function.args, **function.keywords)
        self.arrays, rest = eqx.partition(function, eqx.is_array)
        leaves, structure = jax.tree.flatten(rest)
        self.rest = tuple(leaves), structure

    @property
    def function(self) -> Callable[..., Any]:
        """The function, with its arrays as they are now: after training, the learned ones."""
        return eqx.combine(self.arrays, jax.tree.unflatten(self.rest[1], self.rest[0]))

    def llr(self, samples: Complex[Array, "*batch frame_length"]) -> Float[Array, "*batch slots"]:
        return self.function(samples, self.link, self.noise)


def from_code(code: Any, link: Any, noise: Noise | None) -> Receiver:
    """The receiver that a user's function or subclass defines, untried."""
    if not isinstance(noise, NoiseModel | SensorNoise):
        noise = GaussianMixture([1], [1]).with_power(1 if noise is None else noise.power)
    if inspect.isclass(code) and issubclass(code, Receiver):
        try:
            return code.of(link, noise)
        except TypeError as error:
            raise InputError(
                f"cannot build {code.__name__} ({error}); give its fields defaults, or pass "
                f"{code.__name__}.of(link, noise, ...)"
            ) from error
    if inspect.isclass(code) or not callable(code):
        what = f"the class {code.__name__}" if inspect.isclass(code) else f"a {type(code).__name__}"
        raise InputError(f"expected a receiver, its name or a function, not {what}")
    try:
        inspect.signature(code).bind(None, None, None)
    except TypeError as error:
        raise InputError(
            f"the receiver {name_of(code)} must take the arguments (samples, link, noise): {error}"
        ) from None
    return FunctionReceiver(code, link.frame, noise)


def name_of(function: Any) -> str:
    """What a function, a partial or a callable object is called."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__).strip("<>")
