"""The default receiver in made-up interference, with a model of it and with none.

Each trace is paper-iid with one kind of trouble. A model is fitted to its first half, and the
second is replayed under the coded link of `coded_recordings`. A cell holds the FER, and in brackets
the information of the LLRs, which is negative for a receiver that is sure and wrong.
"""

import jax
import numpy as np

import jaxrx
from eval import common
from eval.beyond import coded_recordings
from eval.study import Study, run

SNR_DB = [0, 10, 20, 40]


def main(study: Study) -> None:
    link, rows = coded_recordings.links(study)["known"], []
    snr_db, frames = study.pick((SNR_DB, 200), quick=([10], 4))
    plain, traces = troubles(study.pick(400_000, quick=8000))
    unaware = jaxrx.fit_noise(plain[: len(plain) // 2], states="auto").noise
    for name in study.pick(list(traces), quick=["clipped samples"]):
        first, second = np.split(traces[name], 2)
        fitted = jaxrx.fit_noise(first, states="auto").noise
        receivers = {
            "fitted": common.ep(study, link, fitted),
            "fitted to `paper-iid` alone": common.ep(study, link, unaware),
            "`dft-adaptive`": jaxrx.make_receiver(
                "dft-adaptive", link, fitted.interference_as_background()
            ),
        }
        replay = jaxrx.NoiseReplay(second)
        results = jaxrx.evaluate(link, replay, receivers, snr_db, frames=frames, match_power=False)
        for label in receivers:
            points = [results[label, snr] for snr in snr_db]
            rows.append([name, label, *(f"{p.fer:.2f} ({p.information:z.2f})" for p in points)])
            print(*rows[-1], flush=True)
    study.table("unforeseen", ["trouble", "receiver", *(f"{snr} dB" for snr in snr_db)], rows)


def troubles(length: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """paper-iid, and the same with each trouble. An interferer has ten times its power."""
    random, time = np.random.default_rng(0), np.arange(length)
    plain = np.asarray(
        jaxrx.load_noise("paper-iid").with_power(1).sample(jax.random.key(0), length)
    )

    def with_carrier(cycles: np.ndarray | float, is_on: np.ndarray | bool = True) -> np.ndarray:
        phase = np.cumsum(np.broadcast_to(cycles, length))
        return plain + 10**0.5 * is_on * np.exp(2j * np.pi * phase)

    def held(values: np.ndarray, samples: int) -> np.ndarray:
        return values[time // samples]

    is_burst = time % 20_000 < 300
    return plain, {
        "a steady carrier": with_carrier(0.1234),
        "a hop every 700 samples": with_carrier(held(random.random(length), 700)),
        "a chirp over the band in 5,000 samples": with_carrier(time / 5000 % 1),
        "on-off keying at 40 samples a bit": with_carrier(
            0.3, held(random.random(length), 40) < 0.5
        ),
        "clipped samples": np.clip(plain.view(np.float32), -1, 1).view(np.complex64),
        "bursts 20 dB louder in the second half": plain
        + is_burst
        * np.where(time < length // 2, 3, 30)
        * random.normal(size=(length, 2)).dot([1, 1j]),
    }


if __name__ == "__main__":
    run(main)
