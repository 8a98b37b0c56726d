"""What synchronisation costs `wifi-a` in white noise.

The ideal is `ep` on the same payloads, aligned and with no offset at all, and told the noise. It
estimates the channel within the prefix; the bound is told that too. The packets come at random
times, with carrier and clock off by up to 40 ppm of 5.9 GHz, and nothing is given of the noise.
"""

from collections.abc import Callable

import equinox as eqx
import numpy as np

import jaxrx
from eval.packets import channels
from eval.packets.common import arrived, payloads, threshold
from eval.study import Study, run
from jaxrx.link import Multipath

SIZE = 200
RATES = {6: -1, 24: 7, 54: 16}  # and where a search starts


def main(study: Study) -> None:
    count, rows = study.pick(400, quick=3), []
    for rate in study.pick(list(RATES), quick=[24]):
        start, step = study.pick((RATES[rate], 0.5), quick=(20, 35))
        shares = aligned(rate, count, True), aligned(rate, count, False), found(rate, count)
        rows.append([rate, *(f"{threshold(share, start, step):z.2f}" for share in shares)])
    study.table("white", ["Mb/s", "bound, dB", "ideal, dB", "`receive_packets`, dB"], rows)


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


def aligned(rate: int, count: int, is_known: bool) -> Callable[[float], float]:
    """The payloads alone. Their frame has no public name."""
    link, random = jaxrx.load_link("wifi-a"), np.random.default_rng(1)
    header = link.header(SIZE, rate)
    frame = link.align(link.framing.payload_frame(header), link.header_symbols).link
    channel = Multipath((1,), None if is_known else (1 / 17,) * 17)
    frame = eqx.tree_at(lambda old: old.channel, frame, channel)
    bits = np.array([link.framing.encode(sent, header, 0) for sent in payloads(count, SIZE)])
    signal = frame.transmit(np.pad(bits, ((0, 0), (0, frame.bits_per_frame - bits.shape[1]))))
    noise = channels.white(random, signal.size).reshape(signal.shape) * (52 / 64) ** 0.5

    def share(snr_db: float) -> float:
        power = 10 ** (-snr_db / 10)
        model = jaxrx.GaussianMixture([power * 52 / 64], [1])
        reception = jaxrx.make_receiver("ep", frame, model)(signal + noise * power**0.5)
        return float(np.mean(reception.status == jaxrx.Status.OK))

    return share


if __name__ == "__main__":
    run(main)
