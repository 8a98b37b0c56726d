"""What tells one run from another."""

import dataclasses
import json
from functools import partial

import equinox as eqx
import jax
import numpy as np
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


def link_changes(one, other):
    stored, here = (describe_run(each, NOISE, {}) for each in (one, other))
    return differences(json.loads(json.dumps(stored, allow_nan=False)), here)


def echo(size):
    """A channel whose class is written anew, with a constant in its code."""
    source = f"def draw(self, key, times): return {size} * base.draw(self, key, times)"
    exec(source, names := {"base": type(LINK.channel), "__name__": "mine"})
    members = {"__module__": "mine", "draw": names["draw"], "__init__": type(LINK.channel).__init__}
    return type("Echo", (type(LINK.channel),), members)()


def grid(known, is_data=(0, 1, 1, 1)):
    return jaxrx.Grid.from_arrays([known, 0, 0, 0], [bool(each) for each in is_data])


CODE = jaxrx.load_code("802.11n", length=648, rate="1/2")
NR = partial(jaxrx.load_code, "5g-nr", dimension=40)


@pytest.mark.parametrize(
    ("part", "make", "one", "other"),
    [
        ("modulation", jaxrx.Constellation.from_points, [1, -1, 1j, -1j], [1, -1, -1j, 1j]),
        ("modulation", lambda x: jaxrx.Constellation.from_levels([1, -1], [x, -x]), 1, 2),
        ("grid", grid, 1, 1j),
        ("grid", partial(grid, 1), (0, 1, 1, 0), (0, 1, 0, 1)),
        ("interleaver", lambda n: jaxrx.Interleaver.from_permutation(np.roll(range(648), n)), 1, 2),
        ("channel", echo, 1, 2),
        ("code", lambda length: NR(length=length), 100, 104),
        ("code", lambda first: CODE.puncture([first, 600]), 500, 501),
        ("code", lambda first: CODE.shorten([first, 9]), 0, 1),
        ("decoder", lambda name: jaxrx.LDPCDecoder(schedule=name), "flooding", "layered"),
    ],
)
def test_each_part_of_a_link_tells_runs_apart(part, make, one, other):
    def link(value):
        rest = {"code": CODE} if part in ("interleaver", "decoder") else {}
        return jaxrx.Link(**{"tones": None if part == "grid" else 16, part: make(value)}, **rest)

    assert not link_changes(link(one), link(one))
    assert "link." in link_changes(link(one), link(other))
