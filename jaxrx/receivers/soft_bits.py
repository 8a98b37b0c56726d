"""From the LLRs that a user's code gives to a `Reception`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrx.common.errors import InputError
from jaxrx.common.numerics import correlate, squared_magnitude
from jaxrx.inference.ep import pilot_channel, smooth
from jaxrx.inference.observation import Observation
from jaxrx.inference.tone_factor import Message
from jaxrx.link import Link
from jaxrx.receivers.reception import Reception, decide_slots, report

_CERTAIN = 1e4  # in the place of an infinite LLR


def checked_llr(
    name: str, link: Link, samples: Array, compute: Callable[[Array], Any]
) -> Float[Array, "*batch slots"]:
    """What `compute` gives for the `samples`, if that is an LLR for each slot of the link."""
    try:
        llr = compute(samples)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"the receiver {name} cannot be compiled ({type(error).__name__}); write it with "
            "jax.numpy and without branches on the samples, or call NumPy through jax.pure_callback"
        ) from error
    wanted, batch = (*samples.shape[:-1], link.slots), samples.ndim - 1
    if not hasattr(llr, "dtype"):
        raise InputError(
            f"the receiver {name} returns a {type(llr).__name__}; return an array of LLRs, such as "
            "another receiver's llr(samples)"
        )
    if llr.shape != wanted:
        hint = "keep the samples' leading axes, and give an LLR for each bit of each data tone"
        if link.code is not None and llr.shape[batch:] == (link.bits_per_frame,):
            hint = "return the LLRs of the coded bits, in the order sent: jaxrx decodes"
        raise InputError(
            f"the receiver {name} returns the shape {llr.shape} for samples of shape "
            f"{samples.shape}, and {wanted} is needed; {hint}"
        )
    if not jnp.issubdtype(llr.dtype, jnp.floating):
        raise InputError(
            f"the receiver {name} returns {llr.dtype} values; return real LLRs, log P(0)/P(1), "
            "and neither symbols nor bits"
        )
    return jnp.clip(jnp.asarray(llr, float), -_CERTAIN, _CERTAIN)


def from_llr(link: Link, observation: Observation, llr: Float[Array, "*batch slots"]) -> Reception:
    """Decode. The channel is then estimated from the decisions, and no impulses are reported."""
    decision, impulses = decide_slots(link, llr), observation.unknown_impulses()
    if observation.channel.is_known:
        channel = pilot_channel(observation, impulses)
    else:
        sent = link.map_to_tones(decision.labels)
        sites = Message(correlate(observation.tones, sent), squared_magnitude(sent))
        variance = observation.with_interference_as_background().background + impulses.variance
        sites = sites.weighted(1 / variance)
        channel = smooth(observation, sites.precision, sites.score)
    return report(link, decision, channel.mean, impulses.mean)
