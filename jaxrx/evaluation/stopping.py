"""When a point has had enough frames. The answer depends on the sequence of frames alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxrx.common.checks import check_whole
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_FRAMES
from jaxrx.evaluation.tally import Scores, Tally
from jaxrx.link import Link
from jaxrx.packets.traffic import Traffic

_BITS_PER_POINT = 10**7
_LEAST_FRAME_LIMIT = 100
_MOST_ERRORS = 500


@dataclass(frozen=True)
class StopRule:
    """A point ends with its `errors`-th wrong frame, or after `max_frames` frames."""

    errors: int | None
    max_frames: int

    @classmethod
    def choose(
        cls,
        link: Link | Traffic,
        frames: float | None,
        errors: float | None,
        max_frames: float | None,
    ) -> Self:
        """Exactly `frames` frames, or else the other two, with defaults that suit the link."""
        for name, count in {"frames": frames, "errors": errors, "max_frames": max_frames}.items():
            if count is not None:
                check_whole(name, count, MAX_FRAMES)
        if frames is not None:
            if errors is not None or max_frames is not None:
                raise InputError(
                    "frames fixes the length of every point, so an error count or a frame limit "
                    "would have no effect; give either frames, or those"
                )
            return cls(None, int(frames))
        usual = max(int(float(f"{_BITS_PER_POINT / link.bits_per_frame:.0e}")), _LEAST_FRAME_LIMIT)
        return cls(int(errors or min(usual // 10, _MOST_ERRORS)), int(max_frames or usual))

    def is_met(self, tally: Tally) -> bool:
        """Whether the point is finished."""
        return self.progress(tally) >= 1

    def progress(self, tally: Tally) -> float:
        """The share of the point that is done."""
        by_errors = tally.frame_errors.total / self.errors if self.errors else 0
        return max(by_errors, tally.frames.total / self.max_frames)

    def frames_to_come(self, tally: Tally) -> int:
        """A guess at the frames that the point still needs, so that few are decoded in vain."""
        frames, errors = tally.frames.total, tally.frame_errors.total
        most = self.max_frames - frames
        if self.errors is None:
            return most
        return min((self.errors - errors) * (frames + 1) // (errors + 1), most)

    def cut(self, scores: Scores, tally: Tally) -> Scores:
        """Those of the next frames that belong to the point."""
        scores = scores.first(self.max_frames - tally.frames.total)
        if self.errors is None:
            return scores
        missing = self.errors - tally.frame_errors.total
        return scores.first(int(np.searchsorted(np.cumsum(scores.bit_errors > 0), missing)) + 1)
