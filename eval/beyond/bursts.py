"""The error floor in bursty noise, on paper-flat with 16-QAM in paper-bursty.

A few OFDM symbols hold most of the errors that remain, so the limits of the ratio at 6 dB come from
a bootstrap over many short runs, in each of which all receivers see the same frames.
"""

import numpy as np
from scipy import stats

import jaxrx
from eval import common
from eval.benchmarks.timing import frames_of, receiving, side_by_side
from eval.study import Study, new_figure, run

SNR_DB, REFINED = 6, "ep-refined"


def main(study: Study) -> None:
    link, noise = common.pick_link(study, common.flat_link()), jaxrx.load_noise("paper-bursty")
    names = study.pick(["jis", "ep", REFINED], quick=["dft", REFINED])
    receivers = {name: jaxrx.make_receiver(name, link, noise) for name in names}
    snr_db, frames = study.pick(([-6, -3, 0, 3, 6, 9], 2560), quick=([-6, 0], 64))
    curves = study.evaluate("bursts", link, noise, receivers, snr_db, frames=frames)
    figure, (axes,) = new_figure()
    curves.draw(axes)
    study.figure("bursts", figure)

    at, seeds = study.pick((SNR_DB, 40), quick=(-15, 3))
    runs = [
        jaxrx.evaluate(link, noise, receivers, at, frames=study.pick(1280, quick=64), seed=1 + seed)
        for seed in range(seeds)
    ]
    rates = {name: np.array([each[name, at].ser for each in runs]) for name in names}
    samples = frames_of(link, noise, at, study.pick(2048, quick=4)).samples
    times = side_by_side({name: receiving(receivers[name], samples, at) for name in names}, turns=2)
    rows = [
        [
            name,
            f"{rates[name].mean():.2e}",
            ratio_with_limits(rates[name], rates[REFINED]) if name != REFINED else 1,
            f"{times[name] / times[names[1]]:.1f}",
        ]
        for name in names
    ]
    header = ["receiver", f"SER at {at} dB", f"errors over {REFINED}'s", f"time over {names[1]}'s"]
    study.table("bursts", header, rows)


def ratio_with_limits(first: np.ndarray, second: np.ndarray) -> str:
    low, high = stats.bootstrap(
        (first, second),
        lambda a, b, axis: a.sum(axis) / b.sum(axis),
        paired=True,
        method="percentile",
        random_state=0,
    ).confidence_interval
    return f"{first.sum() / second.sum():.1f} ({low:.1f} to {high:.1f})"


if __name__ == "__main__":
    run(main)
