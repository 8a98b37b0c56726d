"""What tells one run from another."""

import dataclasses
import json
from functools import partial

import equinox as eqx
import jax
import pytest

import jaxrx
from jaxrx.storage.settings.description import describe_run
from jaxrx.storage.settings.stored import differences

LINK, NOISE = jaxrx.Link(tones=16), jaxrx.load_noise("paper-iid")


class Holder(eqx.Module):
    part: object
    gain: float = 1.0


def changes(one, other):
    stored, here = (describe_run(LINK, NOISE, {"mine": each}) for each in (one, other))
    return differences(json.loads(json.dumps(stored, allow_nan=False)), here)


def network(seed=0, activation=jax.nn.relu):
    return eqx.nn.MLP(2, 1, 64, 2, activation, key=jax.random.key(seed))


def times(factor):
    return lambda x: factor * x


@pytest.mark.parametrize(
    ("make", "one", "other"),
    [
        (network, 0, 1),
        (partial(network, 0), jax.nn.relu, jax.nn.gelu),
        (jax.random.key, 0, 1),
        (times, 2, 3),
        (lambda slope: partial(jax.nn.leaky_relu, negative_slope=slope), 0.1, 0.2),
        (lambda name: {name}, "a", "b"),
        (float, "inf", "1"),
    ],
)
def test_a_user_s_module_is_told_by_all_that_it_holds(make, one, other):
    assert not changes(Holder(make(one)), Holder(make(one)))
    assert "receivers.mine.part" in changes(Holder(make(one)), Holder(make(other)))


def test_a_new_field_of_ours_counts_only_away_from_its_default():
    def release(*fields):
        kind = dataclasses.make_dataclass("Part", [("size", int), *fields])
        kind.__module__ = "jaxrx.noise"
        return kind

    old, new = release(), release(("period", float, 1.0))
    assert not changes(old(4), new(4))
    assert changes(old(4), new(4, 2.0)) == "receivers.mine.period is not set there and 2 here"


def test_a_user_s_default_is_stored_as_they_may_edit_it():
    assert describe_run(LINK, NOISE, {"mine": Holder(None)})["receivers.mine.gain"] == 1


@pytest.mark.parametrize(
    "change",
    [
        {"training": 1},
        {"data_symbols": 2},
        {"pilot_shift": 1},
        {"pilot_signs": [-1]},
        {"fading": "frame"},
        {"taps": [1, 1j]},
    ],
)
def test_each_grid_and_channel_is_another_run(change):
    usual = {"tones": 16, "cyclic_prefix": 1, "pilots": [0, 8], "power_delay_profile": [1, 1]}
    assert changes(*(Holder(jaxrx.Link(**usual, **more)) for more in ({}, change)))
