"""The channel of a packet between two radios, whose oscillators and clocks do not agree."""

from dataclasses import replace
from typing import Self

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, Integer, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.link.channel import Channel
from jaxrx.link.multipath import Multipath
from jaxrx.link.priors.contract import ChannelPrior, Windows


class DriftingChannel(Channel):
    """A channel as the receiver meets it in the `cut` windows of a synchronised packet."""

    expected: ChannelPrior
    cut: Windows

    @classmethod
    def over(
        cls,
        bins: Integer[np.ndarray, " tones"],
        times: Float[np.ndarray, " symbols"],
        prefix: float,
        clock_offset: float,
        channel: Channel | None = None,
        step: float = 1.0,
    ) -> Self:
        """With paths anywhere in a cyclic prefix, and windows cut where the prefixes end.

        Args:
            bins: the signed frequency of each tone, in tone spacings; shape ``[tones]``.
            times: when each window begins, in the receiver's samples; shape ``[symbols]``.
            prefix: the cyclic prefix, in the receiver's samples.
            clock_offset: the largest relative error of the time scale.
            channel: the link's, which says how fast the paths move. None for still ones.
            step: the link's samples in one of the receiver's.

        Returns:
            The channel for a `Link` of these windows, which has no prefix.
        """
        windows = Windows(
            tuple(bins.tolist()), tuple((times - times[0]).tolist()), prefix, step, clock_offset
        )
        middle = np.full(len(times), (len(windows.any_delay()) - 1) / 2, np.float32)
        whole = cls((channel or Multipath()).prior().synchronised(windows), windows)
        return whole.placed(jax.device_put(middle), jax.device_put(np.ones(len(times), bool)))

    def placed(self, delays: Array, present: Array) -> Self:
        """For one packet: the delay of the middle of its paths in each window, and which count."""
        return replace(self, cut=replace(self.cut, delays=delays, present=present))

    def draw(
        self, key: PRNGKeyArray, times: Float[np.ndarray, " times"]
    ) -> Complex[Array, "#times taps"]:
        raise InputError("a packet's windows cannot be simulated; simulate the whole packet")

    def prior(self) -> ChannelPrior:
        return self.expected

    def windows(self, symbols: int, tones: int, prefix: int) -> Windows:
        return self.cut
