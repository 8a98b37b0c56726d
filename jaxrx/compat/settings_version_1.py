"""Reading version 1 of a run's settings, whose keys were the release's field and class names."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Tree = dict[str, Any]
KIND = "<kind>"  # the entry of a tree that says what it describes

_KINDS = {
    "Link": "link",
    "LDPCCode": "ldpc",
    "LDPCDecoder": "belief propagation",
    "GaussianMixture": "mixture",
    "MarkovNoise": "markov",
    "NoiseReplay": "replay",
    "DFTReceiver": "dft",
    "Blanker": "blanking",
    "Clipper": "clipping",
    "MMSEPreprocessor": "pp",
    "SBLReceiver": "sbl",
    "MatchedFilterBound": "mfb-bound",
    "GenieBound": "genie-bound",
    "TurboReceiver": "turbo",
    "BlindReceiver": "blind",
    "KnownChannel": "known channel",
    "ChannelEP": "channel ep",
    "ImpulseEP": "impulse ep",
    "ChannelGAMP": "channel gamp",
    "ImpulseGAMP": "impulse gamp",
    "OneOffImpulseGAMP": "one-off impulse gamp",
    "BurstRefinement": "burst refinement",
    "Schedule": None,
    "Steps": None,
}


def upgrade(settings: Mapping[str, Any]) -> Tree:
    """The settings as a tree with the keys and kinds of version 2."""
    flat, labels = dict(settings), settings["receivers"]
    for label in labels:  # what a receiver's link shared with the run's was not written
        shared = {f"receivers.{label}.{k}": v for k, v in settings.items() if k.startswith("link")}
        flat = shared | flat
    roots = {key.split(".")[0] for key in flat}
    run = {key: _read(flat, key) for key in sorted(roots - {"receivers"})}
    if "steps" in run:
        run["noise"], run["validation"] = run["noise"]["0"], run["noise"]["1"]
        groups = parameter_sizes(settings)
        run["learn"] = [group for group in run["learn"] if groups[group]]
    return run | {"receivers": {label: _read(flat, f"receivers.{label}") for label in labels}}


def parameter_sizes(settings: Mapping[str, Any]) -> dict[str, int]:
    """How a training run's vector of offsets divides into groups, in order."""

    def size(key: str) -> int:
        values = settings[f"receivers.start.{key}"]
        return int(values.split()[0]) if isinstance(values, str) else len(values)

    steps = size("schedule.channel.log_scales") + size("schedule.impulses.log_scales")
    noise = {"variances": size("noise.log_steps"), "probabilities": size("noise.logits")}
    return noise | dict.fromkeys(("damping", "data_weight", "variance_scale"), steps)


def _read(flat: Mapping[str, Any], path: str) -> Any:
    below = {key: value for key, value in flat.items() if key.startswith(f"{path}.")}
    kind = flat.get(path)
    if not below or (path in flat and not isinstance(kind, str)):
        return kind
    names = dict.fromkeys(key[len(path) + 1 :].split(".")[0] for key in below)
    old = {name: _read(below, f"{path}.{name}") for name in names}
    return {KIND: _KINDS.get(kind or "", kind), **_CHANGES.get(kind or "", dict)(old)}


def _link(old: Tree) -> Tree:
    plan, profile, interleaver = old["plan"], old["power_delay_profile"], old["interleaver"]
    return {
        "tones": plan["count"],
        "nulls": plan["nulls"],
        "pilots": plan["pilots"],
        "pilot_values": plan["pilot_values"],
        "modulation": old["constellation"]["name"],
        "cyclic_prefix": old["cyclic_prefix"],
        "channel": {"profile": profile, "fades_by_symbol": profile is not None},
        "code": old["code"],
        "decoder": old["code"] and old["decoder"],
        "interleaver": interleaver
        and {"order": interleaver["source"], "padding": interleaver["padding"]},
    }


def _ldpc(old: Tree) -> Tree:
    message = old["encoder"]["information"]
    return {"columns": old["_columns"], "row_starts": old["_row_starts"], "message": message}


def _model(old: Tree, weights: str) -> Tree:
    variances = np.cumsum(np.exp(old["log_steps"]))
    shares = np.exp(old["logits"]).reshape(-1, len(variances))
    values = np.maximum(shares / shares.sum(axis=-1, keepdims=True), 1e-12).ravel().tolist()
    return {"variances": variances.tolist(), weights: values, "spectrum": old["spectrum"]}


def _turbo(old: Tree) -> Tree:
    """Which tones an estimator ignored followed from the receiver's name and subset of tones."""
    only_known = old["name"].removesuffix("-nofb") in ("gi", "jci")
    for side in (old["channel"], old["impulses"]):
        del side["ignored"]
        if side[KIND] == "one-off impulse gamp":
            side["sees"] = "nulls"
        elif only_known and side[KIND] != "known channel":
            side["sees"] = "known"
    return old


_CHANGES: dict[str, Callable[[Tree], Tree]] = {
    "Link": _link,
    "LDPCCode": _ldpc,
    "TurboReceiver": _turbo,
    "GaussianMixture": lambda old: _model(old, "probabilities"),
    "MarkovNoise": lambda old: _model(old, "transition"),
    "NoiseReplay": lambda old: {"recording": old["recording"], "power": old["mean_power"]},
    "BlindReceiver": lambda old: {
        **{key: old[key] for key in ("name", "link", "noise", "noise_power", "receiver")},
        "pool": old["frames"],
        "noise_given": old["is_noise_given"],
    },
}
