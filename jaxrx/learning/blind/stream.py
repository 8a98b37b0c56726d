"""Receiving a recording of any length, at any level, in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Integer

from jaxrx.learning.blind.estimate import BlindEstimate
from jaxrx.learning.blind.receiver import BlindReceiver
from jaxrx.learning.em.interference import initial_interference
from jaxrx.learning.em.recording import SampleSource
from jaxrx.receivers import Receiver, Reception, TurboReceiver


class BlindStream:
    """Runs any receiver over consecutive frames, while blind EM follows the gain and the noise.

    `noise` is a model to keep, or None to learn one. A receiver that cannot learn for itself is
    given what the default one learns.
    """

    def __init__(self, receiver: Receiver, noise: Any, forgetting: float) -> None:
        plain: Any = receiver.without_learning()
        turbo = plain if isinstance(plain, TurboReceiver) else None
        if turbo is not None and noise is None:  # to learn narrowband interference too
            interference = initial_interference(1, receiver.link.tones)
            turbo = turbo.with_noise(turbo.first_model.with_interference(interference))
        self._blind = BlindReceiver(receiver.link, turbo, noise=noise)
        self._follower = plain if turbo is None else None
        self._forgetting = forgetting
        self._statuses = bytearray()
        self._estimate: Any = None

    @property
    def statuses(self) -> Integer[np.ndarray, " frames"]:
        """The `Status` of each frame so far."""
        return np.array(self._statuses)

    @property
    def estimates(self) -> list[BlindEstimate]:
        """Each sensor's, after the frames so far."""
        if not (sensors := self._estimate.noise.sensors):
            return [self._estimate]
        stacked = replace(self._estimate, noise=self._estimate.noise.stacked)
        return [jax.tree.map(lambda leaf, at=at: leaf[at], stacked) for at in range(sensors)]

    def receive(self, sensors: Sequence[SampleSource]) -> Iterator[Reception]:
        """The receptions of whole frames, a block at a time, from the samples of each sensor."""
        length = self._blind.link.frame_length
        size = self._blind.pool * length
        for start in range(0, len(sensors[0]), size):
            each = [np.reshape(own[start : start + size], (-1, length)) for own in sensors]
            frames = np.stack(each, axis=1) if each[1:] else each[0]
            reception, self._estimate = self._blind.track(
                frames, self._estimate, forgetting=self._forgetting
            )
            if self._follower is not None:
                gain = np.asarray(self._estimate.gain)
                follower = self._follower.with_noise(self._estimate.amplified(1 / gain).noise)
                reception = follower(frames / gain[..., None])
            self._statuses.extend(reception.status.tolist())
            yield reception
