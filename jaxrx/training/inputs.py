"""What training is given: a receiver that it can tune, and noise to learn and to validate in."""

import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.noise import Noise, NoiseReplay
from jaxrx.receivers import Detector, TurboReceiver

_HELD_OUT = 4  # one part in this many of a recording


def check_receiver(receiver: Detector) -> TurboReceiver:
    """Refuse all but a turbo receiver."""
    if not isinstance(receiver, Detector):
        raise InputError(
            f"train takes a receiver, not a {type(receiver).__name__}; build one with make_receiver"
        )
    if not isinstance(receiver, TurboReceiver):
        raise InputError(
            f"{receiver.name} has no iterations to unroll; train a turbo receiver, such as ep"
        )
    return receiver


def hold_out(noise: Noise, validation: Noise | None, frame_length: int) -> tuple[Noise, Noise]:
    """The noise to train in, and the noise to validate in. A recording is never both."""
    for given in (noise, noise if validation is None else validation):
        if not isinstance(given, Noise):
            raise InputError(
                f"the noise must be a noise model or a NoiseReplay, not a {type(given).__name__}; "
                "use load_noise for a preset or a file, and NoiseReplay for samples"
            )
    if validation is not None:
        return noise, validation
    if not isinstance(noise, NoiseReplay):
        return noise, noise
    samples = np.asarray(noise.recording)
    parts = np.split(samples, [training_length(len(samples), frame_length)])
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
