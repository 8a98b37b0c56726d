"""Following the time scale through a packet: a clock's steady error, and a path that moves."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from jaxrx.packets.baseband import Baseband, phasor
from jaxrx.packets.delay import (
    DelayEstimate,
    PhaseErrors,
    diffusion,
    phase_errors,
    smoothed_response,
)
from jaxrx.packets.detection import peak
from jaxrx.packets.synchronisation import Synchroniser
from jaxrx.packets.windows import PacketWindows, Synchronisation, Timing, cut, used_tones
from jaxrx.waveforms import Layout
from jaxrx.waveforms.frames import AlignedFrame
from jaxrx.waveforms.known import runs

_CHUNK = 8  # OFDM symbols over which the pilots keep their phase
_STEP_TURN = 0.2  # cycles by which motion may turn the highest tone in a step of the filter
_HARMLESS = 0.15  # radians by which the steps may be turned, on a path that counts as still
_SCALE_ERROR = 1e-4  # of the preamble's estimate, as the filter takes it


class TimeScaleTracker:
    """Cuts a packet's windows along the delay that its pilots show, or else its data."""

    def __init__(self, baseband: Baseband, synchroniser: Synchroniser) -> None:
        self._baseband, self._layout = baseband, baseband.layout
        self._scale_error = synchroniser.scale_error
        self._tones = partial(used_tones, layout=self._layout, is_robust=synchroniser.is_robust)

    def __call__(
        self, place: Synchronisation, frames: Sequence[tuple[AlignedFrame, int]]
    ) -> tuple[Synchronisation, PacketWindows]:
        """The packet's timing, and the windows of its training symbols and its last frame.

        The `frames` are those from the packet's start, each with the OFDM symbols that it uses.
        """
        layout, total = self._layout, sum(count for _, count in frames)
        times, training = layout.times(0, total), layout.training
        rows = np.r_[:training, len(times) - frames[-1][1] : len(times)]
        reach = 2 * np.pi * abs(layout.frequencies).max() * (times[-1] - times[0])
        drifts = np.zeros(0)
        if self._scale_error * reach >= 1:  # the receiver tracks less than a radian by itself
            count = int(2 * self._scale_error * reach) + 1
            drifts = np.arange(-count, count + 1) / (2 * reach)
        if not (training and (len(drifts) or layout.tolerances.motion)):
            return place, cut(self._baseband, [place], times[rows])
        windows = cut(self._baseband, [place], times)
        parts = [(frames[0][0], slice(training))]
        parts += [(frame, slice(training, training + count)) for frame, count in frames]
        known = np.vstack([frame.known[own] for frame, own in parts])
        is_data = np.vstack([frame.is_data[own] for frame, own in parts])
        points = np.asarray(frames[-1][0].link.constellation.points)
        packet = _Packet(
            layout, times, self._tones(windows)[0], place.noise, known, is_data, points
        )
        drift = _drift(packet, drifts, self._scale_error) if len(drifts) else 0.0
        timing = Timing(place.timing.scale + drift)
        if layout.tolerances.motion and (curved := self._curved(place, packet, drift)):
            timing = curved
        if timing.curve is None and abs(drift) * times[-1] < 0.5:
            delays = windows.delays[:, rows] + drift * times[rows]
            return place._replace(timing=timing), PacketWindows(windows.samples[:, :, rows], delays)
        place = place._replace(timing=timing)
        return place, cut(self._baseband, [place], times[rows])

    def _curved(self, place: Synchronisation, packet: "_Packet", drift: float) -> Timing | None:
        """A Kalman smoother's curve, if it explains the packet better than a steady `drift`."""
        layout, times, training = self._layout, packet.times, self._layout.training
        turn = _STEP_TURN / abs(layout.frequencies).max()
        size = max(round((3 * turn**2 / diffusion(layout)) ** (1 / 3) / layout.period), 1)
        steps = [slice(first, first + size) for first in range(training, len(times), size)]
        errors = packet.errors(packet.tones[:, training:], slice(training, None))
        since = times[training:][errors.rows] - times[:training].mean()
        sums = np.zeros(len(steps), complex)
        np.add.at(
            sums, errors.rows // size, errors.products * phasor(errors.levers * drift * since)
        )
        is_chance = (abs(sums) - sums.real).sum() < len(steps) + 2  # in nats
        if is_chance or abs(np.angle(sums)).max() < _HARMLESS:
            return None
        middle = layout.tones / 2
        estimates = [DelayEstimate.of(place.timing, times[:training].mean() + middle, _SCALE_ERROR)]
        fit = 0.0
        for rows in steps:
            ahead = estimates[-1].predicted(times[rows].mean() + middle, layout)
            windows = cut(self._baseband, [place._replace(timing=ahead.timing)], times[rows])
            errors = packet.errors(self._tones(windows)[0], rows)
            estimate, found = ahead.updated(errors, is_coherent=not layout.tolerances.frequency)
            estimates.append(estimate)
            fit += abs(found)
        if fit < sums.real.sum() + 1.5 * len(steps) + 2:  # what a free curve gains by chance
            return None
        from scipy.interpolate import CubicHermiteSpline  # slow to import, and seldom needed

        knots = list(accumulate(estimates[::-1], lambda later, now: now.smoothed(later, layout)))
        ends = knots[0].predicted(times[-1] + 2 * layout.period, layout), knots[-1]
        knots = [ends[1].predicted(-layout.period, layout), *knots[::-1], ends[0]]
        delays, scales = np.transpose([knot.mean for knot in knots])
        return Timing(curve=CubicHermiteSpline([knot.time for knot in knots], delays, scales))


class _Packet:
    """The used `tones` of all a packet's OFDM symbols, and what is known of them."""

    def __init__(
        self,
        layout: Layout,
        times: np.ndarray,
        tones: np.ndarray,
        noise: np.ndarray,
        known: np.ndarray,
        is_data: np.ndarray,
        points: np.ndarray,
    ) -> None:
        self.layout, self.times, self.tones, self._noise = layout, times, tones, noise
        self._known, self._is_data, self._points = known, is_data, points
        self._is_blind = not known[layout.training :].any()
        # Each symbol is set against the last run of wholly known ones, in case the channel moves.
        whole = np.flatnonzero(~is_data.any(axis=1) & known.any(axis=1))
        each = [whole[run] for run in runs(times[whole], layout.period)]
        latest = np.maximum(
            np.searchsorted([run[-1] for run in each], np.arange(len(times))) - 1, 0
        )
        responses = [smoothed_response(layout, tones[:, run], known[run], noise) for run in each]
        self._responses, self._latest = np.concatenate(responses, axis=1), latest
        self.since = times - np.array([times[run].mean() for run in each])[latest]

    def errors(self, tones: np.ndarray, rows: slice) -> PhaseErrors:
        """Of these `rows`, whose `tones` may have been cut anew."""
        response, is_data = self._responses[:, self._latest[rows]], self._is_data[rows]
        tables = self._known[rows], is_data & self._is_blind, self._points
        return phase_errors(self.layout, tones, response, 1.5 * self._noise[:, None], *tables)


def _drift(packet: _Packet, drifts: np.ndarray, scale_error: float) -> float:
    """The steady change of the delay under which the symbols keep their phases best."""
    later = slice(packet.layout.training, None)
    errors = packet.errors(packet.tones[:, later], later)
    if not len(errors.rows):
        return 0.0
    drifts = np.linspace(drifts[0], drifts[-1], errors.order * (len(drifts) - 1) + 1)
    chunks = np.flatnonzero(np.diff(errors.rows // _CHUNK, prepend=-1))
    levers = errors.levers * packet.since[later][errors.rows]
    turned = errors.products * phasor(drifts[0] * levers)
    onward, fits = phasor((drifts[1] - drifts[0]) * levers), []
    for _ in drifts:
        fits.append(abs(np.add.reduceat(turned, chunks)).sum())
        turned *= onward
    return float(peak(drifts, (fits - 2 * (drifts / scale_error) ** 2)[None])[0])
