"""A stream's latest decoded OFDM symbols, which serve its next frame as training symbols."""

from functools import lru_cache

import equinox as eqx
import jax
import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from jaxrx.catalogue import make_receiver
from jaxrx.link import Grid
from jaxrx.noise import GaussianMixture
from jaxrx.packets.baseband import Baseband
from jaxrx.packets.decoding import (
    LEAST_BACKGROUND,
    Flattened,
    FrameBatch,
    FrameResult,
    receive_frames,
)
from jaxrx.packets.delay import PhaseErrors, phase_errors, smoothed_response
from jaxrx.packets.windows import PacketWindows, Synchronisation, cut, used_tones
from jaxrx.receivers import Receiver
from jaxrx.waveforms import Waveform
from jaxrx.waveforms.bits import Bits
from jaxrx.waveforms.frames import AlignedFrame, table

_KEPT = 6  # OFDM symbols; their estimate of the channel costs 0.7 dB at most
_FORGETTING = 0.85  # of each tone's noise power, for each frame
_NEIGHBOURS = 9  # tones over which that is averaged


class DecodedSymbols:
    """Starts from the training symbols of the transmission at `place`."""

    def __init__(
        self, waveform: Waveform, baseband: Baseband, place: Synchronisation, receiver: Receiver
    ) -> None:
        self._layout = layout = waveform.layout
        self._place, self._is_robust = place, receiver.models_impulses
        self._frame, self._conventional = _tracking_frame(waveform, place.is_smooth)
        if not receiver.is_built_in:  # a user's is not to be credited with another's frames
            self._conventional = receiver.with_noise(self._conventional.noise)
        self._known = np.array(table(self._frame.link.grid)[0], np.complex64)
        self._points = np.asarray(waveform.link.constellation.points)
        self._count = min(layout.training, _KEPT)
        windows = cut(baseband, [place], np.append(layout.times(0, 0), layout.end())[-_KEPT - 1 :])
        self._windows = PacketWindows(windows.samples[:, :, :-1], windows.delays[:, :-1])
        training = waveform.padded_frame(waveform.longest).known[: layout.training]
        self._known[_KEPT - self._count : _KEPT, layout.used] = training[-_KEPT:]
        self._noise = np.full(layout.tones, place.noise.min() + LEAST_BACKGROUND)
        if not place.is_smooth:  # as echoes would give it, in proportion to the signal
            heard = (abs(fft.fft(self._windows.samples[0, place.best], norm="ortho")) ** 2).mean(
                axis=0
            )
            local = uniform_filter1d(heard, 4 * _NEIGHBOURS, mode="wrap")
            self._noise = place.noise.min() * np.minimum(local, 1) + LEAST_BACKGROUND
        self._weight = 0.2  # of the frames behind that, in frames
        self._response = self._estimate()

    def is_heard(self, windows: PacketWindows) -> bool:
        """Whether a frame has the power that a signal would give it."""
        tones = used_tones(windows, self._layout, False)[0, self._place.best]
        return bool(
            np.mean(abs(tones) ** 2) > np.mean(abs(self._response[self._place.best]) ** 2) / 2
        )

    def phase_errors(self, windows: PacketWindows) -> PhaseErrors:
        """What a frame says about its delay, against the channel of the kept symbols."""
        frame, layout, place = self._frame, self._layout, self._place
        tones = used_tones(windows, layout, self._is_robust)[0]
        noise = np.outer(place.noise / place.noise.min(), self._noise[layout.used])
        tables = frame.known[_KEPT:], frame.is_data[_KEPT:], self._points
        return phase_errors(layout, tones, self._response, noise, *tables)

    def receive(
        self, windows: PacketWindows, receiver: Flattened | None
    ) -> tuple[FrameResult, Bits]:
        """A frame and its bits; for None, by the conventional receiver with each tone's noise."""
        place = self._place
        scale = 1 / place.power
        if receiver is None:
            spectrum = (self._noise / self._noise.mean()).astype(np.float32)
            scale = self._noise.mean() * place.noise / place.noise.min()
            receiver = Flattened.of(
                eqx.tree_at(lambda x: x.noise.spectrum, self._conventional, spectrum)
            )
        link = self._frame.link
        grid = jax.tree.map(lambda _: self._known, link.grid)
        batch = FrameBatch.of(eqx.tree_at(lambda old: old.grid, link, grid))
        (result,) = receive_frames(
            receiver,
            batch,
            self._with(windows),
            place.best,
            scale,
            LEAST_BACKGROUND,
            _KEPT - self._count,
        )
        return result, result.bits[self._frame.order]

    def add(self, windows: PacketWindows, result: FrameResult) -> None:
        """Keep a frame that was decoded."""
        samples, delays = self._with(windows)
        self._windows = PacketWindows(samples[:, :, -_KEPT:], delays[:, -_KEPT:])
        self._count = min(len(result.sent), _KEPT)
        self._known[_KEPT - self._count : _KEPT] = result.sent[-_KEPT:]
        residual = fft.fft(result.residual[-windows.delays.shape[1] :], norm="ortho")
        powers = uniform_filter1d((abs(residual) ** 2).mean(axis=0), _NEIGHBOURS, mode="wrap")
        self._weight = _FORGETTING * self._weight + 1
        self._noise += (powers + LEAST_BACKGROUND - self._noise) / self._weight
        self._response = self._estimate()

    def _with(self, windows: PacketWindows) -> PacketWindows:
        samples = np.concatenate([self._windows.samples, windows.samples], axis=2)
        return PacketWindows(samples, np.hstack([self._windows.delays, windows.delays]))

    def _tones(self) -> np.ndarray:
        return used_tones(self._windows, self._layout, self._is_robust)[0]

    def _kept(self) -> np.ndarray:
        return self._known[_KEPT - self._count : _KEPT, self._layout.used]

    def _estimate(self) -> np.ndarray:
        noise = self._place.noise
        if not self._count:
            return np.zeros((len(noise), 1, len(self._layout.used)))
        noise = noise / noise.min() * np.median(self._noise[self._layout.used])
        return smoothed_response(self._layout, self._tones(), self._kept(), noise)


@lru_cache(8)
def _tracking_frame(waveform: Waveform, is_smooth: bool) -> tuple[AlignedFrame, Receiver]:
    """A stream's frame after `_KEPT` known symbols, and the conventional receiver for it."""
    link = waveform.framing.payload_frame(waveform.longest)
    known, is_data = (rows[waveform.layout.training :] for rows in table(link.grid))
    kept = np.tile(~waveform.link.grid.is_null, (_KEPT, 1))
    grid = Grid.from_arrays(np.vstack([kept, known]), np.vstack([kept & False, is_data]))
    frame = waveform.align(eqx.tree_at(lambda old: old.grid, link, grid), 0, is_smooth)
    noise = GaussianMixture([1], [1], spectrum=np.ones(waveform.layout.tones))
    receiver = make_receiver("dft", frame.link, noise)
    assert isinstance(receiver, Receiver)
    return frame, receiver
