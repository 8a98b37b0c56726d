"""The link, noise or receiver that an argument names: a preset, a stored file or FILE.py:NAME."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxrx
from jaxrx.cli.python_files import errors_of, load_object, split_reference
from jaxrx.common.errors import InputError
from jaxrx.common.parameters import call_with

if TYPE_CHECKING:
    from jaxrx.receivers import Detector


def load_link(given: str, **parameters: Any) -> "jaxrx.Link | jaxrx.Waveform":
    """A link. In a Python file it may also be a function that returns one."""
    if reference := split_reference(given):
        return _defined(*reference, (jaxrx.Link, jaxrx.Waveform), "a link", parameters)
    return jaxrx.load_link(given)


def load_noise(given: str) -> "jaxrx.NoiseModel":
    """A noise model. In a Python file it may also be a function that returns one."""
    noise = load_noise_source(given)
    if not isinstance(noise, jaxrx.NoiseModel):
        raise InputError(
            f"{given} can only be drawn from, and a receiver needs a noise model; "
            "fit one to its samples with jaxrx.fit_noise"
        )
    return noise


def load_noise_source(given: str, **parameters: Any) -> "jaxrx.Noise":
    """Noise to simulate with, which in a Python file need not be a model."""
    if reference := split_reference(given):
        return _defined(*reference, (jaxrx.Noise,), "a noise", parameters)
    return jaxrx.load_noise(given, **parameters)


def is_receiver_file(given: str | None) -> bool:
    """Whether a receiver is given as a file. Names have no dot or slash, and come first."""
    from jaxrx.receivers import RECEIVER_NAMES

    if given is None or given.partition(":")[0].lower().removesuffix("-nofb") in RECEIVER_NAMES:
        return False
    return any(mark in given for mark in "./\\") or os.path.isfile(given)  # noqa: PTH113


def receiver_label(given: str) -> str:
    """What to call the receiver in a file: its NAME, or the file's stem."""
    reference = split_reference(given)
    return reference[1] if reference else Path(given).stem


def load_receiver(
    given: str, link: "jaxrx.Link | jaxrx.Waveform", noise: "jaxrx.NoiseModel"
) -> "Detector":
    """The receiver in a receiver.json or a Python file. Only one without a model takes `noise`."""
    from jaxrx.receivers import Detector

    if not (reference := split_reference(given)):
        return jaxrx.load_receiver(given, link)
    found = load_object(*reference)
    if not isinstance(found, Detector):
        raise InputError(f"{given} is a {type(found).__name__}, and not a receiver")
    return found


def pick_receiver(
    given: str | None,
    link: "jaxrx.Link | jaxrx.Waveform",
    noise: "jaxrx.NoiseModel",
    iterations: int | None = None,
) -> "Detector":
    """The receiver with this name, or the one in this file, set for the power of `noise`."""
    if given is None or not is_receiver_file(given):
        return jaxrx.make_receiver(given and given.lower(), link, noise, iterations=iterations)
    if iterations is not None:
        raise InputError(f"{given} has a schedule of its own; leave out --iterations")
    return load_receiver(given, link, noise).with_noise_power(noise.power)


def _defined(
    path: Path, name: str, kinds: tuple[type, ...], what: str, parameters: dict[str, Any]
) -> Any:
    found = load_object(path, name)
    if callable(found) and not isinstance(found, kinds):
        with errors_of(path):
            found = call_with(found, parameters, name)
    elif parameters:
        raise InputError(
            f"to set {' and '.join(parameters)}, make {path}:{name} a function that takes it and "
            f"returns {what}"
        )
    if not isinstance(found, kinds):
        raise InputError(f"{path}:{name} gives a {type(found).__name__}, and {what} is needed")
    return found
