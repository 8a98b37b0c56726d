"""`acoustic` under snapping shrimp: the SNR from which nine packets in ten arrive.

The packets pass 10 ms of echoes and a time scale that is off by 7e-4. The recording is resampled
to 48 kHz and looped. The SNR counts the noise in the signal's band, and no model is given.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
from scipy import signal

import jaxrx
from eval import recordings
from eval.packets import channels
from eval.packets.common import arrived, in_db, payloads, threshold
from eval.study import Study, run

SIGNAL_BAND, RATE = (3000, 13480), 48_000
RECEIVERS = {"dft": 7, "blanking": 0, "dft-adaptive": 4, "ep": -4}  # and where a search starts
KEPT = [448, 512, 640, 768, 1024]


def main(study: Study) -> None:
    link, sent = jaxrx.load_link("acoustic"), payloads(study.pick(20, quick=1), 783)
    played = np.concatenate([np.pad(link.transmit(payload), (500, 0)) for payload in sent])
    heard = signal.fftconvolve(played, channels.echoes(np.random.default_rng(1), 480))
    heard = channels.stretched(np.pad(heard, (0, 500)) / heard.std(), 1 + 7e-4, 0.3)
    names = study.pick(["GR01", "CI01", "PM05"], quick=["white"])
    noises = {name: np.resize(shrimp(study, name), len(heard)) for name in names}

    def needed(link: jaxrx.Waveform, receiver: str, name: str) -> str:
        def share(snr_db: float) -> float:
            samples = heard + noises[name] * 10 ** (-snr_db / 20)
            return arrived(sent, link, samples, receiver=receiver)

        found = in_db(threshold(share, RECEIVERS[receiver], study.pick(1, quick=20)))
        print(name, receiver, link.band, found, flush=True)
        return found

    def rows(entries: dict[str, Callable[[str], str]]) -> list[list[str]]:
        return [[label, *map(cell, names)] for label, cell in entries.items()]

    receivers = study.pick(list(RECEIVERS), quick=["dft"])
    by_receiver = {f"`{name}`": partial(needed, link, name) for name in receivers}
    study.table("sound", ["receiver", *names], rows(by_receiver))
    if not study.quick:
        by_width = {str(kept): partial(needed, keeping(kept), "ep") for kept in KEPT}
        study.table("sound_kept", ["`kept_tones`", *names], rows(by_width))


def shrimp(study: Study, name: str) -> np.ndarray:
    """At 48 kHz, with unit power in the signal's band."""
    if study.quick:
        noise = np.random.default_rng(0).normal(size=RATE)
    else:
        capture = jaxrx.read_capture(study.data / "captures" / recordings.FILES[name][0])
        noise = signal.resample_poly(signal.detrend(capture[:]), RATE, int(capture.sample_rate))
    return noise / channels.power_in(noise, SIGNAL_BAND, RATE) ** 0.5


def keeping(tones: int) -> jaxrx.Waveform:
    """`acoustic`, with a receiver that keeps so many tones."""
    lines = (files("jaxrx") / "storage/presets/acoustic.toml").read_text().splitlines()
    lines = [f"kept_tones = {tones}" if line.startswith("kept_tones") else line for line in lines]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "acoustic.toml").write_text("\n".join(lines))
        return jaxrx.load_link(Path(folder, "acoustic.toml"))


if __name__ == "__main__":
    run(main)
