"""Receiving a recording of any length, at any level, in bounded memory."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Integer

from jaxrx.learning.blind.estimate import BlindEstimate
from jaxrx.learning.blind.receiver import BlindReceiver
from jaxrx.learning.em.interference import initial_interference
from jaxrx.learning.em.recording import SampleSource
from jaxrx.noise import NoiseModel
from jaxrx.receivers import Receiver, Reception, TurboReceiver


class Stream:
    """Runs any receiver over consecutive frames, while blind EM follows the gain and the noise.

    `noise` is a model to keep, or None to learn one. A receiver that cannot learn for itself is
    given what the default one learns.
    """

    def __init__(self, receiver: Receiver, noise: NoiseModel | None, forgetting: float) -> None:
        turbo = receiver if isinstance(receiver, TurboReceiver) else None
        if turbo is not None and noise is None:  # to learn narrowband interference too
            interference = initial_interference(1, receiver.link.tones)
            turbo = turbo.with_noise(turbo.noise.with_interference(interference))
        self._blind = BlindReceiver(receiver.link, turbo, noise=noise)
        self._follower = receiver if turbo is None else None
        self._forgetting = forgetting
        self._statuses = bytearray()
        self.estimate = BlindEstimate.of(self._blind.noise)

    @property
    def statuses(self) -> Integer[np.ndarray, " frames"]:
        """The `Status` of each frame so far."""
        return np.array(self._statuses)

    def receive(self, samples: SampleSource) -> Iterator[Reception]:
        """The receptions of whole frames, a block at a time."""
        length = self._blind.link.frame_length
        size = self._blind.pool * length
        for start in range(0, len(samples), size):
            frames = np.reshape(samples[start : start + size], (-1, length))
            reception, self.estimate = self._blind.track(
                frames, self.estimate, forgetting=self._forgetting
            )
            if self._follower is not None:
                noise = self.estimate.amplified(1 / self.estimate.gain).noise
                reception = self._follower.with_noise(noise)(frames / float(self.estimate.gain))
            self._statuses.extend(reception.status.tolist())
            yield reception
