"""The receivers of a run that the second release began, as they were by default then."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx

from jaxrx.compat.local_outliers import LocalOutlierEP

OUTLIER_LEVEL = "outlier_level"  # the setting of a run in which a receiver expects outliers


def as_begun(receivers: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """Then `ep` found outliers by a local test, and decoded as the link's decoder says.

    `stored` are the run's settings, or empty for a new run.
    """

    def restored(key: str, receiver: Any) -> Any:
        if hasattr(inner := getattr(receiver, "receiver", None), "falls_back"):
            inner = restored(f"{key}.receiver", inner)
            return eqx.tree_at(lambda old: old.receiver, receiver, inner)
        if getattr(receiver, "prefers_layered", False) and f"{key}.prefers_layered" not in stored:
            receiver = replace(receiver, prefers_layered=False)
        if receiver.expects_outliers and OUTLIER_LEVEL not in stored:
            old = LocalOutlierEP(receiver.impulses.ignored, receiver.impulses.sees)
            return replace(receiver, impulses=old)
        return receiver

    if not stored:
        return dict(receivers)
    return {label: restored(f"receivers.{label}", each) for label, each in receivers.items()}
