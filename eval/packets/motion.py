"""`acoustic` over a path that moves: the SNR from which nine packets in ten arrive.

The packets pass 10 ms of echoes, and the whole path then grows and shrinks, at 343 m/s. The SNR
counts the noise in the signal's band, and no model is given.
"""

from collections.abc import Callable

import numpy as np
from scipy import signal

import jaxrx
from eval.packets import channels
from eval.packets.common import arrived, in_db, payloads, threshold
from eval.packets.sound import RATE, SIGNAL_BAND, shrimp
from eval.study import Study, run

SPEED_OF_SOUND = 343.0
STARTS = {"white": 2, "GR01": -3, "CI01": -8}  # of the search, in dB


def walk(time: np.ndarray) -> np.ndarray:
    """Away and back at 1 m/s, with stops. Each start and stop takes half a second."""
    speed = np.interp(
        time % 7.2, np.cumsum([0, *[0.5, 1.5, 0.5, 1.1] * 2]), [0, 1, 1, 0, 0, -1, -1, 0, 0]
    )
    return np.cumsum(speed) / RATE


PATHS: dict[str, Callable[[np.ndarray], np.ndarray]] = {  # from seconds to metres
    "still": np.zeros_like,
    "sway of ±50 mm at 1 Hz": lambda time: 0.05 * np.sin(2 * np.pi * time),
    "walk at 1 m/s, with stops": walk,
}


def main(study: Study) -> None:
    link, sent = jaxrx.load_link("acoustic"), payloads(study.pick(30, quick=1), 783)
    played = np.concatenate([np.pad(link.transmit(payload), (3000, 0)) for payload in sent])
    echoed = signal.fftconvolve(played, channels.echoes(np.random.default_rng(1), 480))
    echoed = (
        np.pad(echoed / echoed.std(), 500)
        * (len(link.transmit(sent[0])) * len(sent) / len(played)) ** 0.5
    )
    white = np.random.default_rng(0).normal(size=len(echoed))
    noises = {"white": white / channels.power_in(white, SIGNAL_BAND, RATE) ** 0.5}
    for name in study.pick(["GR01", "CI01"], quick=[]):
        noises[name] = np.resize(shrimp(study, name), len(echoed))

    def row(label: str) -> list[str]:
        places = np.arange(len(echoed))
        heard = channels.sampled(
            echoed, places - PATHS[label](places / RATE) / SPEED_OF_SOUND * RATE
        )

        def needed(name: str) -> str:
            def share(snr_db: float) -> float:
                samples = heard + noises[name] * 10 ** (-snr_db / 20)
                return arrived(sent, link, samples, receiver=study.pick("ep", quick="dft"))

            found = in_db(threshold(share, STARTS[name], study.pick(0.5, quick=20)))
            print(label, name, found, flush=True)
            return found

        return [label, *map(needed, noises)]

    study.table(
        "motion", ["path", *noises], map(row, study.pick(list(PATHS), quick=list(PATHS)[1:2]))
    )


if __name__ == "__main__":
    run(main)
