"""Sound packets at several hydrophones, in the noise that those recorded together.

Each hydrophone hears the packets through echoes of its own, with a delay of its own. The SNR is
over its own noise in the link's band, so that all are equally good. No receiver is given a model.
The table holds the SNR from which nine packets in ten arrive. A second one adds a faulty channel to
one good one.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np
from scipy import signal

import jaxrx
from eval.packets import channels, common
from eval.study import Study, run

SETS = [(0,), (1,), (2,), (3,), (0, 1), (0, 1, 2, 3)]
ECHOES, DELAY = 0.002, 0.002  # seconds: the longest of each


def main(study: Study) -> None:
    link = jaxrx.load_link("acoustic")
    noise = hydrophones(study, link)
    sent = common.payloads(study.pick(30, quick=1), 100)
    heard = at_each_sensor(link, sent, noise)
    noise = noise[:, : heard.shape[1]]

    def share(mix: Callable[[np.ndarray], np.ndarray], snr_db: float) -> float:
        return common.arrived(sent, link, mix(heard * 10 ** (snr_db / 20) + noise))

    found, rows = {}, []
    for chosen in study.pick(SETS, quick=[(0,), (0, 1)]):
        alone = min(found.get((each,), -2) for each in chosen)
        at = partial(share, itemgetter(list(chosen)))
        start = np.floor(alone - 10 * np.log10(len(chosen)))
        found[chosen] = 20 / at(20) if study.quick else common.threshold(at, start)
        saved = common.in_db(alone - found[chosen]) if chosen[1:] else ""
        rows.append([", ".join(str(n + 1) for n in chosen), common.in_db(found[chosen]), saved])
        print(*rows[-1], flush=True)
    study.table("sensors", ["hydrophones", "SNR, dB", "less than the best alone"], rows)
    snr_db = np.ceil(found[0,])
    rows = [["none", f"{share(itemgetter([0]), snr_db):.2f}"]]
    for name, fault in study.pick(faults(noise[1]), quick={}).items():
        rows.append([name, f"{share(lambda x, f=fault: np.stack([f(x), x[0]]), snr_db):.2f}"])
        print(*rows[-1], flush=True)
    study.table("faults", ["beside hydrophone 1", f"arrive at {common.in_db(snr_db)} dB"], rows)


def faults(noise: np.ndarray) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """From what the hydrophones hear to a faulty channel."""
    return {
        "silence": lambda heard: 0 * noise,
        "noise alone": lambda heard: noise,
        "20 dB more noise": lambda heard: heard[1] + 9 * noise,
        "clipped to its sign": lambda heard: np.sign(heard[1]),
        "a copy of it": lambda heard: -0.5 * heard[0],
    }


def hydrophones(study: Study, link: jaxrx.Waveform) -> np.ndarray:
    """The four noises at the link's sample rate, each with a power of 1 in its band."""
    if study.quick:
        rows = np.random.default_rng(0).standard_t(3, (4, int(1.2 * link.sample_rate)))
    else:
        files = [study.data / "arrays" / f"hydrophone_{number}.wav" for number in range(1, 5)]
        captures = list(map(jaxrx.read_capture, files))
        rows = np.stack([each[: min(map(len, captures))] for each in captures]).astype(float)
        rates = int(link.sample_rate), int(captures[0].sample_rate)
        rows = signal.resample_poly(rows - rows.mean(axis=1, keepdims=True), *rates, axis=1)
        rows = np.tile(rows, 2)  # for 30 packets
    return np.stack([x / channels.power_in(x, link.band, link.sample_rate) ** 0.5 for x in rows])


def at_each_sensor(link: jaxrx.Waveform, sent: list[bytes], noise: np.ndarray) -> np.ndarray:
    """The packets, spread over the noise's time, at a power of 1 while they last."""
    random, each = np.random.default_rng(0), noise.shape[1] // len(sent)
    heard = np.zeros((len(noise), len(sent), each))
    echoes, delay = (int(seconds * link.sample_rate) for seconds in (ECHOES, DELAY))
    for number, payload in enumerate(sent):
        packet = link.transmit(payload)
        for row in heard[:, number]:
            echoed = np.convolve(packet, channels.echoes(random, echoes))
            start = (each - len(echoed) - delay) // 2 + random.integers(delay)
            row[start : start + len(echoed)] = echoed / np.mean(echoed**2) ** 0.5
    return heard.reshape(len(noise), -1)


if __name__ == "__main__":
    run(main)
