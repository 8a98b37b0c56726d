"""The default receiver against every baseline, on the held-out half of each recording.

The link is paper-flat with 16-QAM. Three states and the background's spectrum are fitted to the
first half. The baselines and ep take the mixture, and ep-refined takes the Markov model.
"""

import numpy as np

import jaxrx
from eval import common, recordings
from eval.study import Study, new_figure, run

BASELINES = ["dft", "blanking", "clipping", "pp", "sbl"]
WHITE = "ep, no spectrum"


def main(study: Study) -> None:
    link, everything = common.pick_link(study, common.flat_link()), {}
    for name, first, second in recordings.halves(study):
        replay, points = jaxrx.NoiseReplay(second), []
        for label, receiver in receivers(study, link, first).items():
            frames = study.pick(400 if label == "sbl" else 2000, quick=32)
            points += recordings.sweep(link, replay, label, receiver, frames)
        everything[name] = results = jaxrx.Results(tuple(points))
        results.save(study.path(f"recordings_{name.lower().replace(' ', '_')}.csv"))
    rows = [
        [label, *(recordings.needed_with_limits(each, label) for each in everything.values())]
        for label in results.labels
    ]
    study.table("recordings", ["SNR for SER 0.01, dB", *everything], rows)
    figure, panels = new_figure(2, 3, panel=(3.9, 3.1))
    for axes, (name, results) in zip(panels, everything.items(), strict=False):
        results.draw(axes)
        axes.set_title(name)
    for axes in panels[len(everything) :]:
        axes.remove()
    study.figure("recordings", figure)


def receivers(study: Study, link: jaxrx.Link, trace: np.ndarray) -> dict[str, jaxrx.Receiver]:
    mixture = jaxrx.fit_noise(trace).noise
    names = study.pick(BASELINES, quick=["dft"])
    found = {name: jaxrx.make_receiver(name, link, mixture) for name in names}
    if not study.quick:
        found[WHITE] = common.ep(study, link, jaxrx.fit_noise(trace, spectrum=False).noise)
        markov = jaxrx.fit_noise(trace, model="markov").noise
        found["ep-refined"] = jaxrx.make_receiver(None, link, markov)
    return found | {"ep": common.ep(study, link, mixture)}


if __name__ == "__main__":
    run(main)
