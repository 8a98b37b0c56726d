"""A program or script written against a release still runs: things may be added, not changed."""

import json

import pytest

from . import survey, survey_9f6693b

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def pinned(name):
    """The later release's pins hold what it added or widened."""
    first, second = (json.loads((at.PINS / name).read_text()) for at in (survey, survey_9f6693b))
    return first | second


def breaks(old, new):
    """How a call that suited the `old` parameters could fail or change under the `new`."""
    if not isinstance(old, list):
        return [] if old == new else [f"was {old} and is {new}"]
    if not isinstance(new, list):
        return ["can no longer be called"]
    found, now = [], {name: (place, *rest) for place, (name, *rest) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            found.append(f"lost {name}")
            continue
        new_place, new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (
            kind in POSITIONAL and new_place != place
        ):
            found.append(f"moved {name}")
        if default not in ("required", new_default):
            found.append(f"changed the default of {name} from {default} to {new_default}")
    return found + [
        f"requires {name}"
        for name, (_, kind, default) in now.items()
        if default == "required" and not kind.startswith("VAR")
    ]


def test_every_name_member_and_parameter_is_kept():
    now = survey_9f6693b.interface()
    broken = {
        name: breaks(old, now[name]) if name in now else ["is gone"]
        for name, old in pinned("interface.json").items()
    }
    broken.pop("PacketLink")  # it was abstract, so no program could call it; its members count
    assert {name: causes for name, causes in broken.items() if causes} == {}


def test_every_command_and_flag_is_kept():
    now, released = survey.commands(), pinned("commands.json")
    assert set(released) - set(now) == set()
    for name, old in released.items():
        new = now[name]
        assert (new["place"], new["values"]) == (old["place"], old["values"]), name
        assert old["default"] in ("required", new["default"]), name
        assert new["repeats"] >= old["repeats"], name
        assert not new["choices"] or set(old["choices"] or ["any"]) <= set(new["choices"]), name
    old_commands = {name.split()[0] for name in released}
    added = [name for name in now if name not in released and name.split()[0] in old_commands]
    assert [name for name in added if now[name]["default"] == "required"] == []


A, B = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("new", "causes"),
    [
        ([A, B, ["c", "KEYWORD_ONLY", "None"]], []),
        ([A], ["lost b"]),
        ([B, A], ["moved a", "moved b"]),
        ([A, ["b", "KEYWORD_ONLY", "1"]], ["moved b"]),
        ([A, [*B[:2], "2"]], ["changed the default of b from 1 to 2"]),
        ([A, B, ["c", "KEYWORD_ONLY", "required"]], ["requires c"]),
    ],
)
def test_a_break_is_noticed(new, causes):
    assert breaks([A, B], new) == causes
