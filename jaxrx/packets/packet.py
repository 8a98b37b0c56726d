"""What a user is told of a packet."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxrx.packets.baseband import Baseband
from jaxrx.packets.decoding import FrameResult
from jaxrx.packets.windows import Synchronisation
from jaxrx.waveforms.motion import SPEED_OF_SOUND


@dataclass(frozen=True)
class Packet:
    """A packet that was found in a capture, or one frame of a stream.

    Attributes:
        start: the index in the capture of the preamble's first sample, or of the stream's frame's.
        ok: whether the packet's check holds.
        payload: for ``wifi-a`` the whole PSDU, with its four check bytes. It is the best guess
            unless `ok`, and empty if the header could not be read or its length runs
            into another packet.
        rate: in Mb/s; None if the header could not be read.
        snr_db: the signal's power over all the noise's, impulses included, on the used tones.
        frequency_offset: in Hz; for real samples, the shift of the middle of their band.
        before: the equalised data tones as the conventional receiver sees them, [symbols, data].
        after: the same, once the impulses are cancelled.
        speed: the fastest that the path grew shorter during the packet, in m/s of sound in air;
            negative if it grew longer. A clock that is off by 100 ppm counts as 0.03. It is None
            for a waveform that allows no motion.
        dropped_samples: on a stream, those that the capture lacks in this frame or just before it;
            negative if it has some too many. Frames carry no numbers, so a drop is known only
            modulo a frame's length.
        sensor: of several, the index of the one with the highest SNR.
        unsupported: the name of its standard, if it is recognised as one that cannot be decoded.
    """

    start: int
    ok: bool
    payload: bytes
    rate: float | None
    snr_db: float
    frequency_offset: float
    before: Complex[np.ndarray, "symbols data"] = field(repr=False, compare=False)
    after: Complex[np.ndarray, "symbols data"] = field(repr=False, compare=False)
    speed: float | None = None
    dropped_samples: int = 0
    sensor: int = 0
    unsupported: str | None = None


def is_cancelled(packet: Packet) -> bool:
    """Whether any impulse was taken out of a packet."""
    return not np.array_equal(packet.before, packet.after)


def measured(
    baseband: Baseband, place: Synchronisation, span: tuple[float, float], result: FrameResult
) -> dict[str, Any]:
    """The fields of a `Packet` that were measured, over this `span` of its own time."""
    layout, timing = baseband.layout, place.timing
    scale = fastest = timing.scale
    if timing.curve is not None:
        scales = timing.curve(np.linspace(*span, 32), 1)
        scale, fastest = scales.mean(), scales[abs(scales).argmax()]
    is_measured = min(result.gain, result.error) > 0
    doppler = -scale * sum(layout.band) / 2 * layout.is_real
    return {
        "start": max(round(place.at(span[0]) * baseband.step), 0),
        "snr_db": 10
        * math.log10(result.gain / result.error if is_measured else 1 / place.noise.min()),
        "frequency_offset": float(place.frequency * layout.rate + doppler),
        "sensor": place.best,
        "before": result.before,
        "after": result.after,
        "speed": float(0 - fastest * SPEED_OF_SOUND) if layout.tolerances.motion else None,
    }
