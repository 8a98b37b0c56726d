"""`ep` against every baseline, without a code, on the held-out half of the shrimp recordings.

The link is paper-flat with 16-QAM, and every model is fitted to the first half. ep has a mixture
whose size BIC chooses, and ep-refined a Markov model of three states. A baseline has whichever
mixture, that one or one of three states, serves it better on the test half.
"""

from functools import partial

import numpy as np

import jaxrx
from eval import common, recordings
from eval.study import Study, run

BASELINES = ["dft", "blanking", "clipping", "pp", "sbl"]
FEWER_FRAMES = {"sbl": 500, "ep-refined": 4000}
WHITE = "ep, no spectrum"


def main(study: Study) -> None:
    link, everything = common.pick_link(study, common.flat_link()), {}
    for name, first, second in recordings.halves(study, ["GR01", "CI01", "PM05"]):
        replay, points = jaxrx.NoiseReplay(second), []
        for label, variants in receivers(study, link, first).items():
            frames = study.pick(FEWER_FRAMES.get(label, 20_000), quick=32)
            curves = [recordings.sweep(link, replay, label, each, frames) for each in variants]
            points += curves[np.nanargmin([recordings.needed(each, label) for each in curves])]
        everything[name] = results = jaxrx.Results(tuple(points))
        results.save(study.path(f"recordings_{name.lower().replace(' ', '_')}.csv"))
    rows = [
        [label, *(recordings.needed_with_limits(each, label) for each in everything.values())]
        for label in results.labels
    ]
    for label in study.pick(["ep", "ep-refined"], quick=["ep"]):
        gains = (
            recordings.needed(each, "dft") - recordings.needed(each, label)
            for each in everything.values()
        )
        rows.append([f"gain of {label} over dft", *(f"{gain:z.1f}" for gain in gains)])
    study.table("recordings", ["SNR for SER 0.01, dB", *everything], rows)


def receivers(study: Study, link: jaxrx.Link, trace: np.ndarray) -> dict[str, list[jaxrx.Receiver]]:
    fit = partial(jaxrx.fit_noise, trace, interference=False)
    mixtures = [fit(states=n).noise for n in study.pick(["auto", 3], quick=[3])]
    found = {
        name: [jaxrx.make_receiver(name, link, noise) for noise in mixtures]
        for name in study.pick(BASELINES, quick=["dft"])
    }
    found["ep"] = [common.ep(study, link, mixtures[0])]
    if not study.quick:
        white = jaxrx.GaussianMixture(mixtures[0].variances, mixtures[0].probabilities)
        found[WHITE] = [common.ep(study, link, white)]
        markov = fit(model="markov").noise
        found["ep-refined"] = [jaxrx.make_receiver(None, link, markov)]
    return found


if __name__ == "__main__":
    run(main)
