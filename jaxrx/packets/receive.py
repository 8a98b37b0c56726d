"""`receive_packets`: choosing the receiver and the noise model for a capture."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxrx.captures import SampleStream
from jaxrx.captures.capture import as_capture, check_rate
from jaxrx.captures.streams import ChannelStack
from jaxrx.catalogue import ReceiverLike, as_receiver
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ARRAY_CHANNELS, check_size
from jaxrx.learning.blind.residuals import NoiseLearner, first_guess
from jaxrx.noise import NoiseModel
from jaxrx.packets.baseband import Baseband, capture_baseband
from jaxrx.packets.stream import PacketStream
from jaxrx.receivers import Detector, Receiver
from jaxrx.storage.receiver import check_made_for
from jaxrx.waveforms import Waveform


def receive_packets(
    link: Waveform,
    samples: SampleStream | ArrayLike,
    *,
    noise: NoiseModel | None = None,
    receiver: ReceiverLike = None,
    iterations: int | None = None,
    sample_rate: float | None = None,
    progress: Callable[[int], None] | None = None,
    offset: float = 0.0,
    conjugate: bool = False,
) -> PacketStream:
    """Find and decode the packets of a capture, which is read as they are asked for.

    Args:
        link: a waveform, such as one from `load_link`.
        samples: a capture, a vector, or an array [sensors, samples] of channels that were recorded
            together; at any sample rate that holds the waveform's band.
        noise: a model of the noise in that band. It is rescaled if its level is far from
            the capture's. With None, one is learned from the capture.
        receiver: as for `as_receiver`; a ready one brings its own noise model. A built-in one takes
            the packets that the conventional receiver fails on, and a user's takes all. With
            ``"dft"``, synchronisation is conventional too.
        iterations: as for `make_receiver`.
        sample_rate: in Hz; by default the capture's, or else the waveform's.
        progress: called with the number of samples that are done.
        offset: where the middle of the waveform's band lies in a complex capture, in Hz; in a real
            one, how far above its usual place.
        conjugate: whether the capture's I and Q are swapped.

    Returns:
        An iterator of each `Packet` in order. Its `noise` is the model of the part read so far.

    Raises:
        InputError: if the capture cannot hold the waveform, or the receiver cannot take it. A bad
            sample raises it only after the packets before it.

    >>> import jaxrx, numpy as np
    >>> link = jaxrx.load_link("wifi-a")
    >>> samples = np.pad(link.transmit(b"hello", rate=12), 100)
    >>> [(p.start, p.ok, p.payload[:-4]) for p in receive_packets(link, samples)]
    [(100, True, b'hello')]
    """
    if getattr(link, "waveform", None) is None:
        raise InputError(
            "this link sends frames, not packets; load wifi-a, acoustic, powerline or a link file "
            "with a [packet] table, or put it on the air with Waveform"
        )
    given: Any = samples
    capture: SampleStream = given if hasattr(given, "blocks") else _of_array(given)
    rate = (capture.sample_rate or link.sample_rate) if sample_rate is None else sample_rate
    baseband = capture_baseband(capture, link.layout, check_rate(rate), offset, conjugate)
    is_live = getattr(capture, "is_live", False)
    return packet_stream(link, baseband, receiver, noise, iterations, progress, is_live)


def _of_array(samples: ArrayLike) -> Any:
    array = np.asarray(samples)
    if array.ndim != 2:
        return as_capture(array)
    check_size("the number of sensors, which are the rows", len(array), MAX_ARRAY_CHANNELS)
    return ChannelStack([as_capture(row) for row in array])


def packet_stream(
    link: Waveform,
    baseband: Baseband,
    receiver: ReceiverLike,
    noise: NoiseModel | None = None,
    iterations: int | None = None,
    progress: Callable[[int], None] | None = None,
    is_live: bool = False,
) -> PacketStream:
    """`receive_packets` on any baseband."""
    guess = _first_guess(link.layout.tones)
    made = _made(link, receiver, guess if noise is None else noise, iterations)
    median = None
    if made is receiver and noise is None and not made.learns_noise:
        noise = made.noise
        median = made.noise_median and made.noise_median * float(made.noise_power)
    chosen = packet_receiver(link, made)
    if made.learns_noise or (made is receiver and noise is not made.noise):
        chosen = chosen.with_noise(guess if noise is None else noise)
    if chosen.noise.sensors:  # the learner has all; this serves until it has seen some noise
        chosen = chosen.with_noise(chosen.noise[0])  # type: ignore[index]
    learner = NoiseLearner(link.layout.tones, noise, median)
    return PacketStream(link, baseband, chosen, learner, progress, is_live)


def packet_receiver(link: Waveform, receiver: Detector) -> Receiver:
    """What runs on a waveform's frames. Its own link is replaced by each of them in turn."""
    check_made_for(receiver, link)
    if receiver.needs_truth:
        raise InputError(f"{receiver.name} needs the transmitted bits, which no capture holds")
    chosen: Any = receiver.without_learning()
    if chosen.noise_median:  # to share the compiled programs
        chosen = replace(chosen, noise_median=None)
    return chosen.with_link(link.first_frame.link)


def _made(
    link: Waveform, receiver: ReceiverLike, noise: NoiseModel, iterations: int | None
) -> Detector:
    if isinstance(receiver, Detector) and iterations is None:
        return receiver  # a trial for each capture of an evaluation would cost more than it does
    return as_receiver(receiver, link, noise, iterations=iterations)


_first_guess = lru_cache(8)(first_guess)
