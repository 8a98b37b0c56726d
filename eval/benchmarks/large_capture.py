"""Time and peak memory on a capture that is too large to hold: python large_capture.py [SAMPLES...]

The file is written in blocks to a temporary folder, and the work runs in a process of its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxrx

BLOCK = 1 << 20


def fit(samples: int, model: str = "markov") -> dict[str, float]:
    """Fit three states to a cf32 file of `paper-bursty`, as ``jaxrx fit`` does."""
    noise = jaxrx.load_noise("paper-bursty")
    draw = jax.jit(lambda key: noise.sample(key, BLOCK))
    with cf32_file(lambda index: draw(jax.random.key(index)), samples) as path:
        return measure(_fit, path, model)


@contextmanager
def cf32_file(block: Callable[[int], Any], samples: int) -> Iterator[Path]:
    """A temporary file with the first `samples` of ``block(0)``, ``block(1)``, ..."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.cf32"
        with path.open("wb") as file:
            index = 0
            while (missing := samples - file.tell() // 8) > 0:
                file.write(np.asarray(block(index), np.complex64).ravel()[:missing].tobytes())
                index += 1
        yield path


def measure(work: Callable[..., object], *arguments: object) -> dict[str, float]:
    """Run a module-level function in a fresh process. Its times include compiling."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, *arguments).result()


def _measured(work: Callable[..., object], *arguments: object) -> dict[str, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    work(*arguments)
    return {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_bytes": _peak_bytes(),
    }


def _peak_bytes() -> int:
    """The peak resident memory. On Linux, getrusage would count the parent's too."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def _fit(path: Path, model: str) -> None:
    found = jaxrx.fit_noise(jaxrx.to_baseband(jaxrx.read_capture(path)), model=model)
    np.testing.assert_allclose(found.noise.variances, [1, 101, 1001], rtol=0.05)


if __name__ == "__main__":
    for size in [int(float(text)) for text in sys.argv[1:]] or [10**7, 10**8]:
        for kind in ("mixture", "markov"):
            result = fit(size, kind)
            print(
                f"fit {kind:7} {size:.0e} samples: {result['seconds']:5.1f} s, "
                f"{result['cpu_seconds']:5.1f} s of CPU, {result['peak_bytes'] / 1e6:,.0f} MB"
            )
