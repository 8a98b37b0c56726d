"""Any receiver, from its name or from a user's code."""

import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.parameters import split_parameters
from jaxrx.learning.blind.receiver import named_blind
from jaxrx.link import Multipath
from jaxrx.link.arrays import is_concrete
from jaxrx.link.tones import Bins
from jaxrx.noise import Noise, NoiseModel
from jaxrx.noise.sensors import SensorNoise
from jaxrx.receivers import Detector, Receiver, catalogue
from jaxrx.receivers.function import from_code, name_of
from jaxrx.receivers.soft_bits import checked_llr

RECEIVER_NAMES = (*catalogue.RECEIVER_NAMES, "blind")
ReceiverLike = str | Detector | Callable[..., Any] | None

TRIAL_SNR_DB = 50
_TRIAL_BITS = 2048


def make_receiver(
    name: str | None,
    link: Any,
    noise: NoiseModel | SensorNoise | None = None,
    *,
    iterations: int | None = None,
    rounds: int | None = None,
    tones: Bins | None = None,
    **parameters: float,
) -> Detector:
    """The receiver or bound of this name.

    The suffix ``-nofb`` leaves out forward-backward, and so ignores a Markov model's memory. Any
    number may also follow the name, as in ``blanking:threshold=2.5`` or ``ep:iterations=4``.

    Args:
        name: any that the command line knows, or None for the most accurate on this link and noise.
        link: a `Link`, or a link with packets. A receiver for packets is not called: it goes to
            `receive_packets`, `evaluate` or `train`.
        noise: the model that it assumes, in the samples' units. ``blind`` ignores it.
        iterations: for a turbo receiver, the most message-passing iterations in all.
        rounds: for a turbo receiver, the turbo rounds that use the data tones.
        tones: for a turbo receiver, the bins that the estimators use.
        **parameters: the `threshold` of ``blanking`` and ``clipping``, or the `clipping_threshold`
            and `blanking_threshold` of ``clipping-blanking``, in multiples of the signal's RMS
            amplitude and by default the best for the noise; the `pool` of ``blind``, in frames.

    Returns:
        A `Receiver` or a `Bound`.

    Raises:
        InputError: if the name is unknown, an option does not apply to it, or it lacks its model.

    >>> import jaxrx
    >>> make_receiver("ep:iterations=4", jaxrx.Link(tones=16), jaxrx.load_noise("awgn")).iterations
    4
    """
    options: dict[str, Any] = {"iterations": iterations, "rounds": rounds, "tones": tones}
    options = {key: value for key, value in options.items() if value is not None} | parameters
    if isinstance(noise, SensorNoise):
        noise.check_sensors(link.frame.sensors)
        built = make_receiver(name, link, noise[0], **options)
        return built.with_noise(noise if built.uses_memory else noise.memoryless())  # type: ignore[arg-type]
    if name is None:
        return catalogue.build_receiver(None, link, noise, **options)
    name, named = split_parameters(name)
    options, kind = named | options, name.removesuffix(catalogue.WITHOUT_MEMORY)
    if kind not in RECEIVER_NAMES:
        raise unknown_choice("receiver", name, RECEIVER_NAMES)
    if kind == "blind":
        return named_blind(name, link, **options)
    return catalogue.build_receiver(name, link, noise, **options)


def as_receiver(
    receiver: ReceiverLike, link: Any, noise: Noise | None, *, iterations: int | None = None
) -> Detector:
    """Whatever stands for a receiver, as a `Receiver` or a `Bound`.

    A function is called as ``function(samples, link, noise)``, with complex samples of shape
    [..., frame_length] and the model at the noise's level. It returns what `Receiver.llr` does:
    log P(0)/P(1) of the data tones' bits in the order sent, [..., link.slots]. It is compiled, so
    it must use `jax.numpy`. A user's code is tried here on a few frames with hardly any noise.

    Args:
        receiver: a name as for `make_receiver`; a function, or an Equinox module or a
            `functools.partial` that is called like one; a subclass of `Receiver`; or an instance.
        link: a `Link`, or a link with packets.
        noise: the model to assume. A ready receiver keeps its own. In the place of noise that is no
            model, such as a replay, a user's code gets Gaussian noise of its power.
        iterations: as for `make_receiver`, with a name.

    Returns:
        The receiver.

    Raises:
        InputError: if it is none of those, or its LLRs have the wrong shape, type or sign.

    >>> import jaxrx
    >>> def slicer(samples, link, noise):
    ...     return 4 * link.demodulate(samples)[..., 0, :].real / noise.power
    >>> as_receiver(slicer, jaxrx.Link(tones=8, modulation="bpsk"), jaxrx.load_noise("awgn")).name
    'slicer'
    """
    if isinstance(receiver, str | None):
        return make_receiver(receiver, link, noise, iterations=iterations)  # type: ignore[arg-type]
    if iterations is not None:
        name = getattr(receiver, "name", None) or name_of(receiver)
        raise InputError(f"{name} has a schedule of its own; leave out iterations")
    built = receiver if isinstance(receiver, Detector) else from_code(receiver, link, noise)
    if not isinstance(built, Receiver) or built.is_built_in or not is_concrete(built):
        return built
    if fault := trial_fault(built):
        warnings.warn(fault, stacklevel=2)
    return built


def trial_fault(receiver: Receiver) -> str | None:
    """Why the LLRs of nearly noiseless frames look wrong, as an untrained network's may; or None.

    Raises:
        InputError: if they are malformed, or have the opposite sign.
    """
    wrong, is_finite = _trial(receiver)
    subject = f"at an SNR of {TRIAL_SNR_DB} dB, the receiver {receiver.name}"
    if wrong > 0.75:
        raise InputError(
            f"{subject} gets {wrong:.0%} of the bits wrong, so its sign is flipped; an LLR is "
            "log P(0)/P(1), which is positive for a 0"
        )
    if not is_finite:
        return f"{subject} returns NaN, and such frames count as wholly wrong"
    if wrong > 0.25:
        return (
            f"{subject} gets {wrong:.0%} of the bits wrong. Unless it has yet to be trained, check "
            "that it undoes the channel, and that its LLRs run by OFDM symbol, by bin from 0 up, "
            "and then by bit, the most significant first"
        )
    return None


@eqx.filter_jit
def _trial(receiver: Receiver) -> tuple[jax.Array, jax.Array]:
    """The share of wrong signs among the LLRs that have one, and whether none is NaN."""
    link = receiver.link.with_sensors(1)
    if link.waveform is not None:  # whose own channel is met only by whole packets
        link = eqx.tree_at(lambda old: old.channel, link, Multipath())
    receiver = receiver.with_link(link).with_noise_power(link.noise_power(TRIAL_SNR_DB))
    if receiver.noise.sensors:
        receiver = receiver.with_noise(receiver.noise[0])  # type: ignore[index]
    keys = jax.random.split(jax.random.key(0), max(_TRIAL_BITS // link.slots, 2))
    noise = receiver.noise.with_power(link.noise_power(TRIAL_SNR_DB))
    frames = jax.vmap(lambda key: link.simulate(key, noise))(keys)
    llr = checked_llr(receiver.name, link, frames.samples, receiver.llr)
    sent = link.constellation.spell(frames.labels).reshape(llr.shape)
    signs = jnp.sign(jnp.nan_to_num(llr)) * (1 - 2.0 * sent)
    return ((signs < 0).sum() + 1) / ((signs != 0).sum() + 2), ~jnp.isnan(llr).any()
