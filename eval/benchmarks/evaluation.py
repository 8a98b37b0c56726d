"""`jaxrx evaluate` on `paper-plc`, run as a user runs it and pinned to given cores.

The times come from the lines that the command prints as each point ends. Pinning needs Linux.
On an idle machine, ``python -m eval.benchmarks.evaluation`` prints the gain from a second core.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from statistics import median
from typing import NamedTuple

_COMMAND = "-m jaxrx evaluate paper-plc --snr 0 1 2 3 4 5"
_USER_SETTINGS = ("JAX_NUM_CPU_DEVICES", "XLA_FLAGS", "JAX_COMPILATION_CACHE_DIR")


class Run(NamedTuple):
    """What one run of the command took."""

    point_ends: list[float]  # seconds after the start
    peak_megabytes: float


def frames_per_second(cores: Collection[int], cache: str, frames: int = 32_768) -> float:
    """The rate of the fastest point after the first: no compiling, but simulating and saving."""
    ends = run(cores, cache, "--frames", str(frames)).point_ends
    return frames / min(end - start for start, end in pairwise(ends))


def seconds_to_first_result(
    cores: Collection[int], noise: str = "paper-iid"
) -> tuple[float, float]:
    """From the start of the process, with an empty cache of compiled code and then a full one."""
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run(cores, cache, "--stop-below", "0.5", noise=noise) for _ in range(2))
    return cold.point_ends[0], warm.point_ends[0]


def run(cores: Collection[int], cache: str, *options: str, noise: str = "paper-iid") -> Run:
    """Run the command in a new folder, with `cache` as the user's cache folder."""
    environment = {name: value for name, value in os.environ.items() if name not in _USER_SETTINGS}
    with tempfile.TemporaryDirectory() as out:
        start, ends, others = time.perf_counter(), [], []
        with subprocess.Popen(
            [sys.executable, *_COMMAND.split(), *options, "--noise", noise, "--out", out],
            env=environment | {"XDG_CACHE_HOME": cache},
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            for line in process.stderr or ():
                if line.startswith(("ep at ", "ep-refined at ")):
                    ends.append(time.perf_counter() - start)
                else:
                    others.append(line)
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"jaxrx evaluate failed:\n{''.join(others)}")
    return Run(ends, usage.ru_maxrss / 1024)


def second_core(cores: list[int], cache: str) -> tuple[float, float]:
    """The gain from two cores: for one run, and the machine's limit, of two runs apart."""
    one, two = (frames_per_second(cores[:count], cache) for count in (1, 2))
    with ThreadPoolExecutor() as threads:
        apart = sum(threads.map(lambda core: frames_per_second([core], cache), cores[:2]))
    return two / one, apart / one


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        turns = [second_core(sorted(os.sched_getaffinity(0)), folder) for _ in range(5)]
    for name, gains in zip(("one run", "two runs apart"), zip(*turns, strict=True), strict=True):
        print(f"{name}: {median(gains):.2f} times one core ({min(gains):.2f} to {max(gains):.2f})")
