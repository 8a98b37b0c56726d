"""Sound packets at several hydrophones, in the noise that those recorded together.

Each hydrophone hears the packets through echoes of its own, with a delay of its own. The SNR is
over its own noise in the link's band, so that all are equally good. No receiver is given a model.
The table holds the SNR from which nine packets in ten arrive. A second one adds a faulty channel to
one good one.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import signal

import jaxrx
from eval.packets import channels, common
from eval.study import Study, run

SETS = [(0,), (1,), (2,), (3,), (0, 1), (2, 3), (0, 1, 2, 3)]
ECHOES, DELAY = 0.002, 0.002  # seconds: the longest of each


def main(study: Study) -> None:
    link = jaxrx.load_link("acoustic")
    noise = hydrophones(study, link)
    sent = common.payloads(study.pick(30, quick=1), 100)
    heard = at_each_sensor(link, sent, noise)

    def needed(mix: Callable[[np.ndarray], np.ndarray], start: float) -> float:
        def share(snr_db: float) -> float:
            samples = mix(heard * 10 ** (snr_db / 20) + noise[:, : heard.shape[1]])
            return common.arrived(sent, link, samples)

        return 20 / share(20) if study.quick else common.threshold(share, start)

    found, rows = {}, []
    for chosen in study.pick(SETS, quick=[(0,), (0, 1)]):
        started = time.process_time()
        alone = min(found.get((each,), -3) for each in chosen)
        start = round(alone - 10 * np.log10(len(chosen)))
        found[chosen] = needed(lambda rows, chosen=chosen: rows[list(chosen)], start)
        saved = common.in_db(alone - found[chosen]) if chosen[1:] else ""
        rows.append(
            [", ".join(str(each + 1) for each in chosen), common.in_db(found[chosen]), saved]
        )
        print(*rows[-1], f"({time.process_time() - started:.0f} s)", flush=True)
    study.table("sensors", ["hydrophones", "SNR, dB", "less than the best alone"], rows)
    rows = []
    for name, fault in study.pick(faults(noise[1, : heard.shape[1]]), quick={}).items():
        pair = needed(lambda x, fault=fault: np.stack([fault(x), x[0]]), round(found[0,]))
        rows.append([name, common.in_db(pair), common.in_db(found[0,] - pair)])
        print(*rows[-1], flush=True)
    study.table("faults", ["beside hydrophone 1", "SNR, dB", "less than it needs alone"], rows)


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
