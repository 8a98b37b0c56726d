"""Recorded 802.11a packets with noise added: the SNR from which nine in ten arrive.

The SNR is the preambles' power over the added noise's. No receiver is given a model. A measured
noise is played sample for sample, and a real one from 1/8 to 3/8 of its sample rate.
"""

import csv
from collections.abc import Callable
from functools import partial

import jax
import numpy as np

import jaxrx
from eval import recordings
from eval.packets.common import in_db, threshold
from eval.study import Study, run

RECEIVERS = {"dft": 10, "blanking": 5, "dft-adaptive": 8, "ep": -6}  # and where a search starts
DRAWS = 3  # of the noise, each on the whole recording


def main(study: Study) -> None:
    link, rows, step = jaxrx.load_link("wifi-a"), [], study.pick(2, quick=35)
    for name in study.pick(["paper-iid", "paper-bursty", *recordings.FILES], quick=["paper-iid"]):
        for rate in study.pick([24] if name in recordings.FILES else [24, 6], quick=[24]):
            share = partial(arrivals, link, *packets(study, link, rate), source(study, name))
            starts = study.pick(RECEIVERS, quick={"dft": 20})
            found = [
                threshold(partial(share, receiver), start - 8 * (rate == 6), step)
                for receiver, start in starts.items()
            ]
            rows.append([name, rate, *map(in_db, found)])
            print(*rows[-1], flush=True)
    study.table("recorded", ["noise", "Mb/s", *(f"`{name}`" for name in starts)], rows)


def packets(study: Study, link: jaxrx.Waveform, rate: int) -> tuple[np.ndarray, list, set]:
    """A recording at unit power, the start and check of its data frames, and all its checks."""
    if study.quick:
        samples = link.transmit(bytes(100), rate)
        check = next(jaxrx.receive_packets(link, samples)).payload[-4:].hex()
        return samples, [(0, check)], {check}
    name, folder = f"dot11a_{rate}mbps.dat", study.data / "packets"
    samples = np.asarray(jaxrx.read_capture(folder / name, sample_type="cs16"))
    listed = csv.DictReader((folder / "expected.csv").read_text().splitlines())
    rows = [row for row in listed if row["file"] == name]
    power = np.mean([abs(samples[int(row["start"]) :][:320]) ** 2 for row in rows])
    data = [(int(row["start"]), row["fcs"]) for row in rows if int(row["bytes"]) > 14]
    return samples / power**0.5, data, {row["fcs"] for row in rows}


def source(study: Study, name: str) -> Callable[[int, int], np.ndarray]:
    """Stretches of a noise by number and length, at a mean power of 1."""
    if name not in recordings.FILES:
        model = jaxrx.load_noise(name).with_power(1)
        return lambda draw, length: np.asarray(model.sample(jax.random.key(draw), length))
    noise = recordings.baseband(study, name)
    noise /= np.mean(abs(noise) ** 2) ** 0.5
    return lambda draw, length: noise.take(
        draw * len(noise) // DRAWS + np.arange(length), mode="wrap"
    )


def arrivals(
    link: jaxrx.Waveform,
    samples: np.ndarray,
    data: list[tuple[int, str]],
    sent: set[str],
    noise: Callable[[int, int], np.ndarray],
    receiver: str,
    snr_db: float,
) -> float:
    """The share of the data frames that pass their check."""
    count = 0
    for draw in range(DRAWS):
        heard = samples + noise(draw, len(samples)) * 10 ** (-snr_db / 20)
        found = [p for p in jaxrx.receive_packets(link, heard, receiver=receiver) if p.ok]
        assert {p.payload[-4:].hex() for p in found} <= sent, "a packet passed, and was never sent"
        count += sum(
            any(abs(p.start - start) < 40 and p.payload[-4:].hex() == check for p in found)
            for start, check in data
        )
    return count / DRAWS / len(data)


if __name__ == "__main__":
    run(main)
