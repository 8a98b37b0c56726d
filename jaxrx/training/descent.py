"""`train`: its arguments, and its result."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxrx.axes import axis_offset_db
from jaxrx.catalogue import ReceiverLike
from jaxrx.common.checks import check_snr, check_whole
from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.files import PathLike
from jaxrx.common.limits import MAX_TRAINING_BATCH, MAX_TRAINING_STEPS
from jaxrx.link import Link
from jaxrx.noise import Noise
from jaxrx.packets.traffic import Traffic
from jaxrx.receivers import Receiver
from jaxrx.storage.settings.description import describe_run, watching_code
from jaxrx.storage.settings.stored import check_hosts_agree
from jaxrx.storage.training import Progress
from jaxrx.training.batches import TRAINING, VALIDATION, Batches, EndToEndBatches, Task
from jaxrx.training.choices import Selection, choose, sending_as, tidied
from jaxrx.training.inputs import hold_out, trainable
from jaxrx.training.loop import Checkpoint, descend
from jaxrx.training.losses import LOSSES, iterates
from jaxrx.training.outcome import Training
from jaxrx.training.packets import PacketBatches, median_power
from jaxrx.training.trainer import Trainer
from jaxrx.waveforms import Waveform

_BATCH_TONES = 2**15


def train(
    receiver: ReceiverLike,
    noise: Noise,
    snr_db: ArrayLike | Sequence[float],
    *,
    learn: str | Iterable[str] = ("noise", "schedule"),
    loss: str = "symbols",
    steps: int = 200,
    batch_size: int | None = None,
    learning_rate: float = 0.1,
    validation: Noise | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    rate: float | None = None,
    packet_size: int | None = None,
    link: Link | Waveform | None = None,
    axis: str = "snr",
) -> Training:
    """Tune a receiver, and if asked the transmitter, by gradient descent on simulated frames.

    Adam descends on the mean over the SNRs of the logarithm of the loss, using every device. The
    parameters that do best in the `validation` noise are kept, so the result is never worse there
    than the start. As in `evaluate`, the noise is scaled to each SNR, and the receiver with it.

    Args:
        receiver: A turbo receiver, or any of your own. With `link`, also a name or a function.
        noise: A model or a replay, at any level.
        snr_db: One or several values on the `axis`, in dB.
        learn: Names of groups of parameters. ``noise`` is ``variances``, ``probabilities`` (or
            ``transition``), ``interference`` and ``prior``. ``schedule`` is ``damping``,
            ``data_weight`` and ``variance_scale``, or the ``weights`` of a receiver of your own.
            ``channel`` is the ``doppler_spread`` and ``profile`` that the receiver assumes. The
            transmitter has ``points`` or ``levels``, and ``pilots``, which is ``pilot_values`` and
            ``pilot_power``; the SNR counts its mean power.
        loss: The cross-entropy of the ``symbols`` or the ``coded-bits`` that the decoder is given,
            or of the information ``bits`` that it returns.
        steps: Of Adam, each on new frames.
        batch_size: About how many frames a step takes; by default, as many as hold 32,768 tones.
        learning_rate: The size of the first steps, in logarithms and logits or in a weight's own
            units. It falls to zero along a cosine.
        validation: By default other draws of a model, or the last quarter of a replay, which
            training then leaves out.
        seed: Picks the frames.
        checkpoint: A file from which the same call resumes.
        progress: Whether to report on standard error.
        rate: On a link with packets, theirs in Mb/s. The result serves every rate.
        packet_size: Likewise, the bytes of the payload that is a frame.
        link: The link to simulate; by default the receiver's. Its channel may differ from the one
            that the receiver assumes.
        axis: As for `noise_at`.

    Returns:
        The best receiver, the link that it is for, and the learning curve.

    Raises:
        InputError: If an argument is wrong, the receiver lacks what `learn` names, the checkpoint
            is another run's, or no step has a finite gradient.
    """
    with watching_code(receiver, noise, link):
        start, link = trainable(receiver, link, noise)
        sent, snrs = Traffic.of(link, packet_size, rate), check_snr(snr_db)
        choice, frame = choose(learn, start), sent.frame
        if batch_size is None:
            batch_size = max(round(_BATCH_TONES / (frame.symbols_per_frame * frame.tones)), 1)
        options = _checked(loss, steps, batch_size, learning_rate, seed)
        seen, unseen = hold_out(noise, validation, start.link.frame_length)
        totals = jnp.asarray(snrs) + axis_offset_db(sent, noise, axis)
        factors = np.asarray(sent.noise_power(totals) / noise.power)
        receiver, parameters, learned = choice
        size, seed = options["batch_size"], options["seed"]
        task = Task(sent, receiver, parameters, factors, LOSSES[loss], size, seed)
        batches = _kind_of_batches(sent, choice)
        trainer = Trainer(
            batches(task, seen, TRAINING),
            batches(task, unseen, VALIDATION),
            snrs,
            learned,
            options["steps"],
            learning_rate,
            # That loss is for a decoder to come, and what helps one may raise the uncoded errors.
            counts_errors=loss != "coded-bits" or frame.code is not None,
        )
        options |= {"learn": learned, "snr_db": snrs, "axis": axis != "snr" and axis}
        described = {"start": replace(start, falls_back=False) if iterates(start) else start}
        settings = describe_run(sent, seen, described, validation=unseen, **options)
        check_hosts_agree(settings)
        state = descend(
            trainer, Checkpoint(checkpoint, settings, parameters.sizes(receiver)), progress
        )
    best = parameters.moved(receiver, np.asarray(state.best_offsets, jnp.result_type(float)))
    if choice.learns_transmitter:
        best = best.with_link(tidied(best.link))
        link = sending_as(frame, best.link)
    if sent.waveform is not None and iterates(best):
        best = replace(best, noise_median=median_power(noise))
    # Wherever the model has moved, the receiver is now set for the noise that it trained in.
    best = eqx.tree_at(lambda old: old.noise_power, best, noise.power)
    return _outcome(trainer, state, best, start, link=link, axis=axis)


def _checked(
    loss: str, steps: int, batch_size: int, learning_rate: float, seed: int
) -> dict[str, Any]:
    if loss not in LOSSES:
        raise unknown_choice("loss", loss, LOSSES)
    check_whole("the number of steps", steps, MAX_TRAINING_STEPS)
    check_whole("the batch size", batch_size, MAX_TRAINING_BATCH)
    check_whole("the seed", seed, 2**32 - 1, least=0)
    if not 0 < learning_rate < math.inf:
        raise InputError(f"the learning rate must be a positive number, not {learning_rate}")
    whole = {"steps": int(steps), "batch_size": int(batch_size), "seed": int(seed)}
    return {"loss": loss, "learning_rate": float(learning_rate), **whole}


def _kind_of_batches(sent: Link | Traffic, choice: Selection) -> type[Batches]:
    if sent.waveform is not None:
        return PacketBatches
    return EndToEndBatches if choice.learns_transmitter else Batches


def _outcome(
    trainer: Trainer, state: Progress, best: Receiver, start: Receiver, **others: Any
) -> Training:
    training = Training(
        receiver=best,
        start=start,
        snr_db=tuple(trainer.snr_db),
        best_step=state.validations[state.best].step,
        training_loss=np.array(state.losses, float),
        validation_steps=np.array([each.step for each in state.validations]),
        validation_loss=np.array(trainer.relative_losses(state)),
        error_rates=np.array([each.error_rate for each in state.validations]),
        **others,
    )
    if training.skipped > trainer.steps / 10:
        warnings.warn(
            f"{training.skipped} of {trainer.steps} steps were skipped for a loss or gradient that "
            "was not finite; try a lower learning rate, or fewer iterations",
            RuntimeWarning,
            stacklevel=3,
        )
    return training
