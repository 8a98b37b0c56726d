"""Packets of `powerline` in the simulated noise of the mains: the SNR at which one in ten is lost.

The models are fitted to another draw of the noise. Every receiver meets the same packets.
"""

import tempfile
from importlib.resources import files
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import jaxrx
from eval.packets.common import in_db, threshold
from eval.study import Study, run

PACKETS, START = 400, -12


def main(study: Study) -> None:
    noise = jaxrx.load_noise("simulated-mains")
    trace = np.asarray(
        eqx.filter_jit(noise.sample)(jax.random.key(1), study.pick(200_000, quick=30_000))
    )
    learned = jaxrx.fit_noise(trace, interference=not study.quick).noise
    if study.quick:
        return study.table("periodic", ["period"], [[f"{learned.period:.1f}"]])
    markov = jaxrx.fit_noise(trace, model="markov").noise
    columns = {}
    for channel, link in links().items():
        receivers = {
            "`ep`, the true model": jaxrx.make_receiver("ep", link, noise),
            "`ep`, the learned model": jaxrx.make_receiver("ep", link, learned),
            "`ep`, given no model": jaxrx.BlindReceiver(link),
            "`ep`, the stationary Markov fit": jaxrx.make_receiver("ep", link, markov),
            "`dft-adaptive`": jaxrx.make_receiver("dft-adaptive", link, learned.memoryless()),
        }
        columns[channel] = [in_db(needed_snr(link, noise, each)) for each in receivers.values()]
    study.table("periodic", ["receiver", *columns], zip(receivers, *columns.values(), strict=True))


def links() -> dict[str, jaxrx.Waveform]:
    preset = (files("jaxrx") / "storage/presets/powerline.toml").read_text()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "multipath.toml")).write_text(f"{preset}\n[channel.powerline]\n")
        return {"flat, dB": jaxrx.load_link("powerline"), "multipath, dB": jaxrx.load_link(path)}


def needed_snr(link: jaxrx.Waveform, noise: jaxrx.Noise, receiver: jaxrx.Receiver) -> float:
    def share(snr_db: float) -> float:
        results = jaxrx.evaluate(link, noise, receiver, snr_db, errors=60, max_frames=PACKETS)
        return 1 - results[receiver.name, snr_db].fer

    return threshold(share, START)


if __name__ == "__main__":
    run(main)
