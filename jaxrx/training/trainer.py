"""One step of descent, and one validation on the held-out frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Bool, Float

from jaxrx.common.errors import InputError
from jaxrx.storage.training import Progress, Validation
from jaxrx.training.batches import Batches
from jaxrx.training.parameters import Offsets

_VALIDATION_BATCHES = 16
_LEAST_GROUPS_PER_SNR = 4  # in the validation
_UNRESOLVED_NATS = 10.0  # a loss that sums to this on the held-out frames is a few errors at most
_LONGEST_GRADIENT = 1.0  # of a group's relative loss; a frame that diverges can give any length
_WIDENING, _CLEARLY_LOWER = 4, 0.9
_ADAM = optax.scale_by_adam(b2=0.98)


@dataclass(frozen=True)
class Trainer:
    """Adam on the mean over the SNRs of the logarithm of the loss.

    Halving the loss thus counts the same at every SNR, though it is a hundred times larger at some.
    """

    training: Batches
    validation: Batches
    snr_db: Sequence[float]
    groups: Sequence[str]  # of the parameters that are learned
    steps: int
    learning_rate: float
    counts_errors: bool = True  # whether parameters that make more errors are rejected

    def begin(self) -> Progress:
        """A run that has to beat the receiver as it was given.

        A receiver whose variances are far too small is chaotic, and its gradient points anywhere.
        So if they are learned, they are first widened for as long as that clearly lowers the loss.
        """
        task = self.training.task
        offsets = task.parameters.first_offsets(task.receiver, self.groups)
        untouched = np.zeros_like(offsets)
        start = self._validate(0, untouched)
        if start is None:
            raise InputError(
                "the receiver's loss is not finite before any training; check the SNRs, and that "
                "its noise model is in the units of the noise"
            )
        widening, loss = (
            np.log(_WIDENING) * (self._among(["variances"]) & self._learned),
            start.loss,
        )
        while widening.any() and (wider := self._validate(0, _vector(offsets + widening))):
            if self._relative(wider.loss, loss) > _CLEARLY_LOWER:
                break
            offsets, loss = _vector(offsets + widening), wider.loss
        return Progress(
            offsets=offsets.tolist(),
            optimiser=_as_lists(_ADAM.init(offsets)),
            losses=[],
            validations=[start],
            best=0,
            best_offsets=untouched.tolist(),
        )

    def step(self, progress: Progress) -> None:
        """Take the next step, unless its loss or gradient is not finite."""
        index, offsets = len(progress.losses), _vector(progress.offsets)
        snr, score, gradients = self.training.run(index, offsets, differentiate=True)
        assert gradients is not None
        gradients = np.where(self._learned, gradients, 0.0).astype(float)
        if not (np.isfinite(score.loss).all() and np.isfinite(gradients).all()):
            progress.losses.append(None)
            return
        # The gradient of a logarithm divides by the loss. A batch's own would play down its errors.
        gradients /= self._level(progress.validations[progress.best])[snr, None]
        lengths = np.linalg.norm(gradients, axis=-1, keepdims=True)
        gradient = (gradients / np.maximum(lengths / _LONGEST_GRADIENT, 1)).mean(axis=0)
        rate = self.learning_rate * (1 + math.cos(math.pi * index / self.steps)) / 2
        change, state = _adam(_vector(gradient), _restore(progress.optimiser))
        progress.offsets = _vector(offsets - rate * np.asarray(change)).tolist()
        progress.optimiser = _as_lists(state)
        relative = score.loss / self._level(progress.validations[0])[snr]
        progress.losses.append(float(relative.mean()))

    def review(self, progress: Progress) -> None:
        """Validate, and keep the parameters if they have the least loss and no more errors."""
        latest = self._validate(len(progress.losses), _vector(progress.offsets))
        if latest is None:
            return
        start, best = progress.validations[0], progress.validations[progress.best]
        progress.validations.append(latest)
        no_more_errors = self._relative(latest.error_rate, start.error_rate) <= 1
        is_allowed = no_more_errors or not self.counts_errors
        if is_allowed and self._relative(latest.loss, best.loss) < 1:
            progress.best, progress.best_offsets = len(progress.validations) - 1, progress.offsets

    def relative_losses(self, progress: Progress) -> list[float]:
        """Each validation's loss over the first one's, as a geometric mean over the SNRs."""
        start = progress.validations[0]
        return [self._relative(each.loss, start.loss) for each in progress.validations]

    @cached_property
    def _learned(self) -> Bool[np.ndarray, " parameters"]:
        return self._among(self.groups)

    def _among(self, groups: Sequence[str]) -> Bool[np.ndarray, " parameters"]:
        return self.training.task.parameters.selection(self.training.task.receiver, groups)

    def _relative(self, values: Sequence[float], references: Sequence[float]) -> float:
        ratios = np.add(values, self._floor) / np.add(references, self._floor)
        return float(np.exp(np.log(ratios).mean()))

    def _level(self, validation: Validation) -> Float[np.ndarray, " snrs"]:
        return np.add(validation.loss, self._floor)

    @property
    def _floor(self) -> float:
        """Keeps an SNR at which nothing goes wrong from taking all the weight."""
        symbols = self._validation_batches * self.validation.symbols / len(self.snr_db)
        return _UNRESOLVED_NATS / symbols

    @property
    def _validation_batches(self) -> int:
        wanted = _LEAST_GROUPS_PER_SNR * len(self.snr_db)
        return max(_VALIDATION_BATCHES, -(-wanted // self.validation.groups))

    def _validate(self, step: int, offsets: Offsets) -> Validation | None:
        """The scores on frames that are the same every time, or None if they are not finite."""
        batches = [self.validation.run(index, offsets) for index in range(self._validation_batches)]
        snr, score, _ = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
        if not np.isfinite(score.loss).all():
            return None
        loss, error_rate = ((np.bincount(snr, rows) / np.bincount(snr)).tolist() for rows in score)
        return Validation(step=step, loss=loss, error_rate=error_rate)


_adam = jax.jit(_ADAM.update)


def _vector(values: Sequence[float] | Offsets) -> Float[np.ndarray, " parameters"]:
    return np.asarray(values, jnp.result_type(float))


def _as_lists(state: optax.OptState) -> list[list[float]]:
    return [np.ravel(leaf).astype(float).tolist() for leaf in jax.tree.leaves(state)]


def _restore(lists: list[list[float]]) -> optax.ScaleByAdamState:
    (count,), first, second = lists
    return optax.ScaleByAdamState(np.int32(count), _vector(first), _vector(second))
