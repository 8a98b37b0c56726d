"""The link, noise or receiver that an argument names: a preset, a stored file or FILE.py:NAME."""

import inspect
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import jaxrx
from jaxrx.cli.python_files import errors_of, load_object, split_reference
from jaxrx.common.errors import InputError
from jaxrx.common.parameters import call_with

if TYPE_CHECKING:
    from jaxrx.receivers import Detector


def load_link(given: str) -> "jaxrx.Link | jaxrx.Waveform":
    """A link. In a Python file it may also be a function that returns one."""
    if reference := split_reference(given):
        return _defined(*reference, (jaxrx.Link, jaxrx.Waveform), "a link")
    return jaxrx.load_link(given)


def load_noise(given: str) -> "jaxrx.NoiseModel":
    """A noise model. In a Python file it may also be a function that returns one."""
    noise = load_noise_source(given)
    if not noise.is_model:
        raise InputError(
            f"{given} can only be drawn from, and a receiver needs a noise model; "
            "fit one to its samples with jaxrx.fit_noise"
        )
    return cast("jaxrx.NoiseModel", noise)


def load_noise_source(given: str) -> "jaxrx.Noise":
    """Noise to simulate with, which in a Python file need not be a model."""
    if reference := split_reference(given):
        return _defined(*reference, (jaxrx.Noise,), "a noise")
    return jaxrx.load_noise(given)


def variable(given: str) -> Any:
    """A link or a noise as `jaxrx.sweep` takes it: a function is not called yet."""
    if not (reference := split_reference(given)):
        return given
    found = load_object(*reference)
    return errors_of(reference[0])(found) if inspect.isfunction(found) else found


def is_receiver_file(given: str | None) -> bool:
    """Whether a receiver is given as a file. Names have no dot or slash, and come first."""
    from jaxrx.catalogue import RECEIVER_NAMES

    if given is None or given.partition(":")[0].lower().removesuffix("-nofb") in RECEIVER_NAMES:
        return False
    return any(mark in given for mark in "./\\") or os.path.isfile(given)  # noqa: PTH113


def receiver_label(given: str) -> str:
    """What to call the receiver in a file: its NAME, or the file's stem."""
    reference = split_reference(given := _split_code(given)[1])
    return reference[1] if reference else Path(given).stem


def load_receiver(
    given: str, link: "jaxrx.Link | jaxrx.Waveform", noise: "jaxrx.NoiseModel"
) -> "Detector":
    """The receiver in a receiver.json or a Python file. Only one without a model takes `noise`."""
    return jaxrx.as_receiver(_receiver_in(given, link), link, noise)


def receiver_at_power(given: str, link: Any, noise: "jaxrx.NoiseModel") -> Any:
    """What a file holds, set for the power of `noise`; or a function or class, left as it is."""
    found = _receiver_in(given, link)
    is_built = hasattr(found, "with_noise_power") and not inspect.isclass(found)
    return found.with_noise_power(noise.power) if is_built else found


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


def _receiver_in(given: str, link: Any) -> Any:
    code, file = _split_code(given)
    if code is None and (reference := split_reference(file)):
        return load_object(*reference)
    return jaxrx.load_receiver(file, link, code and load_object(*code))


def _split_code(given: str) -> tuple[tuple[Path, str] | None, str]:
    """FILE.py:NAME@FILE.json as the code and the file of its arrays; any other has no such code."""
    found = re.fullmatch(r"(.*\.py):(\w+)@(.+)", given, re.IGNORECASE)
    return ((Path(found[1]), found[2]), found[3]) if found else (None, given)


def _defined(path: Path, name: str, kinds: tuple[type, ...], what: str) -> Any:
    found = load_object(path, name)
    if callable(found) and not isinstance(found, kinds):
        with errors_of(path):
            found = call_with(found, {}, name)
    if not isinstance(found, kinds):
        raise InputError(f"{path}:{name} gives a {type(found).__name__}, and {what} is needed")
    return found
