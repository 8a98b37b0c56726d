"""What the default of ep loses by stopping early, against all eight of `iterations=8`.

Both see the same frames. The loss is the ratio of their SERs over the slope of the curve there.
"""

import numpy as np

import jaxrx
from eval import common
from eval.study import Study, run

SNR_DB = np.arange(-10, 21, 5)
REPEATS = 4


def main(study: Study) -> None:
    plc = common.pick_link(study, jaxrx.load_link("paper-plc"))
    iid, bursty = map(jaxrx.load_noise, ("paper-iid", "paper-bursty"))
    class_a = jaxrx.GaussianMixture.class_a(0.3, 0.01, states=3)
    cases = [  # the schedule was trained on the first; the bursts are taken for a mixture
        ("`paper-plc`, `paper-iid`", plc, iid, 12_000),
        ("`paper-plc`, `paper-bursty`", plc, bursty, 3000),
        ("`paper-plc`, class A", plc, class_a, 3000),
        ("sideband nulls, `paper-iid`", common.sideband_link(), iid, 3000),
    ]
    snr_db, rows = study.pick(SNR_DB, quick=np.array([-15, -10])), []
    for name, link, noise, frames in study.pick(cases, quick=cases[:1]):
        count = study.pick(frames, quick=100)
        losses = (loss_db(link, noise, snr_db, count, seed) for seed in range(REPEATS))
        rows.append([name, *common.plus_minus(losses)])
    study.table("early_stopping", ["loss in dB at", *(f"{snr} dB" for snr in snr_db)], rows)


def loss_db(
    link: jaxrx.Link, noise: jaxrx.NoiseModel, snr_db: np.ndarray, frames: int, seed: int
) -> np.ndarray:
    receivers = {
        label: jaxrx.make_receiver("ep", link, noise.memoryless(), iterations=count)
        for label, count in (("default", None), ("eight", 8))
    }
    results = jaxrx.evaluate(link, noise, receivers, snr_db, frames=frames, seed=seed)
    default, eight = (np.log(results.curve(label).value) for label in receivers)
    return (eight - default) / np.gradient(eight, snr_db)


if __name__ == "__main__":
    run(main)
