"""What happens to a signal between two devices. Nothing here uses jaxrx."""

import numpy as np
from scipy import signal

_PHASES = 1024  # of the interpolator, between two samples


def stretched(samples: np.ndarray, factor: float, delay: float = 0.0) -> np.ndarray:
    """The signal with `factor` times as many samples, late by a `delay` in the old ones."""
    times = np.arange(int((len(samples) + delay) * factor)) / factor - delay
    return sampled(samples, times, min(factor, 1))


def sampled(samples: np.ndarray, times: np.ndarray, cutoff: float = 1.0) -> np.ndarray:
    """The signal at these `times`, in its own samples, below `cutoff` times the Nyquist rate."""
    reach = int(np.ceil(24 / cutoff))
    lags = np.arange(-reach, reach + 1)
    distance = np.arange(_PHASES)[:, None] / _PHASES - lags
    table = cutoff * np.sinc(cutoff * distance) * np.cos(np.pi / 2 * distance / (reach + 1)) ** 2
    whole, phase = np.divmod(np.rint(times * _PHASES).astype(int), _PHASES)
    margin = reach + int(max(-times.min(), times.max() - len(samples), 0)) + 2
    padded = np.pad(samples, margin)
    return sum(padded[whole + margin + lag] * table[phase, lag + reach] for lag in lags)


def echoes(random: np.random.Generator, length: int, count: int = 6) -> np.ndarray:
    """A direct path and some echoes, of which the last is `length` samples late. The gain is 1."""
    taps = np.zeros(length + 1)
    delays = [*random.integers(1, length, count - 1), length]
    taps[delays] = random.choice([-1, 1], count) * random.uniform(0.15, 0.45, count)
    taps[0] = 1
    return taps / np.linalg.norm(taps)


def rayleigh(random: np.random.Generator, taps: int, decay_db: float = 0.0) -> np.ndarray:
    """Complex taps of gain 1, whose mean power falls by `decay_db` from the first to the last."""
    drawn = white(random, taps) * 10 ** (-np.linspace(0, decay_db, taps) / 20)
    return drawn / np.linalg.norm(drawn)


def white(random: np.random.Generator, length: int) -> np.ndarray:
    """Complex Gaussian noise of unit power."""
    return random.normal(scale=0.5**0.5, size=2 * length).view(complex)


def shifted(samples: np.ndarray, cycles: float) -> np.ndarray:
    """With the carrier off by so many `cycles` a sample."""
    return samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))


def imbalanced(samples: np.ndarray, gain_db: float, degrees: float) -> np.ndarray:
    """Through a mixer whose Q branch is off in gain and phase."""
    turned = samples * np.exp(-1j * np.radians(degrees))
    return samples.real + 1j * 10 ** (gain_db / 20) * turned.imag


def compressed(samples: np.ndarray, back_off_db: float) -> np.ndarray:
    """Through Rapp's amplifier of smoothness 2, which saturates so far above the mean power."""
    saturation = np.mean(abs(samples) ** 2) * 10 ** (back_off_db / 10)
    return samples / (1 + (abs(samples) ** 2 / saturation) ** 2) ** 0.25


def jittered(random: np.random.Generator, samples: np.ndarray, linewidth: float) -> np.ndarray:
    """With the phase noise of a free oscillator, whose `linewidth` is in cycles a sample."""
    steps = random.normal(scale=(2 * np.pi * linewidth) ** 0.5, size=len(samples))
    return samples * np.exp(1j * np.cumsum(steps))


def power_in(samples: np.ndarray, band: tuple[float, float], sample_rate: float) -> float:
    """A real signal's power between two frequencies."""
    frequencies, density = signal.periodogram(samples, sample_rate)
    return float(
        density[(frequencies >= band[0]) & (frequencies <= band[1])].sum() * frequencies[1]
    )
