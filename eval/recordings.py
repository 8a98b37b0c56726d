"""The measured recordings, split in halves, and the SNR that a receiver needs on them.

docs/results/recordings.md says where each file comes from.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import jax
import numpy as np

import jaxrx
from eval.study import Study

TARGET_SER = 1e-2
FILES = {
    "GR01": ("SanctSound_GR01_01_snappingshrimp_20181228T004950Z.wav", {}),
    "CI01": ("SanctSound_CI01_01_snappingshrimp_20181101T080448Z.wav", {}),
    "PM05": ("SanctSound_PM05_01_snappingshrimp_20191001T040002Z.wav", {}),
    "Mode S": ("modes1.bin", {"sample_type": "cu8", "sample_rate": 2e6}),
    "NB-IoT": ("V16-beacon-NB-IoT-uplink.sigmf-meta", {}),
}
_SNR_DB = np.arange(-40, 46, 2)


def baseband(study: Study, name: str) -> np.ndarray:
    """The whole recording at complex baseband, in the default band."""
    file, options = FILES[name]
    return jaxrx.to_baseband(jaxrx.read_capture(study.data / "captures" / file, **options))[:]


def halves(
    study: Study, names: Iterable[str] = FILES
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each recording's name, and its first and second half at complex baseband."""
    if study.quick:
        trace = jax.jit(lambda key: jaxrx.load_noise("paper-iid").sample(key, 20_000))
        yield "simulated", *np.split(np.asarray(trace(jax.random.key(0))), 2)
        return
    for name in names:
        first, second = np.array_split(baseband(study, name), 2)
        yield name, first, second


def sweep(
    link: jaxrx.Link, noise: jaxrx.Noise, label: str, receiver: jaxrx.Receiver, frames: int
) -> jaxrx.Results:
    """A curve around the target, which a coarse sweep finds: in steps of 2 dB, and 1 dB at it."""
    one = {label: receiver}
    coarse = jaxrx.evaluate(link, noise, one, _SNR_DB[::2], frames=32, stop_below=3 * TARGET_SER)
    start = coarse.curve(label).snr_db[-1] - 4
    while True:
        snr_db = _SNR_DB[start <= _SNR_DB]
        results = jaxrx.evaluate(link, noise, one, snr_db, frames=frames, stop_below=TARGET_SER / 3)
        if results.curve(label).low[0] > TARGET_SER or start <= _SNR_DB[0]:
            break
        start -= 6
    if np.isnan(crossing := needed(results, label)):
        return results
    closer = jaxrx.evaluate(link, noise, one, crossing // 2 * 2 + 1, frames=frames)
    return jaxrx.Results((*results, *closer))


def needed(results: jaxrx.Results, label: str, end: str = "") -> float:
    """The SNR at which the SER, or its limit at the "_low" or "_high" `end`, meets the target."""
    points = tuple(replace(point, ser=getattr(point, f"ser{end}")) for point in results)
    return jaxrx.Results(points).snr_at(label, TARGET_SER)


def needed_with_limits(results: jaxrx.Results, label: str) -> str:
    """A table's cell; a dash is beyond the measured curve."""
    snr, low, high = (
        f"{needed(results, label, end):z.1f}".replace("nan", "–") for end in ("", "_low", "_high")
    )
    return f"{snr} ({low} to {high})"
