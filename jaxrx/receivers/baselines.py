"""The conventional receiver, and the form of the baselines that clean up the samples before it."""

from abc import abstractmethod

from jaxrx.inference.ep import pilot_channel
from jaxrx.inference.observation import Belief, Observation
from jaxrx.receivers.base import ModelReceiver, conclude
from jaxrx.receivers.reception import Reception


class Canceller(ModelReceiver):
    """Takes out an estimate of the impulses, finds the channel from the pilots, and demaps.

    What is left of the impulses counts as white Gaussian noise, on top of each tone's background,
    and so does any interference.
    """

    @abstractmethod
    def _impulses(self, observation: Observation) -> Belief:
        """The impulses on each tone, and the variance of the estimate's error."""

    def receive(self, observation: Observation, trace: bool = False) -> Reception:
        observation = observation.with_interference_as_background()
        impulses = self._impulses(observation)
        return conclude(self.link, observation, pilot_channel(observation, impulses), impulses)


class DFTReceiver(Canceller):
    """Takes all the noise as Gaussian, and so cancels nothing."""

    @property
    def models_impulses(self) -> bool:
        return False

    def _impulses(self, observation: Observation) -> Belief:
        return observation.unknown_impulses()
