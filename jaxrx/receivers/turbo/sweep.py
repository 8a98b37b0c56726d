"""One sweep of the turbo loop: the estimators' iterations, and then perhaps the decoder."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from jaxrx.codes import Decoder
from jaxrx.inference.estimator import Estimator, State
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.schedule import Steps
from jaxrx.link import Link
from jaxrx.receivers.turbo.feedback import Feedback

Beliefs = tuple[Belief, Belief]  # about the channel and the impulses
History = Beliefs | None  # by iteration


class LoopState(NamedTuple):
    """All that one sweep hands to the next. `feedback` is None on a link without a code."""

    channel: State
    impulses: State
    feedback: Feedback | None

    @property
    def beliefs(self) -> tuple[Belief, Belief]:
        """About the channel and the impulses."""
        return self.channel.belief, self.impulses.belief


class TurboSweep(eqx.Module):
    """The parts that take turns. If `paired`, the impulses' steps come before the channel's."""

    link: Link
    decoder: Decoder
    channel: Estimator
    impulses: Estimator
    paired: bool = eqx.field(static=True)

    def start(self, observation: Observation) -> LoopState:
        """The state before the first sweep."""
        has_code = self.link.code is not None
        feedback = Feedback.start(self.link, self.decoder, observation) if has_code else None
        return LoopState(
            self.channel.start(observation), self.impulses.start(observation), feedback
        )

    def estimate(
        self, observation: Observation, state: LoopState, steps: tuple[Steps, Steps], trace: bool
    ) -> tuple[LoopState, History]:
        """Run the channel's and the impulses' `steps`. With `trace`, keep all the beliefs."""

        def channel(state: LoopState, step: Steps) -> LoopState:
            seen = self.impulses.with_found_noise(observation, state.impulses)
            new = self.channel.step(seen, state.channel, state.impulses.belief, step)
            return state._replace(channel=new)

        def impulses(state: LoopState, step: Steps) -> LoopState:
            new = self.impulses.step(observation, state.impulses, state.channel.belief, step)
            return state._replace(impulses=new)

        def run(update: Any, state: LoopState, steps: Steps) -> tuple[LoopState, History]:
            def iterate(state: LoopState, step: Steps) -> tuple[LoopState, History]:
                state = update(state, step)
                return state, state.beliefs if trace else None

            if steps.per_sweep != 1:
                return jax.lax.scan(iterate, state, steps)
            state, history = iterate(state, jax.tree.map(lambda row: row[0], steps))
            return state, jax.tree.map(lambda leaf: leaf[None], history)

        if self.paired:
            state, _ = run(impulses, state, steps[1])
            return run(channel, state, steps[0])
        state, first = run(channel, state, steps[0])
        state, second = run(impulses, state, steps[1])
        return state, jax.tree.map(lambda *parts: jnp.concatenate(parts), first, second)

    def decode(
        self, feedback: Feedback, observation: Observation, beliefs: Beliefs, is_patient: ArrayLike
    ) -> Feedback:
        """Let the decoder resume under these `beliefs`, to the end if it `is_patient`."""
        observation = self.impulses.for_decoder(observation, *beliefs)
        return feedback.decode(self.link, observation, *beliefs, is_patient=is_patient)

    def estimate_and_decode(
        self,
        observation: Observation,
        state: LoopState,
        steps: tuple[Steps, Steps],
        turn: tuple[Bool[Array, ""], Bool[Array, ""]],
        trace: bool,
    ) -> tuple[LoopState, History]:
        """`estimate`, and perhaps decode. A frame whose checks are met stays as it is.

        The `turn` says whether the decoder is due, and whether it must be patient.
        """
        feedback, (is_due, is_patient) = state.feedback, turn
        assert feedback is not None
        observation = observation.with_prior(feedback.prior)
        done = feedback.satisfied & self.link.decoder.early_stop

        def advance() -> tuple[LoopState, History]:
            new, history = self.estimate(observation, state, steps, trace)
            decode = partial(self.decode, feedback, observation, new.beliefs, is_patient)
            decoded = jax.lax.cond(is_due, decode, lambda: feedback)
            channel, impulses = freeze(done, state[:2], new[:2])
            return LoopState(channel, impulses, decoded.unless(done, feedback)), history

        return advance() if trace else jax.lax.cond(done.all(), lambda: (state, None), advance)


def freeze(done: Bool[Array, "*batch"], old: Any, new: Any) -> Any:
    """`old` for the frames that are `done`, and `new` for the rest."""

    def choose(kept: Array, fresh: Array) -> Array:
        return jnp.where(done.reshape(done.shape + (1,) * (fresh.ndim - done.ndim)), kept, fresh)

    return jax.tree.map(choose, old, new)
