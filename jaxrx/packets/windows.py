"""A packet's DFT windows, cut out where synchronisation says, with its offsets undone."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Integer
from scipy import fft

from jaxrx.packets.baseband import Baseband, phasor
from jaxrx.waveforms import Layout

Tones = Complex[np.ndarray, "packets sensors symbols used"]


class Timing(NamedTuple):
    """How late a packet's time t comes: by `offset` + `scale`·t, or else along a `curve`."""

    scale: float = 0.0
    offset: float = 0.0
    curve: Callable[..., np.ndarray] | None = None

    def delay(self, times: np.ndarray | float) -> np.ndarray:
        """In samples."""
        return (
            np.asarray(self.offset + self.scale * times)
            if self.curve is None
            else self.curve(times)
        )


class Synchronisation(NamedTuple):
    """Where a packet is, in the receiver's samples.

    Attributes:
        origins: its start at each sensor, so early that its paths lie in the prefix.
        power: of a tone at each sensor.
        noise: on a tone, roughly, relative to the `power`.
        frequency: the carrier's offset, in cycles a sample.
        lead: the time from the `origin` to the first path.
        phase: of the carrier at time 0, in cycles.
        is_smooth: whether the response is taken to be one of paths in the prefix. It is not if the
            sender turns its tones by phases of its own, or if long echoes prevail.
    """

    origins: Integer[np.ndarray, " sensors"]
    power: Float[np.ndarray, " sensors"]
    noise: Float[np.ndarray, " sensors"]
    frequency: float = 0.0
    timing: Timing = Timing()
    lead: float = 0.0
    phase: float = 0.0
    is_smooth: bool = True

    @property
    def best(self) -> int:
        """The sensor with the highest SNR."""
        return int(self.noise.argmin()) if len(self.noise) > 1 else 0

    @property
    def origin(self) -> int:
        """That of the `best` sensor."""
        return int(self.origins[self.best])

    def in_capture_units(self, windows: np.ndarray) -> np.ndarray:
        """Values of shape [sensors, symbols, tones], from the units of the packet's windows."""
        return windows * (self.power**0.5).astype(np.float32)[:, None, None]

    def at(self, time: float) -> float:
        """Where in the capture the packet's own `time` falls."""
        scale, offset, curve = self.timing
        delay = offset + scale * time if curve is None else curve(time)
        return float(self.origin + self.lead + time + delay)


class PacketWindows(NamedTuple):
    """DFT windows in units of a tone's amplitude, and the middle of each one's delay profile."""

    samples: Complex[np.ndarray, "packets sensors symbols tones"]
    delays: Float[np.ndarray, "packets symbols"]


def cut(baseband: Baseband, packets: Sequence[Synchronisation], times: np.ndarray) -> PacketWindows:
    """The windows that begin at these `times` of each packet."""
    layout, within = baseband.layout, np.arange(baseband.layout.tones)
    resamples = layout.oversampling > 1  # or else the windows follow the delay by whole samples
    is_late = [not resamples and each.timing != Timing() for each in packets]
    exact = np.tile(times, (len(packets), 1)).astype(float)
    for row in np.flatnonzero(is_late).tolist():
        exact[row] += packets[row].timing.delay(times)
    starts = np.rint(exact).astype(int)
    if resamples:
        pairs = zip(packets, starts[..., None] + within, strict=True)
        samples = np.array([baseband.resample(x.origins, t, x.timing.delay(t)) for x, t in pairs])
    else:
        origins = np.array([each.origins for each in packets])
        samples = baseband.windows(origins[..., None] + starts[:, None], layout.tones)
    frequency, phase = np.array([(each.frequency, each.phase) for each in packets]).T[..., None]
    gains = (np.array([each.power for each in packets]) ** -0.5).astype(np.float32)
    samples *= phasor(starts * (layout.centre / layout.tones - frequency) - phase)[:, None, :, None]
    samples *= (phasor(-frequency * within)[:, None] * gains[..., None])[:, :, None]
    if layout.used[0] and not layout.is_real:
        samples -= samples.mean(axis=(2, 3), keepdims=True)  # the sender's carrier leaks
    return PacketWindows(samples, exact - starts + layout.prefix / 2)


def used_tones(windows: PacketWindows, layout: Layout, is_robust: bool) -> Tones:
    """The used tones, as if each window began just on time.

    If it `is_robust`, what stands out from the signal is limited: in frequency, and then in time.
    """
    used, spectra = layout.used, fft.fft(windows.samples, norm="ortho")
    if is_robust:
        sizes = abs(spectra)
        limit = 4 * median(sizes[:, :, sizes.shape[2] // 2 :, used]) + 1e-9
        samples = fft.ifft(spectra * (limit / np.maximum(sizes, limit)), norm="ortho")
        powers = samples.real**2 + samples.imag**2
        limit = 4 * median(powers) + 1e-18
        spectra = fft.fft(samples * (limit / np.maximum(powers, limit)), norm="ortho")
    early = windows.delays[:, None, :, None] - layout.prefix / 2
    return spectra[..., used] * phasor(early * (layout.bins[used] / layout.tones))


def median(values: np.ndarray) -> np.ndarray:
    """For each packet and sensor, which are the first two axes; the others stay, of length one."""
    rows = np.sort(values.reshape(*values.shape[:2], -1))
    return rows[..., rows.shape[2] // 2].reshape(*values.shape[:2], *[1] * (values.ndim - 2))
