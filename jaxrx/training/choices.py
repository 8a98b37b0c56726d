"""From the names in `learn` to the groups of parameters, and to a receiver that has them."""

from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.link import Constellation, Grid, Link
from jaxrx.receivers import Receiver
from jaxrx.training.losses import iterates
from jaxrx.training.parameters import GROUPS, Learnable, model_of

NOISE = ("variances", "probabilities", "prior", "interference")
SCHEDULE = ("damping", "data_weight", "variance_scale")
CHANNEL = ("doppler_spread", "profile")
PILOTS = ("pilot_values", "pilot_power")
TRANSMITTER = ("points", "levels", *PILOTS)

_SHORTHANDS = {
    "transition": ("probabilities",),  # a chain's probabilities follow from its transition matrix
    "noise": NOISE,
    "schedule": (*SCHEDULE, "weights"),  # a user's receiver has weights in the place of a schedule
    "channel": CHANNEL,
    "pilots": PILOTS,
}
_LACKS = {
    "prior": "the receiver's noise model has no prior to learn; that is the arrays of a subclass "
    "of your own",
    "interference": "the receiver's noise model has no interference to learn; start from one that "
    "has, such as the preset two-layer",
    "weights": "the receiver has no weights to learn; those are the real or complex arrays that a "
    "receiver of your own holds",
} | {
    name: f"the link's channel has no {what} to learn; a channel with a Doppler spread has one"
    for name, what in zip((*CHANNEL, "channel"), ("spread", "profile", "parameter"), strict=True)
}


class Selection(NamedTuple):
    """The `receiver` to start from, its `parameters`, and those of their groups to be `learned`."""

    receiver: Receiver
    parameters: Learnable
    learned: list[str]

    @property
    def learns_transmitter(self) -> bool:
        """Whether the frames themselves depend on the parameters."""
        return not set(self.learned).isdisjoint(TRANSMITTER)


def choose(learn: str | Iterable[str], receiver: Receiver) -> Selection:
    """What the names in `learn` mean for this receiver. One that means nothing is refused."""
    names = [learn] if isinstance(learn, str) else list(learn)
    choices = [*GROUPS, *_SHORTHANDS]
    if not names:
        raise InputError(f"there is nothing to learn; choose from {', '.join(choices)}")
    for name in names:
        if name not in choices:
            raise unknown_choice("parameter", name, choices)
    wanted = {group for name in names for group in _SHORTHANDS.get(name, (name,))}
    of_link = [group for group in (*CHANNEL, *TRANSMITTER) if group in wanted]
    if of_link:
        receiver = receiver.with_link(_with_leaves(receiver.link, of_link))
    if iterates(receiver):
        own = [*NOISE, *SCHEDULE]
    else:
        own = [] if receiver.is_built_in else [*NOISE, "weights"]
    parameters = Learnable((*own, *of_link))
    learned = [group for group, size in parameters.sizes(receiver).items() if size]
    learned = [group for group in learned if group in wanted]
    for name in names:
        if name in _LACKS and set(_SHORTHANDS.get(name, (name,))).isdisjoint(learned):
            raise InputError(_LACKS[name])
    if "transition" in names and model_of(receiver).transition is None:
        raise InputError(
            "the receiver's noise model has no transition matrix to learn; learn its "
            "probabilities, or start from a Markov model"
        )
    if not learned:
        raise InputError(
            f"{receiver.name} has no {' or '.join(names)} to learn; train a turbo receiver, such "
            "as ep, or a receiver of your own that holds arrays"
        )
    return Selection(receiver, parameters, learned)


def sending_as(link: Link, other: Link) -> Link:
    """The `link` with the constellation and the pilots of the `other`."""
    parts = other.constellation, other.grid
    return eqx.tree_at(lambda old: (old.constellation, old.grid), link, parts)


def tidied(link: Link) -> Link:
    """With a learned constellation at the scale that it has when it is read from a file."""
    if link.constellation.is_standard:
        return link
    table = np.asarray(jax.tree.leaves(link.constellation)[0])
    made = (
        Constellation.from_levels(*table) if table.ndim == 2 else Constellation.from_points(table)
    )
    return eqx.tree_at(lambda old: old.constellation, link, made)


def _with_leaves(link: Link, groups: list[str]) -> Link:
    """The same link, in which what these groups move is array leaves."""
    if link.waveform is not None:
        raise InputError(
            f"{groups[0]} cannot be learned on packets, as synchronisation has no gradient; train "
            "on the link without its [packet] table"
        )
    constellation, grid = link.constellation, link.grid
    if "points" in groups and "levels" in groups:
        raise InputError("points and levels are two ways to learn the constellation; choose one")
    if "points" in groups:
        constellation = Constellation.from_points(constellation.points)
    if "levels" in groups:
        if not constellation.is_square:
            raise InputError(f"{constellation.name} is not square QAM; learn its points instead")
        axes = (jnp.asarray(constellation.axis_levels(axis)) for axis in range(2))
        constellation = Constellation.from_levels(*axes)
    if not set(groups).isdisjoint(PILOTS):
        if not grid.is_pilot.any():
            raise InputError("the link has no pilots or training symbols to learn")
        is_data = np.broadcast_to(grid.is_data, (grid.symbols, grid.tones))
        grid = Grid.from_arrays(grid.known_symbols, is_data)
    return eqx.tree_at(lambda old: (old.constellation, old.grid), link, (constellation, grid))
