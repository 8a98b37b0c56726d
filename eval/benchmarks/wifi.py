"""Samples a second of `wifi-a`, once compiled: python -m eval.benchmarks.wifi

Run it on a quiet machine with two cores. The row of recordings needs ../shared.
"""

import time

import numpy as np

import jaxrx
from eval.study import Study, run

LINK = jaxrx.load_link("wifi-a")


def simulated(length: int, size: int, rate: float, period: int | None) -> np.ndarray:
    """Packets at 31 dB: one in each `period`, or with None 16 µs apart."""
    random = np.random.default_rng(0)
    packets = [LINK.transmit(random.bytes(size), rate, seed=seed) for seed in range(10)]
    period = period or len(packets[0]) + 320
    cycle = np.concatenate([np.pad(each, (period - len(each), 0)) for each in packets])
    length = max(length // period, 1) * period
    noise = random.standard_normal(2 * length, np.float32).view(np.complex64)
    return np.resize(cycle, length) + np.float32(0.018) * noise


def measure(name: str, samples: np.ndarray) -> list:
    """The second of two runs, by the clock and by the CPU time of all threads."""
    for _ in range(2):
        clock, cpu = time.perf_counter(), time.process_time()
        passed = [packet.ok for packet in jaxrx.receive_packets(LINK, samples)]
        clock, cpu = time.perf_counter() - clock, time.process_time() - cpu
    return [
        name,
        f"{len(samples) / clock:.2e}",
        f"{len(samples) / cpu:.2e}",
        sum(passed),
        len(passed),
    ]


def main(study: Study) -> None:
    length = study.pick(5 * 10**6, quick=10**5)
    rows = [measure("200 bytes at 24 Mb/s, no pause", simulated(length, 200, 24, None))]
    if not study.quick:
        rows.append(measure("1,500 bytes at 54 Mb/s, no pause", simulated(length, 1500, 54, None)))
        rows.append(measure("50 packets a second", simulated(4 * length, 200, 12, 400_000)))
        if paths := sorted((study.data / "packets").glob("*.dat")):
            once = np.concatenate([jaxrx.read_capture(path, sample_type="cs16") for path in paths])
            rows.append(measure("the recordings", np.tile(once, length // len(once))))
    study.table("wifi_speed", ["work", "samples/s", "samples/CPU s", "passed", "found"], rows)


if __name__ == "__main__":
    run(main)
