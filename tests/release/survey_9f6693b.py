"""What the release 9f6693b added to `survey.py`: packets, and version 2 of the stored formats."""

import numpy as np

import jaxrx
from jaxrx.cli import main

from . import survey

PINS = survey.PINS.with_name("release-9f6693b")

FRAME_LINKS = {
    "v2": PINS.parent / "link-v2.toml",
    "grid": PINS / "grid.toml",
    "punctured": PINS / "punctured.toml",
}
COMPLEX, REAL = PINS / "complex-packets.toml", PINS / "real-packets.toml"

# A link, its rate, and the seed of its scrambler.
PACKETS = {
    **{f"wifi-a-{rate}": ("wifi-a", rate, rate) for rate in (6, 9, 12, 18, 24, 36, 48, 54)},
    "acoustic": ("acoustic", None, 0),
    "powerline": ("powerline", None, 1),
    "complex": (COMPLEX, None, 2),
    "real": (REAL, None, 3),
}
PAYLOAD = bytes(index**2 % 251 for index in range(29))
_KEPT = 700  # samples of a waveform, at most


def interface():
    """With the members of the stream that `receive_packets` hands out."""
    stream = jaxrx.receive_packets(jaxrx.load_link(COMPLEX), np.ones(400, complex))
    return survey.interface({"receive_packets()": type(stream)})


def packet(name):
    """A packet's length and samples. Of a long one, equally spaced samples stand for the rest."""
    source, rate, seed = PACKETS[name]
    link = jaxrx.load_link(source)
    samples = link.transmit(PAYLOAD, rate, seed=seed)
    return {
        "samples": samples[:: -(-len(samples) // _KEPT) | 1],
        "sizes": np.array([len(samples), link.max_payload, link.sample_rate, *(link.band or ())]),
        "rates": np.array(link.rates, float),
    }


def noises():
    return {name: jaxrx.load_noise(name) for name in ("two-layer", "simulated-mains", "paper-iid")}


def frame(name):
    noise = dict(zip(FRAME_LINKS, noises().values(), strict=True))[name]
    return survey.frame_signals(jaxrx.load_link(FRAME_LINKS[name]), noise)


def link_of(run):
    return jaxrx.load_link(COMPLEX if run.startswith("packets") else FRAME_LINKS["grid"])


def evaluate(name, **options):
    """One of the runs whose folders are pinned."""
    link, noise = link_of(name), noises()["two-layer" if name == "frames" else "paper-iid"]
    receivers = ["dft"] if name in UNFINISHED else ["dft-adaptive", "blanking", "ep"]
    options |= {"packet_size": 10} if name.startswith("packets") else {"batch_size": 4}
    frames, snr_db = (64, [10]) if name in UNFINISHED else (4, [30])
    return jaxrx.evaluate(link, noise, receivers, snr_db, frames=frames, seed=3, **options)


FINISHED, UNFINISHED = ("frames", "packets"), ("frames-unfinished", "packets-unfinished")


def train(name, **options):
    """One of the training runs whose checkpoints are pinned."""
    link, noise = link_of(name), noises()["two-layer" if name == "frames" else "paper-iid"]
    receiver = jaxrx.make_receiver("ep", link, noise.scaled(0.1), iterations=2)
    options |= {"packet_size": 10} if name == "packets" else {}
    return jaxrx.train(receiver, noise, [12], steps=2, batch_size=1, seed=2, **options)


def transmit_file(payload, out):
    """Run the command that wrote the pinned file.wav."""
    return main(["transmit", str(REAL), "--payload", str(payload), "--out", str(out)])


def receive_file(folder):
    """Run the command that wrote the pinned packets.jsonl."""
    outputs = ["--out", folder / "packets.jsonl", "--save-payload", folder / "file.bin"]
    words = [REAL, PINS / "file.wav", "--receiver", "dft", *outputs]
    return main(["receive", *map(str, words)])
