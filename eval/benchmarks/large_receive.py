"""Time and peak memory of jaxrx receive: python -m eval.benchmarks.large_receive [SAMPLES...]"""

import contextlib
import io
import sys
from pathlib import Path

import jax
import numpy as np

import jaxrx
from eval.benchmarks.large_capture import cf32_file, measure
from jaxrx.cli import main

LINK, SNR_DB, FRAMES_AT_ONCE = "paper-plc", 10, 2048


def receive(samples: int) -> dict[str, float]:
    """Receive a cf32 file of `paper-plc` frames in `paper-iid`, blind, and check the last bits."""
    link = jaxrx.load_link(LINK)
    noise = jaxrx.load_noise("paper-iid").with_power(link.noise_power(SNR_DB))

    @jax.jit
    def frames(block: int) -> jaxrx.Frame:
        keys = jax.random.split(jax.random.key(block), FRAMES_AT_ONCE)
        return jax.vmap(link.simulate, (0, None))(keys, noise)

    whole = samples // link.frame_length * link.frame_length
    with cf32_file(lambda block: frames(block).samples, whole) as path:
        cost = measure(_receive, path)
        with np.load(path.with_suffix(".npz")) as result:
            received = result["bits"].reshape(-1, link.bits_per_frame)
    blocks = np.split(received, range(FRAMES_AT_ONCE, len(received), FRAMES_AT_ONCE))
    last = blocks[-1] != frames(len(blocks) - 1).bits[: len(blocks[-1])]
    assert last.mean() < 0.01, "the end of the recording was received wrongly"
    return cost


def _receive(path: Path) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["receive", LINK, str(path), "--out", str(path.with_suffix(".npz"))]) == 0


if __name__ == "__main__":
    for size in [int(float(text)) for text in sys.argv[1:]] or [10**7, 10**8]:
        cost = receive(size)
        print(
            f"receive {size:.0e} samples: {cost['seconds']:5.1f} s, "
            f"{cost['cpu_seconds']:5.1f} s of CPU, {cost['peak_bytes'] / 1e6:,.0f} MB"
        )
