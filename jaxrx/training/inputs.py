"""What training is given: a receiver that it can tune, and noise to learn and to validate in."""

from typing import Any

import numpy as np

from jaxrx.catalogue import ReceiverLike, as_receiver
from jaxrx.common.errors import InputError
from jaxrx.noise import Noise, NoiseReplay
from jaxrx.receivers import Detector

_HELD_OUT = 4  # one part in this many of a recording


def trainable(given: ReceiverLike, link: Any, noise: Noise) -> tuple[Any, Any]:
    """The receiver to start from, and the link to simulate."""
    _check_noise(noise)
    if isinstance(given, Detector):
        receiver, link = given, given.link if link is None else link
    elif link is None:
        raise InputError(
            f"train takes a receiver, and a {type(given).__name__} does not say for which link; "
            "pass link=, or build the receiver with make_receiver or as_receiver"
        )
    else:
        receiver = None
    if not hasattr(link, "frame"):
        raise InputError(f"expected a Link, not a {type(link).__name__}; use load_link")
    receiver = receiver or as_receiver(given, link, noise)
    if receiver.needs_truth:
        raise InputError(f"{receiver.name} is a bound, not a receiver; train one such as ep")
    if receiver.learns_noise:
        raise InputError(
            f"{receiver.name} learns from the frames themselves; train the receiver inside it, "
            "such as ep, and give that to BlindReceiver"
        )
    if link.waveform is None and not receiver.link.sends_like(link):
        raise InputError(
            f"the receiver {receiver.name!r} was made for a link with other tones, modulation, "
            "prefix or code; make it for the link that is simulated"
        )
    return receiver, link


def _check_noise(given: Noise) -> None:
    if not isinstance(given, Noise):
        raise InputError(
            f"the noise must be a noise model or a NoiseReplay, not a {type(given).__name__}; "
            "use load_noise for a preset or a file, and NoiseReplay for samples"
        )


def hold_out(noise: Noise, validation: Noise | None, frame_length: int) -> tuple[Noise, Noise]:
    """The noise to train in, and the noise to validate in. A recording is never both."""
    if validation is not None:
        _check_noise(validation)
        return noise, validation
    if not isinstance(noise, NoiseReplay):
        return noise, noise
    samples = np.asarray(noise.recording)
    parts = np.split(samples, [training_length(samples.shape[-1], frame_length)], axis=-1)
    seen, unseen = (NoiseReplay(part).scaled(noise.power) for part in parts)
    return seen, unseen


def training_length(samples: int, frame_length: int) -> int:
    """How many of a recording's first samples are for learning; the rest are for validation."""
    if samples < _HELD_OUT * frame_length:
        raise InputError(
            f"training has {samples:,} samples of noise, and needs {_HELD_OUT * frame_length:,} to "
            "hold a frame of them out; use a longer recording, a wider band or a shorter frame"
        )
    return samples - samples // _HELD_OUT
