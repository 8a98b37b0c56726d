"""The training loop."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxrx.common import devices
from jaxrx.common.checks import check_snr, check_whole
from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.files import PathLike
from jaxrx.common.limits import MAX_TRAINING_BATCH, MAX_TRAINING_STEPS
from jaxrx.noise import Noise
from jaxrx.packets.traffic import Traffic
from jaxrx.receivers import Detector, TurboReceiver
from jaxrx.storage.settings.description import describe_run
from jaxrx.storage.settings.stored import check_hosts_agree
from jaxrx.storage.training import Progress, Sizes, read_checkpoint, write_checkpoint
from jaxrx.training import parameters
from jaxrx.training.batches import TRAINING, VALIDATION, Batches
from jaxrx.training.inputs import check_receiver, hold_out
from jaxrx.training.losses import LOSSES
from jaxrx.training.outcome import Training
from jaxrx.training.packets import PacketBatches, median_power
from jaxrx.training.trainer import Trainer

_BATCH_TONES = 2**15
_VALIDATIONS = 10  # in a run, after the one of the start
_SECONDS_BETWEEN_SAVES = 2.0


def train(
    receiver: Detector,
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
) -> Training:
    """Tune a turbo receiver by gradient descent through all its iterations, using every device.

    Each step simulates about `batch_size` new frames. As in `evaluate`, `noise` is scaled to each
    SNR and the receiver by the same factor. `loss` is the cross-entropy of the "symbols" or of the
    "bits". `learn` names any of "variances", "probabilities", "transition", "interference" and
    "prior", which is the real arrays that your subclass adds to a noise model (all: "noise"), and
    "damping", "data_weight" and "variance_scale" (all: "schedule").

    The parameters that do best in the `validation` noise are kept, so the result is never worse
    there than the start. By default that is other draws of a model, or the last quarter of a
    replay, which training then leaves out. The same call resumes from the file `checkpoint`.

    On a link with packets, a frame is the payload of `packet_size` bytes at `rate` Mb/s, as
    synchronisation cuts it out. The result serves every size and rate.
    """
    receiver = check_receiver(receiver)
    sent = Traffic.of(receiver.link, packet_size, rate)
    link = sent.frame
    snrs, groups = check_snr(snr_db), parameters.check_learn(learn, receiver)
    if batch_size is None:
        batch_size = max(round(_BATCH_TONES / (link.symbols_per_frame * link.tones)), 1)
    _check_options(loss, steps, batch_size, learning_rate, seed)
    steps, batch_size, seed = int(steps), int(batch_size), int(seed)
    seen, unseen = hold_out(noise, validation, receiver.link.frame_length)
    factors = np.asarray(sent.noise_power(jnp.asarray(snrs)) / noise.power)

    def batches(part: Noise, stream: int) -> Batches:
        kind = partial(PacketBatches, sent) if sent.waveform is not None else Batches
        return kind(receiver, part, factors, LOSSES[loss], batch_size, seed, stream)

    sizes = parameters.sizes(receiver)
    learned = [group for group in groups if sizes[group]]
    options = {"learn": learned, "loss": loss, "steps": steps, "batch_size": batch_size}
    options |= {"learning_rate": float(learning_rate), "seed": seed, "snr_db": snrs}
    tuned = replace(receiver, falls_back=False)
    settings = describe_run(sent, seen, {"start": tuned}, validation=unseen, **options)
    check_hosts_agree(settings)
    trainer = Trainer(
        batches(seen, TRAINING),
        batches(unseen, VALIDATION),
        snrs,
        parameters.selection(receiver, groups),
        steps,
        learning_rate,
    )
    say = _say if progress and devices.is_first_host() else lambda _: None
    if state := _resume(checkpoint, settings, sizes):
        say(f"resuming from {checkpoint} at step {len(state.losses)} of {steps}")
    else:
        offsets = parameters.first_offsets(receiver, groups)
        state = trainer.begin(offsets, parameters.selection(receiver, ["variances"]))
    _descend(trainer, state, lambda: _save(checkpoint, settings, state, sizes), say)
    return _conclude(trainer, state, receiver, noise)


def _check_options(loss: str, steps: int, batch_size: int, learning_rate: float, seed: int) -> None:
    if loss not in LOSSES:
        raise unknown_choice("loss", loss, LOSSES)
    check_whole("the number of steps", steps, MAX_TRAINING_STEPS)
    check_whole("the batch size", batch_size, MAX_TRAINING_BATCH)
    check_whole("the seed", seed, 2**32 - 1, least=0)
    if not 0 < learning_rate < math.inf:
        raise InputError(f"the learning rate must be a positive number, not {learning_rate}")


def _descend(
    trainer: Trainer, state: Progress, save: Callable[[], None], say: Callable[[str], None]
) -> None:
    """Take the remaining steps, validating and saving on the way."""
    began, next_save, steps = time.monotonic(), 0.0, trainer.steps
    reviews = {-(-steps * number // _VALIDATIONS) for number in range(1, _VALIDATIONS + 1)}
    for step in range(len(state.losses) + 1, steps + 1):
        if devices.on_any_host(time.monotonic() >= next_save)[0]:
            save()
            next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
        trainer.step(state)
        if step in reviews:
            trainer.review(state)
            seconds = time.monotonic() - began
            say(f"step {step} of {steps}, {seconds:.0f} s: {_verdict(trainer, state)}")
    save()


def _verdict(trainer: Trainer, state: Progress) -> str:
    if state.validations[-1].step < len(state.losses):
        return "the held-out loss is not finite"
    kept = ", the best so far" if state.best == len(state.validations) - 1 else ""
    return f"held-out loss {trainer.relative_losses(state)[-1]:.3f} of the start's{kept}"


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _resume(path: PathLike | None, settings: Mapping[str, Any], sizes: Sizes) -> Progress | None:
    def read() -> dict[str, Any] | None:
        found = None if path is None else read_checkpoint(path, settings, sizes)
        return None if found is None else found.model_dump()

    values = devices.from_first_host(read)
    return None if values is None else Progress(**values)


def _save(
    path: PathLike | None, settings: Mapping[str, Any], state: Progress, sizes: Sizes
) -> None:
    if path is not None:
        devices.from_first_host(lambda: write_checkpoint(path, settings, state, sizes))


def _conclude(trainer: Trainer, state: Progress, start: TurboReceiver, noise: Noise) -> Training:
    best = parameters.moved(start, jnp.asarray(state.best_offsets))
    if isinstance(trainer.training, PacketBatches):
        best = replace(best, noise_median=median_power(noise))
    training = Training(
        # Wherever the model has moved, the receiver is now set for the noise that it trained in.
        receiver=eqx.tree_at(lambda old: old.noise_power, best, noise.power),
        start=start,
        snr_db=tuple(trainer.snr_db),
        best_step=state.validations[state.best].step,
        training_loss=np.array(state.losses, float),
        validation_steps=np.array([each.step for each in state.validations]),
        validation_loss=np.array(trainer.relative_losses(state)),
        error_rates=np.array([each.error_rate for each in state.validations]),
    )
    if training.skipped > trainer.steps / 10:
        warnings.warn(
            f"{training.skipped} of {trainer.steps} steps were skipped for a loss or gradient that "
            "was not finite; try a lower learning rate, or fewer iterations",
            RuntimeWarning,
            stacklevel=3,
        )
    return training
