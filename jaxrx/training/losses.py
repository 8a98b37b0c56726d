"""What training minimises: the cross-entropy between what was sent and what a receiver believes.

A turbo receiver's loss is taken where its loop ends. The errors are counted after any refinement,
so the validation judges the receiver as it is run.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrx.inference.combining import Weight, combined
from jaxrx.inference.demapper import demap, log_posterior
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.link import Frame, Link
from jaxrx.receivers import Receiver, TurboReceiver
from jaxrx.receivers.reception import Decision, as_sent, decide_slots
from jaxrx.receivers.sensors import over_sensors, screened


class Score(NamedTuple):
    """A mean `loss` in nats, and the `error_rate`: BER on a coded link, and SER otherwise."""

    loss: Float[Array, "*groups"]
    error_rate: Float[Array, "*groups"]


Loss = Callable[[Any, Frame], Score]


def iterates(receiver: Receiver) -> bool:
    """Whether it has the stages and the schedule of a turbo receiver."""
    return receiver.is_built_in and hasattr(receiver, "infer")


def _score(loss: str, receiver: Receiver, frames: Frame) -> Score:
    score: Any = _of_beliefs if iterates(receiver) else _of_llrs
    if receiver.link.sensors == 1:
        return score(loss, receiver, frames, frames.samples, None)
    samples = screened(receiver, frames.samples)
    each = over_sensors(lambda one, own: score(loss, one, frames, *own), receiver, samples)
    return Score(each.loss[0], each.error_rate[0])


# "symbols" and "coded-bits" measure what the decoder is given. Unlike "bits", which is what it
# returns, they have a slope far from the code's threshold too.
LOSSES: dict[str, Loss] = {
    name: partial(_score, name) for name in ("symbols", "coded-bits", "bits")
}


def _of_beliefs(
    loss: str, receiver: TurboReceiver, frames: Frame, samples: Array, weight: Weight
) -> Score:
    """A loss before the decoder leaves out its prior, and is the mean over the decoder's runs."""
    link, schedule = receiver.link, receiver.schedule
    observation = Observation.of(link, receiver.noise, samples, weight)
    is_traced = link.code is not None and loss != "bits"
    inference, history = receiver.with_link(_to_the_end(link)).infer(observation, trace=is_traced)

    def cross_entropy(channel: Belief, impulses: Belief) -> Array:
        tones = Tones.of(observation, channel, impulses).select(link.grid)
        if loss == "coded-bits":
            return _of_labels(link, as_sent(demap(tones).llr), frames)
        return -log_posterior(tones, frames.labels).mean() - _unused_nats(link)

    if loss == "bits":
        value = _of_message(receiver.decide(inference), frames)
    elif history is None:
        value = cross_entropy(inference.channel, inference.impulses)
    else:
        per_sweep = schedule.iterations // len(schedule.decode)
        decoded = (np.flatnonzero(schedule.decode) + 1) * per_sweep - 1
        value = jax.vmap(cross_entropy)(*jax.tree.map(lambda rows: rows[decoded], history)).mean()
    arrays, rest = eqx.partition(inference, eqx.is_array)
    decision = receiver.decide(receiver.refine(eqx.combine(jax.lax.stop_gradient(arrays), rest)))
    return Score(value, _error_rate(link, decision, frames))


def _of_llrs(loss: str, receiver: Receiver, frames: Frame, samples: Array, weight: Weight) -> Score:
    """A receiver that gives only LLRs takes a symbol's bits as independent."""
    link = receiver.link
    llr = combined(receiver.llr(samples)[..., None, :], weight)[..., 0, :]
    if loss == "bits":
        value = _of_message(decide_slots(_to_the_end(link), llr), frames)
    else:
        value = _of_labels(link, llr, frames)
    return Score(value, _error_rate(link, decide_slots(link, jax.lax.stop_gradient(llr)), frames))


def _cross_entropy(llr: Array, bits: Array) -> Float[Array, ""]:
    return jax.nn.softplus(jnp.where(bits, llr, -llr)).mean()


def _of_labels(link: Link, llr: Float[Array, "*batch slots"], frames: Frame) -> Float[Array, ""]:
    """Summed over a symbol's bits: the bits per symbol less the generalised mutual information."""
    sent = link.constellation.spell(frames.labels).reshape(llr.shape)
    return link.constellation.bits * _cross_entropy(llr, sent) - _unused_nats(link)


def _of_message(decision: Decision, frames: Frame) -> Float[Array, ""]:
    return _cross_entropy(_of_the_bits_sent(decision, frames), frames.bits)


def _unused_nats(link: Link) -> Float[Array, ""]:
    """Where several labels have one point, no receiver can tell them apart."""
    points = link.constellation.points
    return jnp.log((points == points[0]).sum())


def _to_the_end(link: Link) -> Link:
    """With a decoder that does not stop early, which would make the loss jump."""
    decoder = dataclasses.replace(link.decoder, early_stop=False)
    return eqx.tree_at(lambda old: old.decoder, link, decoder)


def _error_rate(link: Link, decision: Decision, frames: Frame) -> Float[Array, ""]:
    if link.code is None:
        return (decision.labels != frames.labels).mean()
    return ((_of_the_bits_sent(decision, frames) < 0) != frames.bits).mean()


def _of_the_bits_sent(decision: Decision, frames: Frame) -> Float[Array, "*batch bits"]:
    """The LLRs, without those of the padding that a packet leaves in its frame."""
    return decision.llr[..., : frames.bits.shape[-1]]
