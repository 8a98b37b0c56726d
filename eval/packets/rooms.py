"""`acoustic-robust` in measured rooms: the SNR from which nine packets in ten arrive.

White noise is added in the room, and the SNR counts it in the signal's band. Then comes the
recorder: a codec or a lower sample rate, by ffmpeg. No receiver is given a model or a channel.
"""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import soundfile
from scipy import signal

import jaxrx
from eval.packets.channels import power_in
from eval.packets.common import arrived, in_db, payloads, threshold
from eval.study import Study, run

RATE, BAND = 48_000, (1500, 6500)
SWAYS = {"±50 mm, 0.5 Hz": jaxrx.Motion(0.05, 0.5), "±20 mm, 1 Hz": jaxrx.Motion(0.02, 1.0)}
RECORDERS = {
    "Opus, 32 kb/s": ("opus", "-c:a", "libopus", "-b:a", "32k"),
    "AAC, 64 kb/s": ("m4a", "-c:a", "aac", "-b:a", "64k"),
    "MP3, 64 kb/s": ("mp3", "-b:a", "64k"),
    "16 kHz": ("wav", "-ar", "16000"),
}


def main(study: Study) -> None:
    link = jaxrx.load_link(study.pick("acoustic-robust", quick="acoustic"))
    sent = payloads(study.pick(10, quick=1), link.max_payload)
    played = np.concatenate([np.pad(link.transmit(payload), RATE // 8) for payload in sent])
    print(f"{8 * link.max_payload * RATE / len(link.transmit(sent[0])):,.0f} bits a second")
    recorders = RECORDERS if shutil.which("ffmpeg") and not study.quick else {}
    rows = []
    for name, room in rooms(study).items():
        heard = np.asarray(room.apply(jax.random.key(0), played, RATE), float)
        heard /= (power_in(heard, BAND, RATE) * len(heard) / np.count_nonzero(played)) ** 0.5
        share = partial(arrivals, link, sent)
        needed = threshold(partial(share, heard, None), 1, 2) if not study.quick else np.inf
        at_ten = [share(swayed(heard, motion), None, 10) for motion in SWAYS.values()]
        at_ten += [share(heard, recorder, 10) for recorder in recorders]
        rows.append([name, in_db(needed), share(heard, None, 6), *at_ten])
        print(*rows[-1], flush=True)
    header = ["room", "needs, dB", "share at 6 dB", *(f"10 dB, {x}" for x in (*SWAYS, *recorders))]
    study.table("rooms", header, rows)


def rooms(study: Study) -> dict[str, jaxrx.Room]:
    """The measured ones, and a made-up hall that reverberates for 1 s with no direct sound."""
    time = np.arange(RATE) / RATE
    hall = np.random.default_rng(0).normal(size=RATE) * 1e-3**time
    if study.quick:
        return {"made up": jaxrx.Room(hall[:200], RATE)}
    names = "living_room", "seminar_room"
    found = {name: jaxrx.load_room(study.data / "rooms" / f"{name}.wav") for name in names}
    return found | {"made-up hall": jaxrx.Room(hall, RATE)}


def swayed(samples: np.ndarray, motion: jaxrx.Motion) -> np.ndarray:
    """As a microphone hears them that moves along the path."""
    time = np.arange(len(samples)) / RATE
    late = motion.distance(np.random.default_rng(0), time) / 343
    finer = signal.resample_poly(samples, 8, 1)
    return np.interp((time - late) * 8 * RATE, np.arange(len(finer)), finer)


def arrivals(
    link: jaxrx.Waveform, sent: list[bytes], heard: np.ndarray, recorder: str | None, snr_db: float
) -> float:
    """The share of the packets that arrive."""
    noise = np.random.default_rng(1).normal(size=len(heard))
    samples = heard + noise * (RATE / 2 / (BAND[1] - BAND[0]) / 10 ** (snr_db / 10)) ** 0.5
    if recorder is None:
        return arrived(sent, link, samples)
    suffix, *options = RECORDERS[recorder]
    with tempfile.TemporaryDirectory() as folder:
        steps = [Path(folder, name) for name in ("room.wav", f"kept.{suffix}", "read.wav")]
        soundfile.write(steps[0], 0.5 * samples / abs(samples).max(), RATE)
        for source, target, given in zip(steps, steps[1:], (options, []), strict=False):
            subprocess.run(["ffmpeg", "-v", "error", "-i", source, *given, target], check=True)
        return arrived(sent, link, jaxrx.read_capture(steps[2]))


if __name__ == "__main__":
    run(main)
