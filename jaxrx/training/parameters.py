"""A receiver's learnable values as one vector of offsets from where they start.

The offsets are in logarithms and logits, so they do not depend on the samples' units. What is not
learned keeps an offset of zero, and so every choice of what to learn shares one compiled gradient.
"""

from collections.abc import Callable, Iterable
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.noise import NoiseModel, PeriodicNoise
from jaxrx.noise.subclasses import added_leaves
from jaxrx.receivers import TurboReceiver

Offsets = Float[Array | np.ndarray, " parameters"]

_UNSATURATED = 3.0  # the logit of 0.95; the slope of the sigmoid is 4,000 times that at 1 - 1e-5


def _states(receiver: TurboReceiver) -> NoiseModel:
    """Where the variances and probabilities that the receiver uses are kept."""
    noise = receiver.noise
    return cast(PeriodicNoise, noise).stacked_regions if noise.is_periodic else noise


def _of_both_estimators(leaf: str) -> Callable[[TurboReceiver], list[Array]]:
    return lambda receiver: [
        getattr(steps, leaf) for steps in (receiver.schedule.channel, receiver.schedule.impulses)
    ]


_LEAVES: dict[str, Callable[[TurboReceiver], list[Array]]] = {
    "variances": lambda receiver: [_states(receiver).log_steps],
    "probabilities": lambda receiver: [_states(receiver).logits],
    "prior": lambda receiver: added_leaves(receiver.noise),
    "interference": lambda receiver: jax.tree.leaves(receiver.noise.interference),
    "damping": _of_both_estimators("damping_logits"),
    "data_weight": _of_both_estimators("weight_logits"),
    "variance_scale": _of_both_estimators("log_scales"),
}
_SHORTHANDS = {
    "transition": ("probabilities",),  # a chain's probabilities follow from its transition matrix
    "noise": ("variances", "probabilities", "prior", "interference"),
    "schedule": ("damping", "data_weight", "variance_scale"),
}


def check_learn(learn: str | Iterable[str], receiver: TurboReceiver) -> tuple[str, ...]:
    """The groups of parameters that the names in `learn` stand for."""
    names = [learn] if isinstance(learn, str) else list(learn)
    choices = [*_LEAVES, *_SHORTHANDS]
    if not names:
        raise InputError(f"there is nothing to learn; choose from {', '.join(choices)}")
    for name in names:
        if name not in choices:
            raise unknown_choice("parameter", name, choices)
    if "transition" in names and receiver.noise.transition is None:
        raise InputError(
            "the receiver's noise model has no transition matrix to learn; learn its "
            "probabilities, or start from a Markov model"
        )
    if "prior" in names and not sizes(receiver)["prior"]:
        raise InputError(
            "the receiver's noise model has no prior to learn; that is the arrays of a subclass "
            "of your own"
        )
    if "interference" in names and receiver.noise.interference is None:
        raise InputError(
            "the receiver's noise model has no interference to learn; start from one that has, "
            "such as the preset two-layer"
        )
    chosen = {group for name in names for group in _SHORTHANDS.get(name, (name,))}
    return tuple(group for group in _LEAVES if group in chosen)


def moved(receiver: TurboReceiver, offsets: Offsets) -> TurboReceiver:
    """The receiver with `offsets` added to its learnable values."""
    real = _real(receiver)
    start, unravel = ravel_pytree(_leaves(real))
    return eqx.combine(eqx.tree_at(_leaves, real, unravel(start + offsets)), receiver)


def sizes(receiver: TurboReceiver) -> dict[str, int]:
    """The number of offsets in each group, in their order. A checkpoint stores them by group."""
    real = _real(receiver)
    return {name: sum(leaf.size for leaf in leaves(real)) for name, leaves in _LEAVES.items()}


def selection(receiver: TurboReceiver, groups: Iterable[str]) -> Bool[np.ndarray, " parameters"]:
    """True for the offsets that belong to these groups."""
    return np.repeat(np.isin(list(_LEAVES), list(groups)), list(sizes(receiver).values()))


def first_offsets(receiver: TurboReceiver, groups: Iterable[str]) -> Offsets:
    """Zero, except to move a damping or weight away from 0 and 1, where it has no gradient."""
    start, _ = ravel_pytree(_leaves(_real(receiver)))
    shares = selection(receiver, {"damping", "data_weight"}.intersection(groups))
    return jnp.where(shares, start.clip(-_UNSATURATED, _UNSATURATED) - start, 0)


def _real(receiver: TurboReceiver) -> TurboReceiver:
    """With only its real arrays; a user's prior may also hold functions, keys and indices."""
    return eqx.filter(receiver, lambda x: eqx.is_inexact_array(x) and not jnp.iscomplexobj(x))


def _leaves(receiver: TurboReceiver) -> list[Array]:
    return [leaf for leaves in _LEAVES.values() for leaf in leaves(receiver)]
