"""What synchronisation costs `wifi-a` in white noise.

The ideal is the same tones, code and channel estimator on aligned frames with no offset at all.
The packets come at random times, with carrier and clock off by up to 40 ppm of 5.9 GHz, and
nothing is given of the noise.
"""

from collections.abc import Callable

import numpy as np

import jaxrx
from eval.packets import channels
from eval.packets.common import arrived, payloads, threshold
from eval.study import Study, run

SIZE = 200
RATES = {6: ("bpsk", None, 0), 24: ("qam16", None, 9), 54: ("qam64", [1, 1, 1, 0, 0, 1], 18)}


def main(study: Study) -> None:
    count, rows = study.pick(400, quick=3), []
    for rate in study.pick(list(RATES), quick=[24]):
        start, step = study.pick((RATES[rate][2], 0.5), quick=(20, 35))
        ours, ideal = (threshold(share(rate, count), start, step) for share in (found, aligned))
        rows.append([rate, f"{ideal:.2f}", f"{ours:.2f}", f"{ours - ideal:z.2f}"])
    study.table("white", ["Mb/s", "ideal, dB", "`receive_packets`, dB", "loss, dB"], rows)


def found(rate: int, count: int) -> Callable[[float], float]:
    link, sent, random = jaxrx.load_link("wifi-a"), payloads(count, SIZE), np.random.default_rng(1)
    parts = []
    for seed, payload in enumerate(sent):
        error, samples = random.uniform(-40e-6, 40e-6), link.transmit(payload, rate, seed=seed)
        late = channels.stretched(np.pad(samples, (0, 30)), 1 - error, random.uniform(100, 400))
        parts.append(channels.shifted(late, error * 5.9e9 / link.sample_rate))
    signal = np.concatenate(parts)
    noise = channels.white(random, len(signal)) * (52 / 64) ** 0.5
    return lambda snr_db: arrived(sent, link, signal + noise * 10 ** (-snr_db / 20))


def aligned(rate: int, count: int) -> Callable[[float], float]:
    modulation, puncturing, _ = RATES[rate]
    link = jaxrx.Link(
        tones=64,
        cyclic_prefix=16,
        modulation=modulation,
        nulls=[0, *range(27, 38)],
        pilots=[7, 21, 43, 57],
        training=2,
        taps=[1],
        power_delay_profile=[1] * 17,
        code=jaxrx.ConvolutionalCode(8 * (SIZE + 4), puncturing=puncturing),
    )
    noise = jaxrx.load_noise("awgn")
    return lambda snr_db: (
        1 - jaxrx.evaluate(link, noise, "ep", snr_db, frames=count)["ep", snr_db].fer
    )


if __name__ == "__main__":
    run(main)
