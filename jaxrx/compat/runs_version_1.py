"""The receivers of a run that has version 1 of the settings, as they were by default then."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx


def as_begun(
    receivers: Mapping[str, Any], stored: Mapping[str, Any], make_receiver: Callable[..., Any]
) -> dict[str, Any]:
    """Then `ep` had the fallback and no early stopping, and blind EM learned no interference.

    `stored` are the run's settings of version 1, or empty for any other run.
    """

    def restored(key: str, receiver: Any) -> Any:
        inner: Any = getattr(receiver, "receiver", None)
        if hasattr(inner, "falls_back"):
            noise = inner.noise.with_interference(None)
            parts = restored(f"{key}.receiver", inner).with_noise(noise), noise, noise.power
            return eqx.tree_at(
                lambda old: (old.receiver, old.noise, old.noise_power), receiver, parts
            )
        if hasattr(receiver, "falls_back") and stored.get(f"{key}.falls_back"):
            if receiver.schedule.settling is not None:
                plain = make_receiver("ep", receiver.link, receiver.noise, iterations=8)
                receiver = receiver.with_schedule(plain.schedule)
            return replace(receiver, falls_back=True)
        return receiver

    if not stored:
        return dict(receivers)
    return {label: restored(f"receivers.{label}", each) for label, each in receivers.items()}
