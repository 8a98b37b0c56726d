"""What a user's subclass of a noise model adds to it."""

import dataclasses
from typing import Any

import jax

from jaxrx.common.errors import InputError
from jaxrx.noise.models import NoiseModel


def added_leaves(noise: NoiseModel) -> list[Any]:
    """The leaves of the fields that the user declared."""
    ours = {field.name for field in dataclasses.fields(_our_class(noise))}
    added = [field.name for field in dataclasses.fields(noise) if field.name not in ours]
    return jax.tree.leaves([getattr(noise, name) for name in added])


def refuse_own_prior(noise: NoiseModel, action: str, remedy: str) -> None:
    """For an `action` that knows only states and variances, and would lose the rest."""
    if added_leaves(noise) or type(noise).denoise is not _our_class(noise).denoise:
        raise InputError(f"cannot {action} {type(noise).__name__}, a prior of your own; {remedy}")


def _our_class(noise: NoiseModel) -> type[NoiseModel]:
    bases = (base for base in type(noise).__mro__ if issubclass(base, NoiseModel))
    return next(base for base in bases if base.__module__.startswith("jaxrx."))
