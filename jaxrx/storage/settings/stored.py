"""A run's settings: values under dotted keys, which a resumed run must repeat."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from jaxrx.common import devices
from jaxrx.common.errors import InputError
from jaxrx.compat.settings_version_1 import upgrade
from jaxrx.storage.documents import Document

KIND = "<kind>"  # the entry of a tree that says what it describes
CODE = "<code>"  # and that which holds the digest of a user's code

_MOST_DIFFERENCES = 4  # named in a message
_ROUNDING = 1e-5  # a parameter that is computed again on other hardware may move this much


class WithSettings(Document):
    """A file that holds a run's settings."""

    VERSION = 2

    settings: dict[str, Any]

    def current_settings(self) -> dict[str, Any]:
        """The settings under today's keys."""
        if self.version != 1:
            return self.settings
        try:
            return flatten(upgrade(self.settings))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError("its settings are damaged") from None

    def objection(self, settings: Mapping[str, Any]) -> str:
        """Why a run with these `settings` cannot go on from this file; empty if it can."""
        stored, codes = self.current_settings(), [key for key in settings if key.endswith(CODE)]
        unchecked = [] if any(key.endswith(CODE) for key in stored) else codes
        known = {key: value for key, value in settings.items() if key not in unchecked}
        if not (changes := differences(stored, known)):
            if unchecked:
                warnings.warn(
                    "this run was begun by jaxrx 0.1, which kept no record of your own code; if "
                    f"that of {unchecked[0].removesuffix(f'.{CODE}')} has changed, start anew",
                    stacklevel=2,
                )
            return ""
        if self.version == 1 and "receivers." in changes:
            changes += ". It was begun by jaxrx 0.1, whose receivers may differ from today's"
        return f"holds a run with other settings: {changes}. Repeat those settings to resume it"


def flatten(run: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings under dotted keys. A table's own key holds its kind.

    What is not set is left out, and so is a receiver's link where it is the run's.

    >>> flatten({"link": {KIND: "link", "tones": 8, "code": None}, "receivers": {"ep": {}}})
    {'link': 'link', 'link.tones': 8, 'receivers': ['ep']}
    """

    def entries(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        if not isinstance(value, Mapping):
            if not (value is None or value is False or value == []):
                yield key, value
        elif key == "link" or not _is_same(value, run["link"]):
            for name, item in value.items():
                yield from entries(key if name == KIND else f"{key}.{name}", item)

    labelled = {f"receivers.{label}": each for label, each in run["receivers"].items()}
    parts = {**run, "receivers": list(run["receivers"]), **labelled}
    return dict(entry for key, value in parts.items() for entry in entries(key, value))


def differences(there: Mapping[str, Any], here: Mapping[str, Any]) -> str:
    """In words, how two runs' settings differ; empty if they do not.

    >>> differences({"seed": 0, "snr_db": [5.0]}, {"seed": 1, "snr_db": [5.0]})
    'seed is 0 there and 1 here'
    """
    keys = [key for key in {**here, **there} if not _is_same(there.get(key), here.get(key))]
    outermost = [key for key in keys if not any(key.startswith(f"{other}.") for other in keys)]
    changes = [
        f"the code of {key.removesuffix(f'.{CODE}')} or something that it uses has changed"
        if key.endswith(CODE)
        else f"{key} is {_brief(there.get(key))} there and {_brief(here.get(key))} here"
        for key in outermost[:_MOST_DIFFERENCES]
    ]
    more = len(outermost) - len(changes)
    return "; ".join(changes) + (f"; and {more} more" if more else "")


def check_hosts_agree(settings: Mapping[str, Any]) -> None:
    """Refuse to add up frames from hosts that were started with different settings."""
    changes = differences(devices.from_first_host(lambda: settings), settings)
    if devices.on_any_host(bool(changes))[0]:
        detail = f" (the first against this one: {changes})" if changes else ""
        raise InputError(f"the hosts have different settings{detail}; run the same command on all")


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return all(_is_same(one.get(key), other.get(key)) for key in {*one, *other})
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_ROUNDING)
    return one == other


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value[:12]))}{', ...' if value[12:] else ''}]"
    if value is None:
        return "not set"
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
