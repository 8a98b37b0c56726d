"""The conventional receiver."""

from jaxrx.inference.ep import pilot_channel
from jaxrx.inference.observation import Observation
from jaxrx.receivers.base import Receiver, conclude
from jaxrx.receivers.reception import Reception


class DFTReceiver(Receiver):
    """Takes the noise as Gaussian: LMMSE channel estimation from the pilots, then demapping."""

    def _receive(self, observation: Observation, trace: bool) -> Reception:
        impulses = observation.unknown_impulses()
        return conclude(self.link, observation, pilot_channel(observation, impulses), impulses)
