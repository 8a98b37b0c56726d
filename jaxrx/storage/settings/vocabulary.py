"""The words in which a run's settings are stored: a kind for each class, a key for each setting.

Stored runs hold these words, so they stay when a class or a field is renamed.

- A class or field that is not named here is described under its own name.
- A setting that is None, False or empty is not written, and neither is an unnamed field at its
  default. So give a new field the default that keeps the old behaviour, and old runs still resume.
- When a change to an algorithm alters its counts, change its kind. Old runs are then refused by
  that cause.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from inspect import isfunction
from typing import Any, NamedTuple

from jaxrx.inference.estimator import Estimator
from jaxrx.inference.symbols import WINDOW
from jaxrx.link import Link
from jaxrx.receivers import TurboReceiver
from jaxrx.storage.settings.fingerprint import fingerprint
from jaxrx.storage.settings.stored import CODE, KIND

Source = str | Callable[[Any], Any]


class Entry(NamedTuple):
    """How one class is described.

    Each of the `keys` has a dotted attribute or a function as its source. `covers` lists the fields
    that are no key's attribute, because a function reads them or they follow from the others.
    """

    kind: str | None
    keys: Mapping[str, Source]
    covers: str = ""


def _same(names: str) -> dict[str, Source]:
    return {name: name for name in names.split()}


def _estimator(receiver: TurboReceiver, estimator: Estimator) -> Estimator:
    """Without the ignored bins, where they are just those outside the receiver's tones."""
    everything = set(range(receiver.link.tones))
    outside = everything - set(receiver.tones or everything)
    return replace(estimator, ignored=()) if set(estimator.ignored) == outside else estimator


def _nearest_levels(link: Link) -> int | None:
    """How many levels of an axis the iterations weigh, where that is not all."""
    return WINDOW if link.code is None and 2**link.constellation.bits > WINDOW**2 else None


def _called(function: Any) -> Any:
    """A plain function by its digest alone, which covers what it closes over."""
    digest = isfunction(function) and fingerprint(function)
    return {KIND: function.__qualname__, CODE: digest} if digest else function


_LINK: dict[str, Source] = {
    "tones": "tones",
    "nulls": lambda link: link.plan.nulls,
    "pilots": lambda link: link.plan.pilots,
    "pilot_values": lambda link: link.plan.pilot_values,
    "training": lambda link: not link.grid.fingerprint and list(link.grid.training),
    "grid": "grid.fingerprint",
    "data_symbols": lambda link: (
        link.code is None and link.grid.data_symbols > 1 and link.grid.data_symbols
    ),
    "pilot_shift": lambda link: link.grid.pilot_shift or None,
    "pilot_signs": lambda link: link.grid.pilot_signs != (1,) and link.grid.pilot_signs,
    "modulation": "constellation.name",
    "decoder": lambda link: None if link.code is None else link.decoder,
    **_same("cyclic_prefix channel code interleaver"),
}
_CHANNEL: dict[str, Source] = {
    "taps": lambda channel: not (channel.taps == (1,) and channel.is_known) and channel.taps,
    "profile": "profile",
    "fades_by_symbol": "fades_by_symbol",
}
_DETECTOR = _same("name link noise noise_power")
_WINDOWED: dict[str, Source] = {"nearest_levels": lambda receiver: _nearest_levels(receiver.link)}
_TURBO: dict[str, Source] = {
    **_DETECTOR,
    "channel": lambda receiver: _estimator(receiver, receiver.channel),
    "impulses": lambda receiver: _estimator(receiver, receiver.impulses),
    **_WINDOWED,
    **_same("schedule refinement tones falls_back"),
}
_ESTIMATOR: dict[str, Source] = {
    "ignored": "ignored",
    "sees": lambda estimator: estimator.sees != "all" and estimator.sees,
}

# By the names of our classes, some of which stand above this module.
VOCABULARY: dict[str, Entry] = {
    "Link": Entry("link", _LINK, "grid decoder"),
    "Traffic": Entry("packets", {"format": "link", "packet_size": "size", "rate": "rate"}),
    "WaveformFrame": Entry(
        "packets", {}, "grid constellation cyclic_prefix channel code decoder interleaver source"
    ),
    "Multipath": Entry(None, _CHANNEL, "taps powers"),
    "Interleaver": Entry(None, {"order": "source", "padding": "padding"}, "position"),
    "LDPCCode": Entry(
        "ldpc",
        {"columns": "_columns", "row_starts": "_row_starts", "message": "encoder.information"},
        "graph encoder",
    ),
    "LDPCDecoder": Entry("belief propagation", _same("iterations rule early_stop")),
    "GaussianMixture": Entry(
        "mixture", _same("variances probabilities spectrum interference"), "log_steps logits"
    ),
    "MarkovNoise": Entry(
        "markov", _same("variances transition spectrum interference"), "log_steps logits"
    ),
    "AlphaStableNoise": Entry(
        "alpha-stable",
        _same("alpha power variances probabilities interference"),
        "log_steps logits log_power spectrum",
    ),
    "PeriodicNoise": Entry("PeriodicNoise", {"_stack": "stacked_regions"}),
    "Interference": Entry("interference", _same("levels transition tones"), "log_steps logits"),
    "NoiseReplay": Entry("replay", {"recording": "recording", "power": "mean_power"}),
    "FunctionReceiver": Entry(
        "function",
        _DETECTOR | {"function": lambda receiver: _called(receiver.function)},
        "arrays rest",
    ),
    "DFTReceiver": Entry("dft", _DETECTOR),
    "AdaptiveDFTReceiver": Entry("dft-adaptive", _DETECTOR | _same("reach limit")),
    "Blanker": Entry("blanking", _DETECTOR),
    "Clipper": Entry("clipping", _DETECTOR),
    "ClipperBlanker": Entry("clipping-blanking", _DETECTOR),
    "MMSEPreprocessor": Entry("pp", _DETECTOR),
    "SBLReceiver": Entry("sbl", _DETECTOR),
    "MatchedFilterBound": Entry("mfb-bound", _DETECTOR),
    "GenieBound": Entry("genie-bound", _DETECTOR | _WINDOWED),
    "TurboReceiver": Entry("turbo", _TURBO, "channel impulses"),
    "BlindReceiver": Entry(
        "blind",
        {**_DETECTOR, "receiver": "receiver", "pool": "frames", "noise_given": "is_noise_given"},
    ),
    "KnownChannel": Entry("known channel", {}, "ignored sees"),
    "ChannelEP": Entry("channel ep", _ESTIMATOR, "sees"),
    "ImpulseEP": Entry("impulse ep", _ESTIMATOR, "sees"),
    "LocalOutlierEP": Entry("impulse ep", _ESTIMATOR, "sees"),
    "ChannelGAMP": Entry("channel gamp", _ESTIMATOR, "sees"),
    "ImpulseGAMP": Entry("impulse gamp", _ESTIMATOR, "sees"),
    "OneOffImpulseGAMP": Entry(
        "one-off impulse gamp", _ESTIMATOR | _same("iterations damping"), "sees"
    ),
    "BurstRefinement": Entry("burst refinement", _same("iterations")),
    "Schedule": Entry(None, _same("channel impulses decode paired settling")),
    "EarlyStopping": Entry(None, _same("after tolerance")),
    "Steps": Entry(None, _same("damping_logits weight_logits log_scales")),
}
