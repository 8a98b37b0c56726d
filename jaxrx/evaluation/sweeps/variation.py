"""A link, a noise or receivers with some of their parameters set to other values."""

import dataclasses
import inspect
import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrx.common.checks import check_whole
from jaxrx.common.errors import InputError
from jaxrx.common.parameters import call_with, parse_number, split_parameters
from jaxrx.link import Link, Placement
from jaxrx.link.tones import TonePlan
from jaxrx.receivers.catalogue import receiver_parameters
from jaxrx.storage.documents import read_toml
from jaxrx.storage.link import link_file, load_link, parse_link
from jaxrx.storage.noise import load_noise

Changes = Mapping[str, Any]

_RULES = ("uniform", "sideband", "random")
_LAYOUT = ("tones", "nulls", "pilots", "cyclic_prefix", "modulation")


def by_part(setting: Changes) -> dict[str, dict[str, Any]]:
    """The values of a setting, sorted by whose they are.

    >>> by_part({"link.code.rate": 0.5, "noise.alpha": 1.5})
    {'link': {'code.rate': 0.5}, 'noise': {'alpha': 1.5}, 'receiver': {}}
    """
    changes: dict[str, dict[str, Any]] = {"link": {}, "noise": {}, "receiver": {}}
    for name, value in setting.items():
        part, _, parameter = str(name).partition(".")
        if part not in changes or not parameter:
            raise InputError(
                f"cannot vary {name!r}: say whose parameter it is, as in noise.alpha, link.nulls "
                "or receiver.iterations"
            )
        changes[part][parameter] = value
    return changes


def vary_noise(noise: Any, changes: Changes) -> Any:
    """From a law or a file, a function that returns noise, or a noise with such fields."""
    if isinstance(noise, str | os.PathLike):
        return load_noise(noise, **changes)
    if callable(noise):
        return call_with(noise, changes, "the noise")
    if changes and (law := getattr(noise, "law", None)):
        given = {key: float(value) for key, value in law[1].items()} | {"states": noise.states}
        return load_noise(law[0], **given | dict(changes)).with_interference(noise.interference)
    remedy = 'name a law, such as "class-a:gaussian_ratio=0.01", or give a function that returns it'
    return _with_fields(noise, changes, "the noise", remedy)


def vary_link(link: Any, changes: Changes) -> Any:
    """From a link file, a function that returns a link, or a link or its preset's name."""
    if "sensors" in changes and not callable(link):
        others = {key: value for key, value in changes.items() if key != "sensors"}
        return vary_link(link, others).with_sensors(changes["sensors"])
    if isinstance(link, str | os.PathLike):
        if changes and (path := link_file(link)):
            table = read_toml(path)
            for key, value in changes.items():
                _set_key(table, key, value)
            return parse_link(table, path)
        link = load_link(link)
    if callable(link):
        return call_with(link, changes, "the link")
    if layout := {key: value for key, value in changes.items() if key in _LAYOUT}:
        link = _with_layout(link, layout)
    fields = {key: value for key, value in changes.items() if key not in layout}
    return _with_fields(link, fields, "the link", "give a link file, or a function that returns it")


def vary_receivers(receivers: Mapping[str, Any], changes: Changes) -> dict[str, Any]:
    """Each change goes to the receivers that have such a parameter, and some receiver must."""
    for key in changes:
        if not any(_takes(each, key) for each in receivers.values()):
            raise InputError(
                f"none of the receivers {', '.join(receivers)} has a parameter {key}; ep and jcis "
                "have iterations and rounds, and blanking and clipping a threshold, if they are "
                "given by name; a subclass has its fields, if it is given as an instance"
            )
    return {
        label: _vary_receiver(each, {k: v for k, v in changes.items() if _takes(each, k)})
        for label, each in receivers.items()
    }


def _takes(receiver: Any, key: str) -> bool:
    if isinstance(receiver, str):
        return key in receiver_parameters(receiver)
    if inspect.isclass(receiver):
        return False
    if dataclasses.is_dataclass(receiver):
        return _has_field(receiver, key)
    return callable(receiver) and key in list(inspect.signature(receiver).parameters)[3:]


def _vary_receiver(receiver: Any, changes: Changes) -> Any:
    if not changes:
        return receiver
    if isinstance(receiver, str):
        name, given = split_parameters(receiver)
        given |= {key: parse_number(str(value), key) for key, value in changes.items()}
        return f"{name}:" + ",".join(f"{key}={value}" for key, value in given.items())
    if dataclasses.is_dataclass(receiver):
        return _with_fields(receiver, changes, "the receiver", "give it by name, or as a function")
    return partial(receiver, **changes)


def _set_key(table: dict[str, Any], key: str, value: Any) -> None:
    """A key without its table is one of [ofdm]. A number for nulls or pilots is their count."""
    *names, last = (key if "." in key else f"ofdm.{key}").split(".")
    for name in names:
        table = table.setdefault(_spelling(table, name), {})
        if not isinstance(table, dict):
            raise InputError(f"cannot set {key}: in the link file, {name} is not a table")
    last = _spelling(table, last)
    if last.strip().lower() in ("nulls", "pilots") and names == ["ofdm"]:
        if not isinstance(rule := table.get(last) or {}, dict):
            raise InputError(f"to vary {key}, give them in the link file by count and placement")
        value = rule | {_spelling(rule, "count"): value}
    table[last] = value


def _spelling(table: Mapping[str, Any], key: str) -> str:
    return next((each for each in table if each.strip().lower() == key), key)


def _with_layout(link: Any, changes: Changes) -> Link:
    """The link with other tones or another modulation, if `Link`'s keywords describe it."""
    refusal = InputError(
        f"cannot vary the {' and '.join(changes)} of this link; give a link file, or a function "
        "that takes the value and returns the link"
    )
    if not isinstance(link, Link) or (rules := _placements(link)) is None:
        raise refusal
    keywords = {
        "tones": link.tones,
        "cyclic_prefix": link.cyclic_prefix,
        "modulation": link.constellation,
        "data_symbols": None if link.code else link.grid.data_symbols,
        "training": link.grid.training_symbols,
        **{name: getattr(link, name) for name in ("channel", "code", "decoder")},
        "sensors": link.sensor_gains or 1,
        **rules,
    }
    if not Link(**keywords).sends_like(link):
        raise refusal
    for key, value in changes.items():
        if key != "modulation":
            check_whole(f"the link's {key}", value, 2**31, least=0)
            value = (
                dataclasses.replace(rules[key], count=int(value)) if key in rules else int(value)
            )
        keywords[key] = value
    return Link(**keywords)


def _placements(link: Link) -> dict[str, Placement] | None:
    """The rules that give the link's nulls and pilots."""
    plan = link.plan
    for nulls in (Placement(len(plan.nulls), rule) for rule in _RULES):
        for pilots in (Placement(len(plan.pilots), rule) for rule in _RULES):
            if TonePlan.place(link.tones, nulls, pilots) == plan:
                return {"nulls": nulls, "pilots": pilots}
    return None


def _with_fields(module: Any, changes: Changes, what: str, remedy: str) -> Any:
    for path, value in changes.items():
        if not _has_field(module, path):
            raise InputError(f"{what} has no parameter {path}; {remedy}")
        try:
            module = _with_field(module, path, value)
        except TypeError:
            raise InputError(f"cannot vary the {path} of {what}; {remedy}") from None
    return module


def _has_field(module: Any, path: str) -> bool:
    name, _, rest = path.partition(".")
    fields = getattr(module, "__dataclass_fields__", ())
    return name in fields and (not rest or _has_field(getattr(module, name), rest))


def _with_field(module: Any, path: str, value: Any) -> Any:
    """An array stays an array of its shape, so that nothing is compiled again."""
    name, _, rest = path.partition(".")
    old = getattr(module, name)
    if rest:
        return eqx.tree_at(lambda each: getattr(each, name), module, _with_field(old, rest, value))
    if eqx.is_array(old):
        value = (np if isinstance(old, np.ndarray) else jnp).full_like(old, value)
    try:
        return dataclasses.replace(module, **{name: value})  # whose constructor checks the value
    except TypeError:
        if not eqx.is_array(old):
            raise
        return eqx.tree_at(lambda each: getattr(each, name), module, value)
