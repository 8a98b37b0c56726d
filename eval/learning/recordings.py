"""Ways to learn, on the held-out half of Mode S: paper-flat, 16-QAM, and ep throughout.

A recording has no true model, so the oracle's is fitted to the test half. EM and unrolling see the
first half. The wrong model is paper-iid at the right power.
"""

import numpy as np

import jaxrx
from eval import common, recordings
from eval.study import Study, run


def main(study: Study) -> None:
    link, columns = common.pick_link(study, common.flat_link()), {}
    frames = study.pick(2000, quick=32)
    for name, first, second in recordings.halves(study, ["Mode S"]):
        found, replay = receivers(study, link, first, second), jaxrx.NoiseReplay(second)
        columns[name] = [
            recordings.needed_with_limits(recordings.sweep(link, replay, *entry, frames), entry[0])
            for entry in found.items()
        ]
    rows = zip(found, *columns.values(), strict=True)
    study.table("recordings", ["SNR for SER 0.01, dB", *columns], rows)


def receivers(
    study: Study, link: jaxrx.Link, first: np.ndarray, second: np.ndarray
) -> dict[str, jaxrx.Receiver]:
    fitted, seen = common.ep(study, link, jaxrx.fit_noise(first).noise), jaxrx.NoiseReplay(first)
    snr_db = recordings.needed(recordings.sweep(link, seen, "EM", fitted, 200), "EM")
    training = jaxrx.train(fitted, seen, [snr_db - 2, snr_db], **common.effort(study, steps=100))
    return {
        common.ORACLE: fitted.with_noise(jaxrx.fit_noise(second).noise),
        "EM": fitted,
        "unrolled": training.receiver,
        "wrong model": fitted.with_noise(jaxrx.load_noise("paper-iid").with_power(seen.power)),
    }


if __name__ == "__main__":
    run(main)
