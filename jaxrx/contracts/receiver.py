"""The contract of a receiver."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrx.catalogue import ReceiverLike, make_receiver, trial_fault
from jaxrx.common.errors import InputError
from jaxrx.common.reporting import Subject
from jaxrx.link import Frame, Link
from jaxrx.noise import GaussianMixture, NoiseModel
from jaxrx.receivers import Detector, Receiver
from jaxrx.receivers.function import from_code

_SNR_DB, _FRAMES = 10, 3


def check_receiver(
    receiver: ReceiverLike, link: Any = None, noise: NoiseModel | None = None
) -> None:
    """Try a receiver against all that `evaluate`, `train` and `receive_packets` rely on.

    It must compile, and give a finite real LLR for each slot. With hardly any noise their signs
    must be those of log P(0)/P(1) of the bits sent. Unless it pools frames, a frame's LLRs must not
    depend on the others in its batch.

    Args:
        receiver: anything that `as_receiver` takes, but for a bound.
        link: where to try a name, a function or a class; by default 4-QAM on 64 tones.
        noise: likewise; by default with impulses. A ready receiver brings both.

    Raises:
        InputError: saying which of these it breaks.

    >>> check_receiver("dft")
    """
    if not isinstance(receiver, Detector):
        link = Link(tones=64, nulls=range(24, 40)) if link is None else link
        noise = GaussianMixture([1, 100], [0.95, 0.05]) if noise is None else noise
        build: Any = make_receiver if isinstance(receiver, str | None) else from_code
        receiver = build(receiver, link, noise)
    if not isinstance(receiver, Receiver):
        raise InputError("a bound is told the truth, so it is no receiver")
    subject = Subject(f"the receiver {receiver.name}")
    with subject.trying("llr, on a batch and under jit,"):
        if fault := trial_fault(receiver):
            raise InputError(fault)
        llr, beside_others = map(np.asarray, _beside_others(receiver))
    subject.require(np.isfinite(llr).all(), f"some LLRs are NaN at an SNR of {_SNR_DB} dB")
    subject.require(
        receiver.pool > 1 or np.allclose(llr[0], beside_others[0], rtol=1e-2, atol=1e-2),
        "a frame's LLRs depend on the other frames of its batch; take means, medians and peaks "
        "along the last axis alone",
    )


@eqx.filter_jit
def _beside_others(receiver: Receiver) -> jax.Array:
    """The LLRs of some frames, and again with all but the first of them louder."""
    link = receiver.link
    receiver = receiver.with_noise_power(link.noise_power(_SNR_DB))
    noise = receiver.noise.with_power(link.noise_power(_SNR_DB))
    keys = jax.random.split(jax.random.key(0), _FRAMES)
    frames: Frame = jax.vmap(lambda key: link.simulate(key, noise))(keys)
    batches = jax.numpy.stack([frames.samples, frames.samples.at[1:].multiply(3)])
    return jax.lax.map(lambda samples: receiver(samples).llr, batches)
