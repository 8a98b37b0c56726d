"""Time and memory of receiving packets, on one core: python -m eval.benchmarks.packets [SAMPLES]

It needs the recordings in ../shared. SAMPLES is the length of the long capture, 1e8 by default.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import jaxrx
from eval.benchmarks.large_capture import cf32_file, measure
from eval.benchmarks.timing import side_by_side
from eval.packets.sound import shrimp
from eval.study import Study
from jaxrx.cli import main

STUDY = Study(Path("results"))
RECORDED = sorted((STUDY.data / "packets").glob("*.dat"))


def clean_recordings() -> None:
    """The default receiver beside the conventional one."""
    link = jaxrx.load_link("wifi-a")
    captures = [jaxrx.read_capture(path, sample_type="cs16") for path in RECORDED]

    def receive(name: str | None) -> None:
        assert (
            sum(p.ok for c in captures for p in jaxrx.receive_packets(link, c, receiver=name))
            == 130
        )

    times = side_by_side({name: partial(receive, name) for name in (None, "dft")}, turns=15)
    speed, ratio = sum(map(len, captures)) / times[None], times[None] / times["dft"]
    print(f"clean recordings: {speed:.2e} samples/s, in {ratio:.2f} times the time of dft")


def first_packet() -> None:
    """The whole command on one recording, with an empty cache of compiled code and a full one."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxrx", "receive", "wifi-a", RECORDED[2], "--sample-type"]
        command += ["cs16", "--out", Path(folder, "packets.jsonl")]
        for cache in ("empty", "full"):
            start, variables = time.perf_counter(), environment | {"XDG_CACHE_HOME": folder}
            subprocess.run(command, env=variables, check=True, capture_output=True)
            print(f"{RECORDED[2].name}, {cache} cache: {time.perf_counter() - start:.1f} s")


def long_capture(samples: int) -> None:
    """One recording, over and over."""
    recording = jaxrx.read_capture(RECORDED[2], sample_type="cs16")[:]
    count = len(list(jaxrx.receive_packets(jaxrx.load_link("wifi-a"), recording)))
    with cf32_file(lambda _: recording, samples) as path:
        cost = measure(_receive, "wifi-a", path, samples // len(recording) * count)
    print(f"{samples:.0e} samples: {cost['seconds']:.0f} s, {cost['peak_bytes'] / 1e6:,.0f} MB")


def real_time(name: str, snr_db: float, durations: tuple[int, ...]) -> None:
    """Packets without pause under GR01, where `dft` fails. Starting and learning count.

    The first duration is only there to fill the cache of compiled code.
    """
    link = jaxrx.load_link(name)
    packet = np.pad(link.transmit(np.random.default_rng(0).bytes(link.max_payload)), (0, 500))
    noise = shrimp(STUDY, "GR01") * packet.std() * 10 ** (-snr_db / 20)
    for duration in durations:
        count = int(duration * link.sample_rate / len(packet))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "heard.wav")
            with soundfile.SoundFile(path, "w", int(link.sample_rate), 1, "FLOAT") as file:
                for first in range(0, count * len(packet), len(packet)):
                    file.write(packet + noise.take(first + np.arange(len(packet)), mode="wrap"))
            cost = measure(_receive, name, path, 0.9 * count)
        speed, peak = duration / cost["seconds"], cost["peak_bytes"] / 1e6
        print(f"{name}, {duration} s: {speed:.1f} times real time, {peak:,.0f} MB")


def _receive(link: str, path: Path, least: float) -> None:
    out, sys.stdout = path.with_suffix(".jsonl"), sys.stderr
    assert main(["receive", link, str(path), "--out", str(out)]) == 0
    with out.open() as lines:
        assert sum(json.loads(line)["ok"] for line in lines) >= least


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    clean_recordings()
    first_packet()
    with tempfile.TemporaryDirectory() as cache:  # `main` sets up none once JAX is imported
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
        real_time("acoustic", -2, (20, 300, 1500))
        real_time("powerline", -2, (3, 60, 300))
        long_capture(int(float(sys.argv[1])) if sys.argv[1:] else 10**8)
