"""What OFDM symbols say about their delay, and a Kalman filter that follows it."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Complex, Float, Integer
from scipy import fft
from scipy.ndimage import uniform_filter1d

from jaxrx.packets.baseband import phasor
from jaxrx.packets.detection import peak
from jaxrx.packets.windows import Timing
from jaxrx.waveforms import Layout

Response = Complex[np.ndarray, "sensors #symbols used"]

_LEAST_NOISE = 1e-3  # no transmitter is exact
_MOST_ORDER = 16  # of a constellation's symmetry
_REACH = 4.5  # standard deviations of the prediction, over which a delay is sought
_POINTS = 8  # that are tried in a cycle of the highest tone
_SECONDS_TO_FULL_SPEED = 3.0  # of the random walk that stands for a path's speed


class PhaseErrors(NamedTuple):
    """The log-likelihood of a further delay d: Re Σ `products`·exp(j2π·`levers`·d).

    Attributes:
        rows: the OFDM symbol of each product, ascending.
        order: the power that the tones were raised to. A phase is known only modulo 1/`order` turn.
    """

    products: Complex[np.ndarray, " tones"]
    levers: Float[np.ndarray, " tones"]
    rows: Integer[np.ndarray, " tones"]
    order: int

    def sums(self, first: float, step: float, count: int) -> Complex[np.ndarray, " delays"]:
        """The sum for so many evenly spaced delays."""
        size = int(count**0.5) + 1  # the delay first + (size·i + j)·step has two short factors
        coarse = (
            phasor(np.outer(first + size * step * np.arange(size), self.levers)) * self.products
        )
        return (coarse @ phasor(np.outer(self.levers, step * np.arange(size)))).ravel()[:count]


def phase_errors(
    layout: Layout,
    tones: Complex[np.ndarray, "sensors symbols used"],
    response: Response,
    noise: Float[np.ndarray, "sensors #used"],
    known: Complex[np.ndarray, "symbols used"],
    is_data: Bool[np.ndarray, "symbols used"],
    points: Complex[np.ndarray, " points"],
) -> PhaseErrors:
    """From the pilots; with none, from the power of the data that removes their modulation."""
    matched = (2 * tones * response.conj() / (noise[:, None] + _LEAST_NOISE)).sum(axis=0)
    if known.any():
        rows, places = np.nonzero(known)
        return PhaseErrors(
            (matched * known.conj())[rows, places], layout.frequencies[places], rows, 1
        )
    orders = np.arange(1, _MOST_ORDER + 1)[:, None]
    moments = (points**orders).mean(axis=1) / (abs(points) ** orders).mean(axis=1)
    order = int(np.argmax(abs(moments) >= abs(moments).max() / 2)) + 1
    rows, places = np.nonzero(is_data)
    size = abs(matched[rows, places]) + 1e-9
    weight = size**4 / (192 + 8.3 * size**3)  # the fourth harmonic of 4-QAM's log-likelihood
    weight = np.minimum(weight, 2) * moments[order - 1].conjugate()
    products = weight * (matched[rows, places] / size) ** order
    return PhaseErrors(products, order * layout.frequencies[places], rows, order)


def smoothed_response(
    layout: Layout,
    tones: Complex[np.ndarray, "sensors symbols used"],
    known: Complex[np.ndarray, "symbols used"],
    noise: Float[np.ndarray, " sensors"],
) -> Response:
    """The channel that wholly known symbols show, without the delays that hold only noise."""
    energy = (abs(known) ** 2).sum(axis=0) + 1e-6
    spectrum = np.zeros((len(tones), layout.tones), complex)
    spectrum[:, layout.used] = (tones * known.conj()).sum(axis=1) / energy
    taps = fft.ifft(spectrum, norm="ortho")
    floor = noise[:, None] * len(layout.used) / layout.tones / np.median(energy)
    local = uniform_filter1d(abs(taps) ** 2, 9, mode="wrap")
    return fft.fft(taps * (1 - floor / np.maximum(local, floor)), norm="ortho")[
        :, None, layout.used
    ]


def diffusion(layout: Layout) -> float:
    """The variance that the time scale gains in one sample."""
    limits = layout.tolerances
    return (limits.motion + limits.clock / 3) ** 2 / (_SECONDS_TO_FULL_SPEED * layout.rate)


class DelayEstimate(NamedTuple):
    """The `mean` and the `covariance` of a packet's delay and time scale, at one `time` of it."""

    time: float
    mean: Float[np.ndarray, "2"]
    covariance: Float[np.ndarray, "2 2"]

    @classmethod
    def of(cls, timing: Timing, time: float, scale_error: float) -> Self:
        """At the `time` of the symbols that the channel is taken from, which defines the delay."""
        return cls(
            time, np.array([timing.delay(time), timing.scale]), np.diag([1e-9, scale_error**2])
        )

    @property
    def timing(self) -> Timing:
        """The straight line through it."""
        delay, scale = self.mean.tolist()
        return Timing(scale, delay - scale * self.time)

    def predicted(self, time: float, layout: Layout) -> Self:
        """At a later or an earlier `time`."""
        step = time - self.time
        move = np.array([[1, step], [0, 1]])
        noise = diffusion(layout) * abs(step) * np.array([[step**2 / 3, step / 2], [step / 2, 1]])
        return type(self)(time, move @ self.mean, move @ self.covariance @ move.T + noise)

    def updated(self, errors: PhaseErrors, is_coherent: bool) -> tuple[Self, complex]:
        """After symbols that were cut at its `timing`; and their sum at the likeliest delay.

        Unless it `is_coherent`, the symbols have a phase of their own, which is that sum's.
        """
        if not len(errors.levers):
            return self, 0j
        variance = self.covariance[0, 0]
        step = min(1 / (_POINTS * abs(errors.levers).max()), variance**0.5)
        count = min(int(_REACH * variance**0.5 / step), 2000) + 1
        delays = step * np.arange(-count, count + 1)
        sums = errors.sums(delays[0], step, len(delays))
        scores = (sums.real if is_coherent else abs(sums)) - delays**2 / (2 * variance)
        (delay,) = peak(delays, scores[None])
        weights = np.exp(scores - scores.max())
        nearest = delays[scores.argmax()]
        spread = np.average((delays - nearest) ** 2, weights=weights) + step**2 / 100
        gain = self.covariance[0] / variance
        covariance = self.covariance - np.outer(gain, gain) * max(variance - spread, 0)
        return type(self)(self.time, self.mean + gain * delay, covariance), errors.sums(
            delay, 0, 1
        )[0]

    def smoothed(self, later: Self, layout: Layout) -> Self:
        """Given the smoothed estimate at a `later` time, by Rauch, Tung and Striebel's rule."""
        ahead = self.predicted(later.time, layout)
        move = np.array([[1, later.time - self.time], [0, 1]])
        change = (
            self.covariance @ move.T @ np.linalg.solve(ahead.covariance, later.mean - ahead.mean)
        )
        return self._replace(mean=self.mean + change)
