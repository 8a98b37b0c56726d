"""What training minimises: the cross-entropy between what was sent and what a receiver believes.

The loss is taken where the loop ends. The errors are counted after any refinement, so the
validation judges the receiver as it is run.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrx.inference.demapper import log_posterior
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.link import Frame
from jaxrx.receivers import TurboReceiver
from jaxrx.receivers.reception import Decision
from jaxrx.receivers.turbo import Inference


class Score(NamedTuple):
    """A mean `loss` in nats, and the `error_rate`: BER on a coded link, and SER otherwise."""

    loss: Float[Array, "*groups"]
    error_rate: Float[Array, "*groups"]


Loss = Callable[[TurboReceiver, Frame], Score]


def symbol_loss(receiver: TurboReceiver, frames: Frame) -> Score:
    """-log λ of the symbols sent, without the decoder's prior.

    On a coded link it is the mean over the runs of the decoder, and so measures what the decoder is
    given. Unlike what the decoder returns, that has a slope far from the code's threshold too.
    """
    link, schedule = receiver.link, receiver.schedule
    observation = Observation.of(link, receiver.noise, frames.samples)
    inference, history = _to_the_end(receiver).infer(observation, trace=link.code is not None)
    points = link.constellation.points
    copies = (points == points[0]).sum()  # labels for each point, which no receiver can tell apart

    def cross_entropy(channel: Belief, impulses: Belief) -> Array:
        tones = Tones.of(observation, channel, impulses).select(link.grid)
        return -log_posterior(tones, frames.labels).mean() - jnp.log(copies)

    if history is None:
        loss = cross_entropy(inference.channel, inference.impulses)
    else:
        per_sweep = schedule.iterations // len(schedule.decode)
        decoded = (np.flatnonzero(schedule.decode) + 1) * per_sweep - 1
        loss = jax.vmap(cross_entropy)(*jax.tree.map(lambda rows: rows[decoded], history)).mean()
    return Score(loss, _error_rate(receiver, inference, frames))


def bit_loss(receiver: TurboReceiver, frames: Frame) -> Score:
    """-log P of the information bits sent, by the receiver's final LLRs."""
    observation = Observation.of(receiver.link, receiver.noise, frames.samples)
    inference = _to_the_end(receiver).infer(observation)[0]
    llr = _of_the_bits_sent(receiver.decide(inference), frames)
    loss = jax.nn.softplus(jnp.where(frames.bits, llr, -llr)).mean()
    return Score(loss, _error_rate(receiver, inference, frames))


LOSSES: dict[str, Loss] = {"symbols": symbol_loss, "bits": bit_loss}


def _to_the_end(receiver: TurboReceiver) -> TurboReceiver:
    """The receiver without early stopping, which would make the loss jump."""
    decoder = dataclasses.replace(receiver.link.decoder, early_stop=False)
    return eqx.tree_at(lambda old: old.link.decoder, receiver, decoder)


def _error_rate(receiver: TurboReceiver, inference: Inference, frames: Frame) -> Float[Array, ""]:
    arrays, rest = eqx.partition(inference, eqx.is_array)
    decision = receiver.decide(receiver.refine(eqx.combine(jax.lax.stop_gradient(arrays), rest)))
    if receiver.link.code is None:
        return (decision.labels != frames.labels).mean()
    return ((_of_the_bits_sent(decision, frames) < 0) != frames.bits).mean()


def _of_the_bits_sent(decision: Decision, frames: Frame) -> Float[Array, "*batch bits"]:
    """The LLRs, without those of the room that a packet leaves in its frame."""
    return decision.llr[..., : frames.bits.shape[-1]]
