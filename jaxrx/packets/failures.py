"""Why packets that were found have failed, in the terms of the one who sent them."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from jaxrx.captures import Capture
from jaxrx.captures.capture import as_capture
from jaxrx.packets.baseband import capture_baseband
from jaxrx.packets.packet import Packet
from jaxrx.packets.path_measurement import LEAD, PathMeasurement, leaking_share, measure_path
from jaxrx.storage.link import load_link
from jaxrx.waveforms import Waveform

MOST_PACKETS = 12  # that are measured
_GAP = 10 ** (3.5 / 10)  # from Shannon's limit to what a receiver needs, with its own estimates
_CLOSE = 4.0  # a cause is named if it alone leaves less than this factor to spare
_MISSING, _LEAST_MISSING = 0.03, 0.1  # of the band's upper quartile; of the tones
_PEAK, _CLIPPED, _DISTORTED = 0.9, 0.04, 0.25  # of the peaks; shares of samples above it
_PRESETS = "acoustic", "acoustic-robust"  # for sound, the fastest first
_SOUND_RATES = 16_000, 192_000


def explain_failures(
    link: Waveform,
    samples: Capture | ArrayLike,
    packets: Iterable[Packet],
    *,
    sample_rate: float | None = None,
    offset: float = 0.0,
    conjugate: bool = False,
) -> list[str]:
    """Say why packets failed: echoes, a missing band, clipping or a weak signal.

    The figures are medians over the first twelve that failed, from their known OFDM symbols. What
    a packet needs is taken as 3.5 dB over the capacity at its rate, so it is rough.

    Args:
        link: the waveform, as given to `receive_packets`.
        samples: the capture, as given there.
        packets: what it found; those that are `ok` are skipped.
        sample_rate: in Hz, as given there.
        offset: in Hz, as given there.
        conjugate: as given there.

    Returns:
        A sentence for each cause, and for sound one that names a preset that would do, if any
        would. It is empty if no packet failed, or no cause shows.
    """
    capture, layout = as_capture(samples), link.layout
    rate = sample_rate or capture.sample_rate or link.sample_rate
    failed = list(islice((packet for packet in packets if not packet.ok), MOST_PACKETS))
    step, length = rate / layout.rate, layout.end(link.symbols(link.longest))
    basebands, clipped = [], []
    for packet in failed:
        lead, training, header_end, end = (
            min(max(packet.start + round(time * step), 0), len(capture))
            for time in (-LEAD * layout.period, layout.end(-layout.training), layout.end(2), length)
        )
        clipped.append(_clipped_share(capture[training:header_end]))
        basebands.append(capture_baseband(capture.span(lead, end), layout, rate, offset, conjugate))
    causes, clipping = [], float(np.median(clipped or 0))
    if clipping > _CLIPPED:
        causes.append(
            f"The recording clips: {clipping:.0%} of the packets' samples are at its limit. "
            "Lower the volume, or the recorder's gain."
        )
    if (path := measure_path(link, basebands)) is None:
        return causes
    bits = _bits_per_tone(link, float(np.median([each.rate or min(link.rates) for each in failed])))
    band = _present_band(link, path)
    causes += _echoes(link, path, bits) + _missing(link, band)
    if clipping < _DISTORTED:
        causes += _weakness(link, path, bits, band, is_only_suspect=not causes)
        causes += _remedy(link, path, band) if causes else []
    return causes


def _clipped_share(samples: np.ndarray) -> float:
    sizes = abs(np.stack([samples.real, samples.imag]) if np.iscomplexobj(samples) else samples)
    return float(np.mean(sizes >= _PEAK * np.quantile(sizes, 0.999))) if sizes.any() else 0.0


def _bits_per_tone(link: Waveform, rate: float) -> float:
    return 1e6 * rate * link.layout.period / link.layout.rate / len(link.layout.used)


def _needed(bits: float) -> float:
    """The ratio of the signal to all that disturbs it, on a flat channel."""
    return _GAP * (2**bits - 1)


def _frequencies(link: Waveform) -> np.ndarray:
    layout = link.layout
    bins = np.sort(layout.bins[layout.used])
    return layout.band[0] + (bins - bins[0]) * layout.rate / layout.tones


def _leakage(link: Waveform, measured_on: Waveform, path: PathMeasurement) -> float:
    """The share of the signal that late echoes would turn into noise, on another `link`."""
    own, other = (each.layout.prefix / each.layout.rate for each in (link, measured_on))
    late = min(path.late * math.exp(min((other - own) / path.decay, 10)), 1)
    return late * (1 + leaking_share(path.decay * link.layout.rate / link.layout.tones)) / 2


def _echoes(link: Waveform, path: PathMeasurement, bits: float) -> list[str]:
    leakage = _leakage(link, link, path)
    if _CLOSE * _needed(bits) * leakage < 1 - leakage or leakage < 0.1 * path.noise:
        return []
    prefix, longer = link.layout.prefix / link.layout.rate, path.decay * math.log(10)
    return [
        f"The echoes outlast the cyclic prefix of {_time(prefix)} by about {_time(longer)}: "
        f"{path.late:.0%} of the signal arrives too late. Shorten the path, or lengthen the prefix."
    ]


def _present_band(link: Waveform, path: PathMeasurement) -> tuple[float, float]:
    """Its edges in Hz; infinite where it reaches as far as the link's."""
    inside = np.flatnonzero(path.gains > _MISSING * np.quantile(path.gains, 0.75))
    frequencies, least = _frequencies(link), _LEAST_MISSING * len(path.gains)
    # Noise lifts a few missing tones over the threshold.
    low, high = np.quantile(inside, [0.02, 0.98]).astype(int)
    return (
        frequencies[low] if low > least else -math.inf,
        frequencies[high] if len(frequencies) - high > least else math.inf,
    )


def _missing(link: Waveform, band: tuple[float, float]) -> list[str]:
    low, high = (f"{edge / 1e3:,.1f}" for edge in link.layout.band)
    return [
        f"The band is missing {side} {edge / 1e3:,.1f} kHz, and the signal lies from {low} to "
        f"{high} kHz. A filter, a codec or a resampler on the way has cut it off."
        for side, edge in zip(("below", "above"), band, strict=True)
        if math.isfinite(edge)
    ]


def _weakness(
    link: Waveform,
    path: PathMeasurement,
    bits: float,
    band: tuple[float, float],
    is_only_suspect: bool,
) -> list[str]:
    """By how much the signal falls short, were the other causes mended."""
    frequencies, more_db = _frequencies(link), np.arange(-3, 41)
    gains = path.gains[(frequencies >= band[0]) & (frequencies <= band[1])]
    ratios = np.outer(10 ** (more_db / 10), gains / path.noise)
    leakage = 0 if _echoes(link, path, bits) else _leakage(link, link, path)
    capacity = np.log2(1 + ratios / (1 + leakage * ratios) / _GAP).mean(axis=1)
    short = more_db[min(int(np.sum(capacity < bits)), len(more_db) - 1)]
    if short < 1 and not (is_only_suspect and short > more_db[0]):
        return []
    amount = f"about {short} dB too weak" if short >= 1 else "just too weak"
    return [f"The signal is {amount} for this noise. Raise its level, or shorten the path."]


def _remedy(link: Waveform, path: PathMeasurement, band: tuple[float, float]) -> list[str]:
    """The first preset for sound that would bear the path, at the same level."""
    if not (link.layout.is_real and _SOUND_RATES[0] <= link.sample_rate <= _SOUND_RATES[1]):
        return []
    for name in _PRESETS:
        preset = cast(Waveform, load_link(name))
        frequencies, leakage = _frequencies(preset), _leakage(preset, link, path)
        present = np.mean((frequencies >= band[0]) & (frequencies <= band[1]))
        noise = path.noise * np.ptp(preset.layout.band) / np.ptp(link.layout.band)
        bits = _bits_per_tone(preset, preset.rates[0])
        is_slower = preset.rates[0] < min(link.rates) or preset.layout.band != link.layout.band
        if (
            is_slower
            and present > 0.5
            and _needed(bits / present) * (noise + leakage) < 1 - leakage
        ):
            return [f"The preset {name} should get through; use it at both ends."]
    return []


def _time(seconds: float) -> str:
    value, unit = (1e3 * seconds, "ms") if seconds >= 1e-3 else (1e6 * seconds, "µs")
    return f"{float(f'{value:.2g}'):g} {unit}"
