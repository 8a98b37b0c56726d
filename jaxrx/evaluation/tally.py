"""Running totals of one receiver at one SNR, in Python integers, which never overflow."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, with_config

from jaxrx.evaluation.intervals import limits, stretch_limits

_MOST_BLOCKS = 32
_LEAST_FRAMES_IN_BLOCK = 4  # so that few frames straddle two blocks
_GRAIN = 2.0**-20  # of a bit; sums of its multiples do not depend on where a run was interrupted


class Scores(NamedTuple):
    """How a receiver did: arrays with a value for each frame."""

    bit_errors: Any
    symbol_errors: Any
    non_finite: Any
    residual_energy: Any  # |noise - estimate|², summed over the frame
    noise_energy: Any
    start: Any  # in the recording, for a replay
    cross_entropy: Any  # of the LLRs, in bits, summed over the frame

    def first(self, frames: int) -> "Scores":
        """The scores of the first `frames` frames."""
        return Scores(*(column[:frames] for column in self))


@dataclass(frozen=True)
class ReplayBlocks:
    """A replayed recording, cut into blocks that are taken as independent of each other."""

    length: int
    frame_length: int

    @property
    def frames(self) -> float:
        """How many frames it holds without overlap."""
        return self.length / self.frame_length

    def block_sums(self, start: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add up the `values` of frames by the block in which they `start`."""
        blocks = int(np.clip(self.frames // _LEAST_FRAMES_IN_BLOCK, 2, _MOST_BLOCKS))
        block = start.astype(np.int64) * blocks // self.length
        return np.bincount(block, values, blocks).astype(np.int64)


@with_config(ConfigDict(extra="forbid"))  # when it is read from a checkpoint
@dataclass(frozen=True)
class Count:
    """The sum of a number that each frame has, and what its limits need."""

    total: int = 0
    squares: int = 0
    largest: int = 0
    by_block: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if min(self.total, self.squares, self.largest, *self.by_block) < 0:
            raise ValueError("a count cannot be negative")

    def plus(self, values: np.ndarray, start: np.ndarray, recording: ReplayBlocks | None) -> Self:
        """The count with more frames."""
        values, by_block = values.astype(np.int64), self.by_block
        if recording is not None:
            more = recording.block_sums(start, values).tolist()
            by_block = tuple(map(sum, zip(more, by_block or [0] * len(more), strict=True)))
        return type(self)(
            self.total + int(values.sum()),
            self.squares + int(np.square(values).sum()),
            max(self.largest, int(values.max())),
            by_block,
        )


@dataclass(frozen=True)
class Tally:
    """All that is kept of the frames so far."""

    frames: Count = Count()
    frame_errors: Count = Count()
    bit_errors: Count = Count()
    symbol_errors: Count = Count()
    non_finite: int = 0
    residual_energy: float = 0.0
    noise_energy: float = 0.0
    cross_entropy: float | None = 0.0  # None if some frames were counted without it

    def plus(self, scores: Scores, recording: ReplayBlocks | None) -> Self:
        """The tally with more frames."""
        entropy = np.nan if self.cross_entropy is None else self.cross_entropy
        entropy += float((scores.cross_entropy.astype(np.float64) / _GRAIN).round().sum()) * _GRAIN
        return type(self)(
            self.frames.plus(np.ones_like(scores.start), scores.start, recording),
            self.frame_errors.plus(scores.bit_errors > 0, scores.start, recording),
            self.bit_errors.plus(scores.bit_errors, scores.start, recording),
            self.symbol_errors.plus(scores.symbol_errors, scores.start, recording),
            self.non_finite + int(scores.non_finite.sum()),
            self.residual_energy + float(scores.residual_energy.sum(dtype=np.float64)),
            self.noise_energy + float(scores.noise_energy.sum(dtype=np.float64)),
            None if np.isnan(entropy) else entropy,
        )

    @property
    def nmse_db(self) -> float:
        """The noise that the receiver left unexplained, relative to all of it."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return float(10 * np.log10(np.divide(self.residual_energy, self.noise_energy)))

    def information(self, per_frame: int) -> float:
        """What the LLRs tell of each of `per_frame` bits a frame, in bits; NaN if unknown."""
        if self.cross_entropy is None:
            return np.nan
        return 1 - self.cross_entropy / (self.frames.total * per_frame)

    def estimate(
        self, errors: Count, per_frame: int, recording: ReplayBlocks | None
    ) -> tuple[float, float, float]:
        """The rate of `errors` among `per_frame` items a frame, and its lower and upper limit."""
        frames = self.frames.total
        variance = (frames * errors.squares - errors.total**2) / (frames**3 * per_frame**2)
        independent = float(frames)
        if recording is not None:
            # Playing a recording more often does not show more of the noise that it came from.
            independent = 1 / (1 / frames + 1 / recording.frames)
        rate = errors.total / (frames * per_frame)
        failures = self.frame_errors.total * independent / frames
        low, high = limits(rate, variance, independent, failures, errors.largest / per_frame)
        if recording is None:
            return rate, low, high
        sums = [total / per_frame for total in errors.by_block]
        lower, higher = stretch_limits(sums, self.frames.by_block)
        return rate, min(low, lower), max(high, higher)
