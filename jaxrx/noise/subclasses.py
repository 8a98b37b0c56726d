"""What a user's subclass of a noise model adds to it."""

import dataclasses
from typing import Any

import jax

from jaxrx.common.errors import InputError
from jaxrx.noise.source import Noise


def added_leaves(noise: Noise) -> list[Any]:
    """The leaves of the fields that the user declared."""
    ours = {field.name for field in dataclasses.fields(_our_class(noise))}
    added = [field.name for field in dataclasses.fields(noise) if field.name not in ours]
    return jax.tree.leaves([getattr(noise, name) for name in added])


def overrides(noise: Noise, method: str) -> bool:
    """Whether the user wrote this `method`."""
    return getattr(type(noise), method) is not getattr(_our_class(noise), method)


def has_own_prior(noise: Noise) -> bool:
    """Whether the model's states and variances tell only a part of how it denoises."""
    return bool(added_leaves(noise)) or overrides(noise, "denoise")


def refuse_own_prior(noise: Noise, action: str, remedy: str) -> None:
    """For an `action` that knows only states and variances, and would lose the rest."""
    if has_own_prior(noise):
        raise InputError(f"cannot {action} {type(noise).__name__}, a prior of your own; {remedy}")


def _our_class(noise: Noise) -> type[Noise]:
    bases = (base for base in type(noise).__mro__ if issubclass(base, Noise))
    return next(base for base in bases if base.__module__.startswith("jaxrx."))
