"""The turbo receiver: one loop that every message-passing receiver configures."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxrx.common.errors import InputError
from jaxrx.common.kernels import from_parts, to_parts
from jaxrx.common.numerics import inverse_dft
from jaxrx.inference.bursts import BurstRefinement
from jaxrx.inference.demapper import demap
from jaxrx.inference.ep import ImpulseEP
from jaxrx.inference.estimator import Estimator, State
from jaxrx.inference.fallback import fall_back
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.phase import in_phase
from jaxrx.inference.schedule import Schedule, Steps
from jaxrx.inference.symbols import Tones
from jaxrx.inference.tone_factor import tone_factor
from jaxrx.receivers.base import Receiver
from jaxrx.receivers.feedback import Feedback
from jaxrx.receivers.reception import Decision, Reception, Trace, decide, report

_PACKED_BATCH, _VISITS = 4, 8  # a batch is so many plain ones, and a visit takes this part of it


class Inference(NamedTuple):
    """Where the loop ends: the two beliefs, and the `observation` with the decoder's last prior."""

    observation: Observation
    channel: Belief
    impulses: Belief
    feedback: Feedback | None


class _Loop(NamedTuple):
    channel: State
    impulses: State
    feedback: Feedback | None

    @property
    def beliefs(self) -> tuple[Belief, Belief]:
        return self.channel.belief, self.impulses.belief


_History = tuple[Belief, Belief] | None  # the channel's and the impulses', by iteration


class TurboReceiver(Receiver):
    """A channel estimator, an impulse estimator and the link's decoder, taking turns.

    `tones` is the subset of bins that the estimators look at, or None for all. After the loop come
    any `refinement` and, if it `falls_back`, a check against the estimators' starting point.

    Training moves the model away from the noise. On packets it records that noise's median power
    over its mean as `noise_median`, by which the model is later scaled to a capture.
    """

    channel: Estimator
    impulses: Estimator
    schedule: Schedule
    refinement: BurstRefinement | None = None
    tones: tuple[int, ...] | None = eqx.field(static=True, default=None)
    falls_back: bool = eqx.field(static=True, default=False)
    noise_median: float | None = eqx.field(static=True, default=None)

    @property
    def iterations(self) -> int:
        """The most message-passing iterations that a frame takes."""
        return self.schedule.iterations

    @property
    def batch_size(self) -> int:
        return super().batch_size * (_PACKED_BATCH if self._packs else 1)

    @property
    def _packs(self) -> bool:
        """Whether to set settled frames aside, which pays on a CPU and changes no result."""
        is_alike = not self.noise.is_periodic  # the frames share one model
        return self.schedule.settling is not None and is_alike and jax.default_backend() == "cpu"

    @property
    def _guards(self) -> bool:
        """Whether a decoder depends on a model of one layer, with no fallback to protect it."""
        is_exposed = self.link.code is not None and self.noise.interference is None
        return is_exposed and isinstance(self.impulses, ImpulseEP) and not self.falls_back

    def with_schedule(self, schedule: Schedule) -> Self:
        """The same receiver under another schedule, of any length."""
        if schedule.paired != self.schedule.paired:
            raise InputError(f"the schedule is not for the estimators of {self.name}")
        if self.link.code is not None and not schedule.decode[-1]:
            raise InputError("on a coded link the schedule must decode after its last sweep")
        if schedule.settling is not None and (self.link.code is not None or not schedule.paired):
            raise InputError("only ep on a link without a code can settle; leave out settling")
        return eqx.tree_at(lambda old: old.schedule, self, schedule)

    def _receive(self, observation: Observation, trace: bool) -> Reception:
        return self._report(*self._infer(observation, trace))

    def _report(self, inference: Inference, history: _History) -> Reception:
        observation, inference = inference.observation.with_prior(None), self._refine(inference)
        estimates = self._estimates(*inference[:3])
        steps = None if history is None else jax.vmap(self._trace, (None, 0))(observation, history)
        return report(self.link, self._decide(inference), *estimates, steps)

    def _infer(self, observation: Observation, trace: bool = False) -> tuple[Inference, _History]:
        observation = in_phase(observation)
        feedback = None if self.link.code is None else Feedback.start(self.link, observation)
        observation = replace(observation, is_guarded=self._guards)
        seen = observation.for_loop()
        start = _Loop(self.channel.start(seen), self.impulses.start(seen), feedback)
        if self._packs and not trace:
            loop, history = _packed((self, seen, start)), None
        else:
            loop, history = self._scan(seen, start, trace)
        if loop.feedback is not None:
            observation = observation.with_prior(loop.feedback.prior)
        channel, impulses = loop.beliefs
        return Inference(observation, channel, impulses, loop.feedback), history

    def _scan(self, observation: Observation, start: _Loop, trace: bool) -> tuple[_Loop, _History]:
        """Every sweep on every frame. A frame that has settled stays as it is."""
        schedule, settling = self.schedule, self.schedule.settling

        @jax.checkpoint
        def sweep(carry: Any, plan: Any) -> tuple[Any, _History]:
            (loop, done), (*steps, _, number) = from_parts(carry), plan
            if loop.feedback is not None:
                new, history = self._coded_sweep(observation, loop, loop.feedback, plan[:3], trace)
                return to_parts((new, done)), history
            new, history = self._estimate(observation, loop, steps[0], steps[1], trace)
            if settling is not None:
                new = _freeze(done, loop, new)
                history = history and jax.tree.map(jnp.full_like, history, new.beliefs)
                is_still = settling.is_reached(observation, loop.beliefs, new.beliefs)
                done |= is_still & (number >= settling.after)
            return to_parts((new, done)), history

        numbers = np.arange(len(schedule.decode)) + 1
        plans = schedule.channel, schedule.impulses, np.array(schedule.decode), numbers
        done = jnp.zeros(observation.tones.shape[:-2], bool)
        end, history = jax.lax.scan(sweep, to_parts((start, done)), plans)
        history = jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:]), history)
        return from_parts(end)[0], history

    def _refine(self, inference: Inference) -> Inference:
        """The steps after the loop. A frame that has met its checks keeps its decisions."""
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
            return feedback.decode(self.link, observation, *beliefs).unless(done, feedback)

        return Inference(observation, *beliefs, jax.lax.cond(done.all(), lambda: feedback, decode))

    def _decide(self, inference: Inference) -> Decision:
        if inference.feedback is not None:
            return inference.feedback.decision(self.link)
        return decide(self.link, demap(Tones.of(*inference[:3]).select(self.link.grid)))

    def _coded_sweep(
        self,
        observation: Observation,
        loop: _Loop,
        feedback: Feedback,
        plan: tuple[Steps, Steps, Array],
        trace: bool,
    ) -> tuple[_Loop, _History]:
        """Estimate, and decode if it is due. A frame whose checks are met stays as it is."""
        channel_steps, impulse_steps, is_due = plan
        observation = observation.with_prior(feedback.prior)
        done = feedback.satisfied & self.link.decoder.early_stop

        def advance() -> tuple[_Loop, _History]:
            new, history = self._estimate(observation, loop, channel_steps, impulse_steps, trace)
            decode = partial(feedback.decode, self.link, observation, *new.beliefs)
            heard = jax.lax.cond(is_due, decode, lambda: feedback)
            channel, impulses = _freeze(done, loop[:2], new[:2])
            return _Loop(channel, impulses, heard.unless(done, feedback)), history

        return advance() if trace else jax.lax.cond(done.all(), lambda: (loop, None), advance)

    def _estimate(
        self,
        observation: Observation,
        loop: _Loop,
        channel_steps: Steps,
        impulse_steps: Steps,
        trace: bool,
    ) -> tuple[_Loop, _History]:
        """One sweep's iterations."""

        def channel(loop: _Loop, step: Steps) -> _Loop:
            seen = self.impulses.as_found(observation, loop.impulses)
            state = self.channel.step(seen, loop.channel, loop.impulses.belief, step)
            return loop._replace(channel=state)

        def impulses(loop: _Loop, step: Steps) -> _Loop:
            state = self.impulses.step(observation, loop.impulses, loop.channel.belief, step)
            return loop._replace(impulses=state)

        def run(update: Any, loop: _Loop, steps: Steps) -> tuple[_Loop, _History]:
            def iterate(loop: _Loop, step: Steps) -> tuple[_Loop, _History]:
                loop = update(loop, step)
                return loop, (loop.channel.belief, loop.impulses.belief) if trace else None

            if steps.per_sweep != 1:
                return jax.lax.scan(iterate, loop, steps)
            loop, history = iterate(loop, jax.tree.map(lambda row: row[0], steps))
            return loop, jax.tree.map(lambda leaf: leaf[None], history)

        if self.schedule.paired:
            loop, _ = run(impulses, loop, impulse_steps)
            return run(channel, loop, channel_steps)
        loop, first = run(channel, loop, channel_steps)
        loop, second = run(impulses, loop, impulse_steps)
        return loop, jax.tree.map(lambda *parts: jnp.concatenate(parts), first, second)

    def _estimates(
        self, observation: Observation, channel: Belief, impulses: Belief
    ) -> tuple[Complex[Array, "*batch tones"], Complex[Array, "*batch time"]]:
        """The posterior means of the channel's response and of the impulses."""
        messages = tone_factor(observation, channel, impulses)
        response = messages.channel.weighted(self.channel.used(observation).astype(float))
        spectrum = messages.impulses.weighted(self.impulses.used(observation).astype(float))
        return response.posterior_mean(channel), inverse_dft(spectrum.posterior_mean(impulses))

    def _trace(self, observation: Observation, beliefs: tuple[Belief, Belief]) -> Trace:
        gain = self.link.channel_gain
        channel, impulses = self._estimates(observation, *beliefs)
        labels = demap(Tones.of(observation, *beliefs).select(self.link.grid)).labels
        variance: Float[Array, "*batch"] = beliefs[1].variance.mean(axis=-1) * gain
        return Trace(labels, channel * gain**0.5, impulses * gain**0.5, variance)


@eqx.filter_custom_jvp
def _packed(task: tuple[TurboReceiver, Observation, _Loop]) -> _Loop:
    """`TurboReceiver._scan`, on only the frames that have not settled."""
    receiver, observation, start = task
    schedule, batch = receiver.schedule, observation.tones.shape[:-2]
    settling = schedule.settling
    assert settling is not None

    def sweep(signals: tuple[Array, Array], loop: _Loop, number: Array) -> tuple[_Loop, Array]:
        some = replace(observation, samples=signals[0], tones=signals[1])
        steps = jax.tree.map(lambda rows: rows[number], (schedule.channel, schedule.impulses))
        new, _ = receiver._estimate(some, loop, steps[0], steps[1], False)
        return new, settling.is_reached(some, loop.beliefs, new.beliefs)

    signals, start = jax.tree.map(
        lambda leaf: leaf.reshape(math.prod(batch), *leaf.shape[len(batch) :]),
        ((observation.samples, observation.tones), start),
    )
    width = max(receiver.batch_size // _VISITS, 1)
    end = settling.run_packed(sweep, signals, start, len(schedule.decode), width)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), end)


@_packed.def_jvp
def _through_the_scan(primals: Any, tangents: Any) -> tuple[_Loop, _Loop]:
    """A loop of unknown length has no gradient."""
    return eqx.filter_jvp(lambda task: task[0]._scan(*task[1:], False)[0], primals, tangents)


def _freeze(done: Bool[Array, "*batch"], old: Any, new: Any) -> Any:
    """`old` for the frames that are done and `new` for the rest."""

    def choose(kept: Array, fresh: Array) -> Array:
        return jnp.where(done.reshape(done.shape + (1,) * (fresh.ndim - done.ndim)), kept, fresh)

    return jax.tree.map(choose, old, new)
