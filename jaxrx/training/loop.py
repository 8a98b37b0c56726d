"""The training loop, which validates, saves and resumes."""

import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxrx.common import devices
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike
from jaxrx.storage.training import Progress, Sizes, read_checkpoint, write_checkpoint
from jaxrx.training.trainer import Trainer

_VALIDATIONS = 10  # in a run, after the one of the start
_SECONDS_BETWEEN_SAVES = 2.0
_MOST_FAILED_STARTS = 20  # steps from the same parameters that may all be skipped


@dataclass(frozen=True)
class Checkpoint:
    """The file of the run with these `settings`, which only the first host touches; or no file."""

    path: PathLike | None
    settings: Mapping[str, Any]
    sizes: Sizes

    def read(self) -> Progress | None:
        """How far the run has come, or None if it has not begun."""

        def values() -> dict[str, Any] | None:
            found = self.path and read_checkpoint(self.path, self.settings, self.sizes)
            return found.model_dump() if found else None

        found = devices.from_first_host(values)
        return None if found is None else Progress(**found)

    def write(self, state: Progress) -> None:
        """Save the run."""
        if (path := self.path) is not None:
            devices.from_first_host(
                lambda: write_checkpoint(path, self.settings, state, self.sizes)
            )

    def discard(self) -> None:
        """Forget the run."""
        if (path := self.path) is not None:
            devices.from_first_host(lambda: Path(path).unlink(missing_ok=True))


def descend(trainer: Trainer, checkpoint: Checkpoint, is_verbose: bool) -> Progress:
    """Take all the steps that remain."""

    def say(text: str) -> None:
        if is_verbose and devices.is_first_host():
            print(text, file=sys.stderr, flush=True)

    steps = trainer.steps
    if state := checkpoint.read():
        say(f"resuming from {checkpoint.path} at step {len(state.losses)} of {steps}")
    else:
        state = trainer.begin()
    began, next_save = time.monotonic(), 0.0
    reviews = {-(-steps * number // _VALIDATIONS) for number in range(1, _VALIDATIONS + 1)}
    for step in range(len(state.losses) + 1, steps + 1):
        if devices.on_any_host(time.monotonic() >= next_save)[0]:
            checkpoint.write(state)
            next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
        trainer.step(state)
        if _is_stuck(state):
            if step >= _MOST_FAILED_STARTS:
                break
        elif step in reviews:
            trainer.review(state)
            seconds = time.monotonic() - began
            say(f"step {step} of {steps}, {seconds:.0f} s: {_verdict(trainer, state)}")
    if _is_stuck(state):
        checkpoint.discard()
        raise InputError(
            f"nothing was learned: all {len(state.losses)} steps were skipped, as the gradient was "
            "not finite. In code of your own, a usual cause is abs, sqrt or log at zero, also in "
            "the unused branch of jnp.where; JAX_DEBUG_NANS=1 finds the place"
        )
    checkpoint.write(state)
    return state


def _is_stuck(state: Progress) -> bool:
    return all(loss is None for loss in state.losses)


def _verdict(trainer: Trainer, state: Progress) -> str:
    if state.validations[-1].step < len(state.losses):
        return "the held-out loss is not finite"
    kept = ", the best so far" if state.best == len(state.validations) - 1 else ""
    return f"held-out loss {trainer.relative_losses(state)[-1]:.3f} of the start's{kept}"
