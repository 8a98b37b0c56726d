"""What the studies of packets share: sending, counting, and the SNR at which nine in ten arrive."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

import jaxrx

WANTED = 0.9


def payloads(count: int, size: int, seed: int = 0) -> list[bytes]:
    """Random ones."""
    random = np.random.default_rng(seed)
    return [random.bytes(size) for _ in range(count)]


def arrived(
    sent: Sequence[bytes], link: jaxrx.Waveform, samples: np.ndarray, **options: object
) -> float:
    """The share of the `sent` payloads that is received. None may be `ok` that was not sent."""
    size = len(sent[0])
    found = {p.payload[:size] for p in jaxrx.receive_packets(link, samples, **options) if p.ok}
    assert found <= set(sent), "a packet passed its check, and was never sent"
    return len(found) / len(sent)


def threshold(share: Callable[[float], float], start: float, step: float = 1.0) -> float:
    """The SNR from which the `share` is `WANTED`, between the two steps that enclose it.

    The search leaves `start` in strides of two steps, and gives infinity if it passes 40 dB.
    """
    at = cache(lambda steps: share(start + steps * step))
    low = high = 0
    while at(high) < WANTED:
        low, high = high, high + 2
        if start + high * step > 40:
            return np.inf
    while at(low) >= WANTED:
        low, high = low - 2, low
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if at(middle) >= WANTED else (middle, high)
    return start + step * (low + (WANTED - at(low)) / (at(high) - at(low)))


def in_db(snr_db: float) -> str:
    """A table's cell."""
    return "never" if np.isinf(snr_db) else f"{snr_db:z.1f}".replace("-", "−")
