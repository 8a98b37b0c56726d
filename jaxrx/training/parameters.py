"""What training can move, as one vector of offsets from where it starts.

The offsets are in logarithms and logits, so they do not depend on the samples' units. What is not
learned of a receiver keeps an offset of zero, so all such choices share one compiled gradient.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrx.noise.subclasses import added_leaves
from jaxrx.receivers import Detector, Receiver

Offsets = Float[Array | np.ndarray, " parameters"]

_UNSATURATED = 3.0  # the logit of 0.95; the slope of the sigmoid is 4,000 times that at 1 - 1e-5


def _like(leaf: Array, offsets: Array) -> Array:
    """In the shape of the leaf. A complex value takes two."""
    values = offsets[0::2] + 1j * offsets[1::2] if jnp.iscomplexobj(leaf) else offsets
    return values.reshape(leaf.shape).astype(leaf.dtype)


def _added(leaf: Array, offsets: Array) -> Array:
    return leaf + _like(leaf, offsets)


def _multiplied(leaf: Array, offsets: Array) -> Array:
    """A complex value moves in its phase, and in the logarithm of its magnitude."""
    return leaf * jnp.exp(_like(leaf, offsets))


def _shifted(points: Array, offsets: Array) -> Array:
    """In units of about half the distance between two neighbours."""
    return points + _like(points, offsets) * jnp.linalg.norm(points.ravel()) / points.size


def _real_size(leaf: Array) -> int:
    return leaf.size * (1 + jnp.iscomplexobj(leaf))


class _Kind(NamedTuple):
    """Where a group's leaves lie in a receiver, how offsets move one, and how many it takes."""

    select: Callable[[Any], Any]
    move: Callable[[Array, Array], Array] = _added
    size: Callable[[Array], int] = _real_size


def model_of(receiver: Any) -> Any:
    """The receiver's noise model; with one for each sensor, all of them stacked."""
    return getattr(receiver.noise, "stacked", receiver.noise)


def _states(receiver: Any) -> Any:
    """Where the variances and probabilities that the receiver uses are kept."""
    model = model_of(receiver)
    return model.stacked_regions if model.is_periodic else model


def _of_both_estimators(leaf: str) -> _Kind:
    sides = ("channel", "impulses")
    return _Kind(lambda each: [getattr(getattr(each.schedule, side), leaf) for side in sides])


def _own_fields(receiver: Any) -> list[Any]:
    common = {field.name for field in dataclasses.fields(Detector)}
    fields = dataclasses.fields(receiver)
    return [getattr(receiver, field.name) for field in fields if field.name not in common]


def _of_channel(receiver: Any, *, is_spread: bool) -> list[Any]:
    leaves = jax.tree.leaves_with_path(receiver.link.channel)
    return [leaf for path, leaf in leaves if ("doppler_spread" in str(path[-1])) == is_spread]


# In the order of the offsets, which stored checkpoints rely on.
_KINDS = {
    "variances": _Kind(lambda receiver: _states(receiver).log_steps),
    "probabilities": _Kind(lambda receiver: _states(receiver).logits),
    "prior": _Kind(
        lambda receiver: added_leaves(model_of(receiver)),
        size=lambda leaf: 0 if jnp.iscomplexobj(leaf) else leaf.size,
    ),
    "interference": _Kind(lambda receiver: model_of(receiver).interference),
    "damping": _of_both_estimators("damping_logits"),
    "data_weight": _of_both_estimators("weight_logits"),
    "variance_scale": _of_both_estimators("log_scales"),
    "weights": _Kind(_own_fields),
    "doppler_spread": _Kind(lambda receiver: _of_channel(receiver, is_spread=True), _multiplied),
    "profile": _Kind(lambda receiver: _of_channel(receiver, is_spread=False)),
    "points": _Kind(lambda receiver: receiver.link.constellation, _shifted),
    "levels": _Kind(lambda receiver: receiver.link.constellation, _shifted),
    "pilot_values": _Kind(lambda receiver: receiver.link.grid, _multiplied),
    "pilot_power": _Kind(
        lambda receiver: receiver.link.grid,
        lambda known, offsets: known * jnp.exp(offsets[0] / 2),
        lambda _: 1,
    ),
}
GROUPS = tuple(_KINDS)


class _Place(int):
    """Takes the place of a leaf, and says which it is."""


@dataclass(frozen=True)
class Learnable:
    """The `groups` of a receiver's leaves that the offsets stand for. It is a static argument."""

    groups: tuple[str, ...]

    def moved(self, receiver: Receiver, offsets: Offsets) -> Any:
        """The receiver with the `offsets` applied."""
        leaves, structure = jax.tree.flatten(receiver)
        start = 0
        for name, place, size in self._places(receiver):
            part, start = jnp.asarray(offsets[start : start + size]), start + size
            leaves[place] = _KINDS[name].move(leaves[place], part)
        return jax.tree.unflatten(structure, leaves)

    def sizes(self, receiver: Receiver) -> dict[str, int]:
        """The number of offsets in each group, in order. A checkpoint stores them by group."""
        sizes = dict.fromkeys(self.groups, 0)
        for name, _, size in self._places(receiver):
            sizes[name] += size
        return sizes

    def selection(self, receiver: Receiver, groups: Iterable[str]) -> Bool[np.ndarray, " offsets"]:
        """True for the offsets that belong to these groups."""
        return np.repeat(np.isin(self.groups, list(groups)), list(self.sizes(receiver).values()))

    def first_offsets(self, receiver: Receiver, groups: Iterable[str]) -> Offsets:
        """Zero, except to move a damping or weight away from 0 and 1, where it has no gradient."""
        shares, leaves = {"damping", "data_weight"} & {*groups}, jax.tree.leaves(receiver)
        parts = []
        for name, place, size in self._places(receiver):
            start = np.ravel(leaves[place]) if name in shares else np.zeros(size)
            parts.append(start.clip(-_UNSATURATED, _UNSATURATED) - start)
        return np.concatenate(parts).astype(jnp.result_type(float))

    def _places(self, receiver: Receiver) -> Iterator[tuple[str, int, int]]:
        """Each moving leaf's group, its place among the receiver's leaves, and its offsets."""
        leaves, structure = jax.tree.flatten(receiver)
        numbered = jax.tree.unflatten(structure, map(_Place, range(len(leaves))))
        for name in self.groups:
            for place in jax.tree.leaves(_KINDS[name].select(numbered)):
                leaf: Any = (
                    leaves[place] if isinstance(place, _Place) else None
                )  # or a static value
                if eqx.is_inexact_array(leaf) and (size := _KINDS[name].size(leaf)):
                    yield name, place, size
