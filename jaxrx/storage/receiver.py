"""receiver.json: a tuned receiver, with the link that it was tuned for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from pydantic import PositiveFloat

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.inference.schedule import Schedule
from jaxrx.link import Link
from jaxrx.link.arrays import digest
from jaxrx.noise import NoiseModel
from jaxrx.noise.sensors import SensorNoise
from jaxrx.receivers import RECEIVER_NAMES, Detector, Receiver, TurboReceiver, build_receiver
from jaxrx.receivers.function import from_code
from jaxrx.storage.code import describe_code
from jaxrx.storage.documents import Document, Table, brief, read_json
from jaxrx.storage.noise import NoiseTable, describe_noise, least_version, rounded
from jaxrx.storage.own_receiver import ArrayTable, describe_arrays, with_arrays
from jaxrx.waveforms import Waveform

_FELL_BACK = ("ep", "ep-refined")  # in version 1, which has no key for it
_NAMES_SINCE_VERSION_2, _NAMES_SINCE_VERSION_3 = ("dft-adaptive",), ("clipping-blanking",)
_THRESHOLDS = ("threshold", "clipping_threshold", "blanking_threshold")
_LINK_KEYS_OF_VERSION_1 = 8
# A packet's receiver is told nothing of the channel, and takes any length.
_OF_PACKETS = (
    *("packets", "sample_rate", "tones", "kept_tones", "cyclic_prefix", "modulation", "code"),
    *("nulls", "pilots", "pilot_values", "pilot_shift", "pilot_signs", "training"),
)


def save_receiver(
    path: PathLike, receiver: Receiver, *, training: Mapping[str, Any] | None = None
) -> None:
    """Write a receiver as JSON: its noise model, its settings, and the link that they are for.

    Of a receiver of your own, the floating-point arrays are stored, and never the code.

    Args:
        path: the file, which is replaced whole or not at all.
        receiver: from `make_receiver`, `as_receiver` or `train`.
        training: a record of how it was tuned, for people to read.

    Raises:
        InputError: for a bound or a blind receiver, or if the file cannot be written.
    """
    if not isinstance(receiver, Detector):
        raise InputError(
            f"expected a receiver, not a {type(receiver).__name__}; make one with as_receiver"
        )
    if not isinstance(receiver, Receiver) or receiver.without_learning() is not receiver:
        raise InputError(f"{receiver.name} is a bound or blind, so it has no settings to save")
    kind = receiver.name.removesuffix("-nofb")
    if receiver.is_built_in and kind not in RECEIVER_NAMES:
        raise InputError(
            f"no built-in receiver is named {receiver.name}, so it could not be loaded"
        )
    turbo = receiver if isinstance(receiver, TurboReceiver) else None
    noise: Any = receiver.noise
    content: dict[str, Any] = {
        "name": receiver.name,
        "tones": turbo and turbo.tones,
        "noise_power": rounded(receiver.noise_power)[0],
        "noise": describe_noise(noise[0] if noise.sensors else noise),
        "schedule": turbo and _tidy(turbo.schedule.to_dict()),
        "link": _describe_link(receiver.link),
    }
    newer: dict[str, Any] = {}  # the keys of version 3
    if noise.sensors:
        newer["other_sensors"] = [describe_noise(model) for model in list(noise)[1:]]
    if receiver.is_built_in:
        fixed = {key: getattr(receiver, key, None) for key in _THRESHOLDS}
        fixed = {key: rounded(value)[0] for key, value in fixed.items() if value is not None}
        newer |= {"thresholds": fixed} if fixed else {}
    else:
        newer["arrays"] = describe_arrays(receiver, f"the receiver {receiver.name}")
    if receiver.link.waveform is None:
        assumed = describe_arrays(receiver.link.channel, "the channel")
        newer |= {"channel": assumed} if assumed else {}
    falls_back = bool(turbo and turbo.falls_back)
    if newer or kind in _NAMES_SINCE_VERSION_3:
        version = 3
    elif (
        falls_back == (kind in _FELL_BACK)
        and not (turbo and turbo.schedule.early_stopping)
        and kind not in _NAMES_SINCE_VERSION_2
        and least_version(content["noise"]) == 1
        and len(content["link"]) == _LINK_KEYS_OF_VERSION_1
    ):
        version = 1
    else:
        version = 2
    content |= {"falls_back": True} if falls_back and version > 1 else {}
    content |= {"noise_median": receiver.noise_median} if receiver.noise_median else {}
    content |= {"training": training} if training else {}
    _ReceiverFile.write(path, content | newer, version)


def load_receiver(path: PathLike, link: Link | Waveform, code: Any = None) -> Receiver:
    """The receiver in a JSON file. The file itself can make no code run.

    Args:
        path: from `save_receiver` or ``jaxrx train``.
        link: the one that it was saved for.
        code: for a receiver of your own, the function, module, class or instance that it was made
            from. Its arrays give way to the stored ones.

    Returns:
        The receiver, set for noise of the power that it was saved with; `with_noise_power` changes
        that.

    Raises:
        InputError: if the file is damaged or is for another link, or the code does not match it.
    """
    content = read_json(path)
    with naming(path):
        return _ReceiverFile.parse(content).build(link.frame, code)


def check_made_for(receiver: Detector, link: Waveform) -> None:
    """Refuse a receiver whose file `load_receiver` would refuse on this link."""
    if receiver.link.waveform is not link:
        with naming(f"the receiver {receiver.name}"):
            _check_fit(_describe_link(receiver.link), _describe_link(link.frame))


class _Steps(Table):
    damping: list[list[float]]
    data_weight: list[list[float]]
    variance_scale: list[list[float]]


class _EarlyStopping(Table):
    after: int
    tolerance: float


class _Schedule(Table):
    paired: bool
    decode: list[bool]
    channel: _Steps
    impulses: _Steps
    settling: _EarlyStopping | None = None


class _ReceiverFile(Document):
    FORMAT = "jaxrx.receiver"
    VERSION = 3

    name: str
    tones: list[int] | None = None
    noise_power: PositiveFloat
    noise_median: PositiveFloat | None = None
    noise: NoiseTable
    schedule: _Schedule | None = None
    link: dict[str, Any]
    falls_back: bool = False
    thresholds: dict[str, float] = {}  # noqa: RUF012
    other_sensors: list[NoiseTable] = []  # noqa: RUF012
    arrays: dict[str, ArrayTable] | None = None
    channel: dict[str, ArrayTable] | None = None
    training: dict[str, Any] | None = None

    def build(self, link: Link, code: Any) -> Receiver:
        _check_fit(self.link, _describe_link(link))
        if self.channel is not None:
            link = eqx.tree_at(
                lambda old: old.channel, link, with_arrays(link.channel, self.channel)
            )
        noise: Any = self.noise.build()
        receiver = self._named(link, noise) if code is None else self._own(link, noise, code)
        if self.other_sensors:
            noise = SensorNoise([noise, *(table.build() for table in self.other_sensors)])
            noise.check_sensors(link.sensors)
            receiver = receiver.with_noise(noise)
        power = jnp.asarray(self.noise_power, float)
        return eqx.tree_at(lambda old: old.noise_power, receiver, power)

    def _own(self, link: Link, noise: NoiseModel, code: Any) -> Receiver:
        if self.arrays is None:
            raise InputError(f"it holds the built-in receiver {self.name}; leave out the code")
        receiver = code if isinstance(code, Receiver) else from_code(code, link, noise)
        return with_arrays(receiver.with_link(link).with_noise(noise), self.arrays)

    def _named(self, link: Link, noise: NoiseModel) -> Receiver:
        if self.arrays is not None:
            raise InputError(
                f"it holds the arrays of your own receiver {self.name}, and no code; name that "
                "too, as in load_receiver(path, link, code) or --receiver FILE.py:NAME@FILE.json"
            )
        options: Any = {"tones": self.tones, **self.thresholds}
        receiver = build_receiver(self.name, link, noise, **options)
        if not isinstance(receiver, Receiver):
            raise InputError(f"{self.name} is a bound, not a receiver")
        if self.schedule is not None:
            if not isinstance(receiver, TurboReceiver):
                raise InputError(f"{self.name} does not iterate; set the schedule to null")
            receiver = receiver.with_schedule(Schedule.from_dict(self.schedule.model_dump()))
        fell_back = self.version in (None, 1) and self.name.removesuffix("-nofb") in _FELL_BACK
        if self.falls_back or fell_back:
            if not isinstance(receiver, TurboReceiver):
                raise InputError(f"{self.name} does not iterate; leave out falls_back")
            receiver = replace(receiver, falls_back=True)
        if isinstance(receiver, TurboReceiver):
            receiver = replace(receiver, noise_median=self.noise_median)
        return receiver


def _describe_link(link: Link) -> dict[str, Any]:
    """All of a link that tuning depends on."""
    if link.waveform is not None:
        settings = link.waveform.settings
        ofdm = _describe_link(settings["ofdm"]) if "ofdm" in settings else {}
        return {key: value for key, value in (settings | ofdm).items() if key in _OF_PACKETS}
    plan, code, profile = link.plan, link.code, link.power_delay_profile
    grid, channel = link.grid, link.channel
    basics = {
        "tones": link.tones,
        "cyclic_prefix": link.cyclic_prefix,
        "modulation": link.constellation.name,
        "nulls": list(plan.nulls),
        "pilots": list(plan.pilots),
        "pilot_values": None if set(plan.pilot_values) <= {1} else _pairs(plan.pilot_values),
        "power_delay_profile": None if profile is None else list(profile),
        "code": None if code is None else describe_code(code),
    }
    further = {
        "data_symbols": grid.data_symbols if code is None and grid.data_symbols > 1 else None,
        "training": len(grid.training) or None,
        "pilot_shift": grid.pilot_shift or None,
        "pilot_signs": None if grid.pilot_signs == (1,) else list(grid.pilot_signs),
        "grid": grid.fingerprint,
        "points": None if link.constellation.is_standard else digest(link.constellation.points),
        **channel.settings(),
    }
    return basics | {key: value for key, value in further.items() if value is not None}


def _pairs(values: tuple[complex, ...]) -> list[list[float]]:
    return [[value.real, value.imag] for value in values]


def _check_fit(saved: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    differences = [
        f"{key}: {_contrast(saved.get(key), given.get(key))}"
        for key in {**given, **saved}
        if saved.get(key) != given.get(key)
    ]
    if saved.get("packets") != given.get("packets"):
        kinds = (
            f"{kind} packets" if (kind := each.get("packets")) else "frames"
            for each in (saved, given)
        )
        differences = ["{} there, {} here".format(*kinds)]
    if differences:
        raise InputError(
            f"it was trained for another link ({'; '.join(differences)}); "
            "use that link, or train a receiver for this one"
        )


def _contrast(saved: Any, given: Any) -> str:
    if isinstance(saved, dict) and isinstance(given, dict):
        key = next(key for key in {**given, **saved} if saved.get(key, ()) != given.get(key, ()))
        return f"{key} {brief(saved.get(key))} there, {brief(given.get(key))} here"
    if isinstance(saved, list) and isinstance(given, list):
        if len(saved) != len(given):
            return f"{len(saved)} of them there, {len(given)} here"
        place = next(index for index, value in enumerate(given) if saved[index] != value)
        return f"entry {place} is {_contrast(saved[place], given[place])}"
    return f"{brief(saved)} there, {brief(given)} here"


def _tidy(value: Any) -> Any:
    """A schedule's values without the digits that are only rounding error."""
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value
