"""How often the 95% limits of the BER hold the truth, and how wide they are, on made-up errors."""

from collections.abc import Callable
from functools import partial

import numpy as np

from eval.study import Study, run
from jaxrx.evaluation.tally import ReplayBlocks, Scores, Tally

BITS = 322  # in a frame
Estimate = tuple[float, float, float]


def estimate(errors: np.ndarray, start: np.ndarray, recording: ReplayBlocks | None) -> Estimate:
    """The BER and its limits, as `evaluate` finds them from each frame's errors."""
    zeros = np.zeros(len(errors))
    tally = Tally().plus(Scores(errors, errors, zeros, zeros, zeros, start, zeros), recording)
    return tally.estimate(tally.bit_errors, BITS, recording)


def rare_frames(share: float, random: np.random.Generator) -> Estimate:
    """1,000 frames with a BER of 1e-3, but for a `share` of them that are half wrong."""
    errors = random.binomial(BITS, np.where(random.random(1000) < share, 0.5, 1e-3))
    return estimate(errors, np.zeros(1000), None)


def replay(burst: int, share: float, random: np.random.Generator) -> Estimate:
    """A recording of 2,000 frames, in which each run of `burst` has a BER of 0.3 or else none."""
    loud = np.roll(np.repeat(random.random(2000 // burst) < share, burst), random.integers(burst))
    start = random.integers(2000, size=3000)
    return estimate(random.binomial(BITS, 0.3 * loud[start]), start, ReplayBlocks(2000, 1))


def main(study: Study) -> None:
    cases: dict[str, tuple[Callable[[np.random.Generator], Estimate], float]] = {}
    for share in (0, 5e-4, 1e-3):
        name = f"1,000 frames at 1e-3; {share * 1e4:.0f} in 10,000 half wrong"
        cases[name] = partial(rare_frames, share), 1e-3 * (1 - share) + share / 2
    for burst, share in ((1, 0.1), (20, 0.1), (200, 0.3), (200, 0.1)):
        name = f"a replay of 2,000 frames; {share:.0%} in bursts of {burst}"
        cases[name] = partial(replay, burst, share), 0.3 * share
    rows, random = [], np.random.default_rng(0)
    for name, (trial, truth) in cases.items():
        rate, low, high = np.transpose([trial(random) for _ in range(study.pick(2000, quick=10))])
        held, seen = (low <= truth) & (truth <= high), rate > 0
        widths = " to ".join(f"{np.median(end[seen] / rate[seen]):.2f}" for end in (low, high))
        rows.append([name, f"{held.mean():.0%}", f"{held[seen].mean():.0%}", widths])
    header = ["errors", "truth held", "in runs with any error", "median limits over the rate"]
    study.table("coverage", header, rows)


if __name__ == "__main__":
    run(main)
