"""A path whose length changes, as between a loudspeaker and a microphone in a hand."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxrx.common.errors import InputError

SPEED_OF_SOUND = 343.0  # in air, in m/s
_START, _STEADY = 0.6, 1.2  # seconds that a walker takes to start or stop, and then keeps the pace


@dataclass(frozen=True)
class Motion:
    """A simulated sway and walk along the path. They add up, and each packet meets another part.

    The walk goes away, rests, comes back and rests. Each start and stop takes 0.6 s, and each
    stretch between them 1.2 s.

    Args:
        sway: the amplitude of a sinusoidal sway, in metres.
        frequency: of the sway, in Hz.
        walk: the walk's full speed, in m/s.

    Raises:
        InputError: if a value is negative or not finite.
    """

    sway: float = 0.0
    frequency: float = 1.0
    walk: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < math.inf:
                raise InputError(f"a motion's {name} must be zero or positive, not {value}")

    @property
    def speed(self) -> float:
        """The highest speed, in m/s."""
        return 2 * math.pi * self.frequency * self.sway + self.walk

    def distance(
        self, random: np.random.Generator, times: Float[np.ndarray, " samples"]
    ) -> Float[np.ndarray, " samples"]:
        """Draw a stretch of the motion.

        Args:
            random: picks where in the sway and the walk it begins.
            times: ascending and closely spaced, in seconds, of shape [samples].

        Returns:
            How much longer the path is than at the first time, in metres, of shape [samples].
        """
        sway_phase, walk_phase = random.uniform(size=2)
        sway = self.sway * np.sin(2 * np.pi * (self.frequency * times + sway_phase))
        stage, within = np.divmod(times + 4 * (_START + _STEADY) * walk_phase, _START + _STEADY)
        before, after = (np.sin(np.pi / 2 * (stage + each)) for each in (0, 1))
        change = np.sin(np.pi / 2 * np.minimum(within / _START, 1)) ** 2
        speed = self.walk * (before + (after - before) * change)
        return sway - sway[0] + np.cumsum(speed * np.diff(times, prepend=times[0]))
