"""The turbo receiver's stages: the loop, any refinement, the decision and the report."""

from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxrx.common.devices import is_cpu_path
from jaxrx.common.errors import InputError
from jaxrx.common.numerics import inverse_dft
from jaxrx.compat.fallback import fall_back
from jaxrx.inference.bursts import BurstRefinement
from jaxrx.inference.demapper import demap
from jaxrx.inference.estimator import Estimator
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.phase import in_phase
from jaxrx.inference.schedule import Schedule
from jaxrx.inference.symbols import Tones
from jaxrx.inference.tone_factor import tone_factor
from jaxrx.receivers.base import ModelReceiver
from jaxrx.receivers.reception import Decision, Reception, Trace, decide, report
from jaxrx.receivers.turbo.driver import run_all, run_unconverged
from jaxrx.receivers.turbo.feedback import Feedback
from jaxrx.receivers.turbo.sweep import History, TurboSweep

_PACKED_BATCH = 4  # times a plain batch
_VISITS, _CODED_VISITS = 8, 16  # that a batch is cut into; few frames are left for a late round


class Inference(NamedTuple):
    """Where the loop ends: the two beliefs, and the `observation` with the decoder's last prior."""

    observation: Observation
    channel: Belief
    impulses: Belief
    feedback: Feedback | None


class TurboReceiver(ModelReceiver):
    """A channel estimator, an impulse estimator and the link's decoder, taking turns.

    `make_receiver` builds the usual ones. A call runs `infer`, `refine`, `decide` and `report`.

    Attributes:
        channel: the estimator of the channel's response.
        impulses: the estimator of the impulses.
        schedule: the order of their steps, and the damping and weights of each.
        refinement: what runs after the loop on the OFDM symbols that a burst leaves uncertain.
        tones: the bins that the estimators use, or None for all.
        falls_back: as in jaxrx 0.1, an OFDM symbol is received conventionally if that explains it
            better. Only stored receivers of that version set it.
        noise_median: the median over the mean power of the noise that it was trained on, in
            packets. Training moves the model away from that noise, so this scales it to a capture.
        prefers_layered: whether an LDPC decoder that was left at its defaults runs layered.
    """

    channel: Estimator
    impulses: Estimator
    schedule: Schedule
    refinement: BurstRefinement | None = None
    tones: tuple[int, ...] | None = eqx.field(static=True, default=None)
    falls_back: bool = eqx.field(static=True, default=False)
    noise_median: float | None = eqx.field(static=True, default=None)
    prefers_layered: bool = eqx.field(static=True, default=False)

    @property
    def iterations(self) -> int:
        """The most message-passing iterations that a frame takes."""
        return self.schedule.iterations

    @property
    def batch_size(self) -> int:
        return super().batch_size * (_PACKED_BATCH if self._skips_converged else 1)

    @property
    def _skips_converged(self) -> bool:
        """Whether to set converged frames aside, which pays on a CPU and changes no result."""
        is_alike = self.link.sensors == 1 and not self.noise.is_periodic  # in model and weight
        stops_when_decoded = self.link.code is not None and self.link.decoder.early_stop
        can_stop = self.schedule.early_stopping is not None or stops_when_decoded
        return can_stop and is_alike and is_cpu_path()

    @property
    def expects_outliers(self) -> bool:
        """Whether it adds an outlier level to a model without interference, for the decoder."""
        is_exposed = self.link.code is not None and self.first_model.interference is None
        return is_exposed and self.impulses.finds_outliers and not self.falls_back

    def with_schedule(self, schedule: Schedule) -> Self:
        """The same receiver under another schedule, of any length.

        Args:
            schedule: for the same kind of estimators: EP's or GAMP's.

        Returns:
            The receiver.

        Raises:
            InputError: if the schedule does not suit the estimators or the link's code.
        """
        if schedule.paired != self.schedule.paired:
            raise InputError(f"the schedule is not for the estimators of {self.name}")
        if self.link.code is not None and not schedule.decode[-1]:
            raise InputError("on a coded link the schedule must decode after its last sweep")
        if schedule.early_stopping and (self.link.code is not None or not schedule.paired):
            raise InputError("only ep on a link without a code stops early; leave out settling")
        return eqx.tree_at(lambda old: old.schedule, self, schedule)

    def receive(self, observation: Observation, trace: bool = False) -> Reception:
        return self.report(*self.infer(observation, trace))

    def infer(self, observation: Observation, trace: bool = False) -> tuple[Inference, History]:
        """Run the loop.

        Args:
            observation: a batch of frames.
            trace: whether to keep the beliefs after every iteration.

        Returns:
            Where the loop ends; and those beliefs, with the iterations first, or None.
        """
        observation = replace(in_phase(observation), expects_outliers=self.expects_outliers)
        seen = observation.for_loop()
        decoder = self.link.decoder
        if self.prefers_layered and self.link.code is not None:
            decoder = decoder.layered_by_default(self.link.code)
        sweep = TurboSweep(self.link, decoder, self.channel, self.impulses, self.schedule.paired)
        task = sweep, self.schedule, seen, sweep.start(seen)
        if self._skips_converged and observation.weight is None and not trace:
            visits = _VISITS if self.link.code is None else _CODED_VISITS
            end, history = run_unconverged(task, width=max(self.batch_size // visits, 1)), None
        else:
            end, history = run_all(*task, trace)
        if end.feedback is not None:
            observation = observation.with_prior(end.feedback.prior)
        channel, impulses = end.beliefs
        return Inference(observation, channel, impulses, end.feedback), history

    def refine(self, inference: Inference) -> Inference:
        """The `inference` after any refinement. A frame that met its checks keeps its decisions."""
        if self.noise.states == 1 or (self.refinement is None and not self.falls_back):
            return inference
        if self.noise.is_periodic:  # these steps take all OFDM symbols as alike
            return inference
        observation, channel, impulses, feedback = inference
        done = jnp.array(False) if feedback is None else feedback.satisfied
        estimators, beliefs = (self.channel, self.impulses), (channel, impulses)
        if self.refinement is not None:
            beliefs = self.refinement(observation.for_loop(), estimators, beliefs, ~done[..., None])
        if self.falls_back:
            conventional = self.channel.start(observation).belief, observation.unknown_impulses()
            beliefs = fall_back(observation, beliefs, conventional)
        if feedback is None:
            return Inference(observation, *beliefs, None)

        def decode() -> Feedback:
            seen = self.impulses.for_decoder(observation, *beliefs)
            return feedback.decode(self.link, seen, *beliefs).unless(done, feedback)

        return Inference(observation, *beliefs, jax.lax.cond(done.all(), lambda: feedback, decode))

    def decide(self, inference: Inference) -> Decision:
        """The LLRs of the information bits, and the labels, that an `inference` leads to."""
        if inference.feedback is not None:
            return inference.feedback.decision(self.link)
        return decide(self.link, demap(Tones.of(*inference[:3]).select(self.link.grid)))

    def report(self, inference: Inference, history: History) -> Reception:
        """Refine and decide, and add the estimates of the channel and the impulses.

        Args:
            inference: the first result of `infer`.
            history: its second.

        Returns:
            What a call does.
        """
        observation, inference = inference.observation.with_prior(None), self.refine(inference)
        estimates = self._estimates(*inference[:3])
        steps = None if history is None else jax.vmap(self._trace, (None, 0))(observation, history)
        return report(self.link, self.decide(inference), *estimates, steps)

    def _estimates(
        self, observation: Observation, channel: Belief, impulses: Belief
    ) -> tuple[Complex[Array, "*batch tones"], Complex[Array, "*batch time"]]:
        """The posterior means of the channel's response and of the impulses, under the model."""
        messages = tone_factor(replace(observation, expects_outliers=False), channel, impulses)
        response = messages.channel.weighted(self.channel.used(observation).astype(float))
        spectrum = messages.impulses.weighted(self.impulses.used(observation).astype(float))
        return response.posterior_mean(channel), inverse_dft(spectrum.posterior_mean(impulses))

    def _trace(self, observation: Observation, beliefs: tuple[Belief, Belief]) -> Trace:
        gain = self.link.channel_gain
        channel, impulses = self._estimates(observation, *beliefs)
        labels = demap(Tones.of(observation, *beliefs).select(self.link.grid)).labels
        variance: Float[Array, "*batch"] = beliefs[1].variance.mean(axis=-1) * gain
        return Trace(labels, channel * gain**0.5, impulses * gain**0.5, variance)
