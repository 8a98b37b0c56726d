"""ep against the matched-filter bound, and every receiver's accuracy against its time.

The link is paper-plc and the noise paper-iid. Pin the script to one core for times per core.
"""

import numpy as np

import jaxrx
from eval import common
from eval.benchmarks.timing import frames_of, receiving, side_by_side
from eval.common import BOUND
from eval.study import Study, line_style, new_figure, run

OTHERS = ["dft", "blanking", "clipping", "pp", "sbl", "gi", "jci", "jcis"]
NUDGES = {  # of labels
    "clipping": (-18, 6),
    "blanking": (5, -5),
    "pp": (-5, -11),
    "sbl": (-14, 5),
    "ep": (-14, 2),
}
EP_ITERATIONS = [2, 3, 4, 6, 8]


def main(study: Study) -> None:
    link = common.pick_link(study, jaxrx.load_link("paper-plc"))
    noise = jaxrx.load_noise("paper-iid")
    against_the_bound(study, link, noise)
    against_time(study, link, noise)


def against_the_bound(study: Study, link: jaxrx.Link, noise: jaxrx.NoiseModel) -> None:
    """The limits come from repeats, in each of which both see the same frames."""
    snr_db = study.pick([-12.5, *range(-10, 21, 5)], quick=[-15, -10])
    receivers = {"ep": common.ep(study, link, noise), BOUND: BOUND}
    repeats = [
        jaxrx.evaluate(
            link, noise, receivers, snr_db, frames=study.pick(8000, quick=100), seed=seed
        )
        for seed in range(study.pick(6, quick=2))
    ]
    gaps = common.plus_minus(common.loss_db(each, "ep", BOUND)[1:] for each in repeats)
    header = ["at", *(f"{snr} dB" for snr in snr_db[1:])]
    study.table("bound", header, [["`ep` behind the bound, dB", *gaps]])


def against_time(study: Study, link: jaxrx.Link, noise: jaxrx.NoiseModel) -> None:
    others = {
        name: jaxrx.make_receiver(name, link, noise) for name in study.pick(OTHERS, quick=["dft"])
    }
    ep = {
        f"ep, {count}": jaxrx.make_receiver("ep", link, noise, iterations=count)
        for count in study.pick(EP_ITERATIONS, quick=[2])
    }
    others["ep"] = jaxrx.make_receiver("ep", link, noise, iterations=study.pick(None, quick=2))
    receivers, frames = others | ep, study.pick(2048, quick=100)
    results = study.evaluate("choice", link, noise, receivers | {BOUND: BOUND}, 0, frames=frames)
    samples = frames_of(link, noise, 0, study.pick(256, quick=128)).samples
    calls = {label: receiving(receiver, samples, 0) for label, receiver in receivers.items()}
    times = {label: 1e6 * time / len(samples) for label, time in side_by_side(calls).items()}
    unit = times["ep"]
    rows = [
        [label, common.with_limits(results, label, 0), f"{time:,.1f}", f"{time / unit:.2f}"]
        for label, time in times.items()
    ]
    study.table("choice", ["receiver", "SER at 0 dB", "µs a symbol", "time over ep's"], rows)

    figure, (axes,) = new_figure(panel=(5.6, 3.8))
    places = {label: (time, results[label, 0].ser) for label, time in times.items()}
    axes.loglog(
        *np.transpose([places[label] for label in ep]), **line_style(0), label="ep, by iterations"
    )
    axes.loglog(
        *np.transpose([places[label] for label in others]), "s", color="0.35", markersize=4.5
    )
    for label, place in places.items():
        offset = NUDGES.get(label, (4, 3))
        axes.annotate(label.removeprefix("ep, "), place, offset, textcoords="offset points", size=8)
    axes.axhline(results[BOUND, 0].ser, color="black", linestyle="--", label="matched-filter bound")
    axes.set(xlabel="time per OFDM symbol, µs", ylabel="SER at 0 dB")
    axes.legend(fontsize=8)
    study.figure("choice", figure)


if __name__ == "__main__":
    run(main)
