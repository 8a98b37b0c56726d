"""Traces of any length and unit, read in pieces as one stream that EM can trust."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from jaxrx.common.errors import InputError
from jaxrx.common.silence import find_silence

CHUNK = 1 << 20  # samples read at once, and the length of the excerpt
LEAST_SAMPLES = 64
_EXCERPT_PIECES = 16
_GREATEST_RATIO = 1e7
_DROPOUT = 65  # this many samples of the same power are not noise


class SampleSource(Protocol):
    """Complex samples: an array, or an object that reads them when it is sliced."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> Any: ...


class Recording:
    """The traces end to end, with powers in multiples of `unit`, and NaN for a gap.

    A gap lies between two traces, and wherever the recorder dropped out: a Gaussian state would
    collapse onto such samples. It would also collapse onto the levels of a coarse quantiser, so
    those are blurred by Gaussian dither, which adds `dither_power` to every variance.
    """

    def __init__(self, traces: SampleSource | Sequence[SampleSource]) -> None:
        self._traces = _as_traces(traces)
        self.sample_rate = next((getattr(each, "sample_rate", None) for each in self._traces), None)
        self._starts = np.cumsum([0, *(len(trace) + 1 for trace in self._traces)])
        self.length = int(self._starts[-1]) - 1
        self.samples = self.length + 1 - len(self._traces)
        if self.samples < LEAST_SAMPLES:
            raise InputError(
                f"a fit needs at least {LEAST_SAMPLES} samples, not {self.samples}; "
                "use a longer recording or a wider band"
            )
        raw = self._read_excerpt()
        if not len(magnitudes := abs(raw[abs(raw) > 0])):
            raise InputError("the traces are all zeros, so there is no noise to fit")
        self.unit = float(np.quantile(magnitudes, 0.99, method="lower")) ** 2
        self.raw_excerpt = self._normalise(raw)
        self.step, self._has_dropouts = _quantiser(self.raw_excerpt)
        self.dither_power = self.step**2 / 2
        self.excerpt = self._clean(self.raw_excerpt.copy(), seed=0)
        if np.count_nonzero(~np.isnan(self.excerpt)) < LEAST_SAMPLES:
            raise InputError("the traces are zero or of constant power: there is no noise to fit")

    def powers(self) -> Iterator[Float[np.ndarray, " chunk"]]:
        """|x|² of the whole stream, in chunks."""
        if self.length <= CHUNK:
            yield power_of(self.excerpt)
            return
        for start in range(0, self.length, CHUNK):
            raw = self._read(start, min(start + CHUNK, self.length))
            yield power_of(self._clean(self._normalise(raw), seed=start))

    def head(self, count: int) -> Complex[np.ndarray, " samples"]:
        """Up to so many consecutive samples from the start."""
        if self.length <= CHUNK:
            return self.excerpt[:count]
        return self._clean(self._normalise(self._read(0, min(count, self.length))), seed=0)

    def without_dither(self, variances: np.ndarray) -> np.ndarray:
        """Variances as they were recorded. No background is quieter than its quantiser."""
        return np.maximum(variances - self.dither_power, self.step**2 / 6)

    def _read_excerpt(self) -> Complex[np.ndarray, " samples"]:
        """All of a short stream, or pieces spread evenly over a long one."""
        if self.length <= CHUNK:
            return self._read(0, self.length)
        size = CHUNK // _EXCERPT_PIECES
        starts = np.linspace(0, self.length - size, _EXCERPT_PIECES).astype(int)
        pieces = np.stack([self._read(start, start + size) for start in starts])
        pieces[:, -1] = np.nan
        return pieces.ravel()

    def _read(self, start: int, stop: int) -> Complex[np.ndarray, " samples"]:
        first, last = np.searchsorted(self._starts, [start, stop - 1], side="right") - 1
        pieces = []
        for index in range(first, last + 1):
            trace, offset = self._traces[index], self._starts[index]
            low, high = int(max(start - offset, 0)), int(min(stop - offset, len(trace)))
            piece = np.asarray(trace[low:high])
            if not (finite := np.isfinite(piece)).all():
                raise InputError(
                    f"sample {low + np.argmin(finite):,} of trace {index} is NaN or infinite; "
                    "cut the trace there, and give the parts as separate traces"
                )
            pieces += [piece, np.full(1, np.nan, np.complex64)]
        return np.concatenate(pieces)[: stop - start]

    def _normalise(self, raw: np.ndarray) -> Complex[np.ndarray, " samples"]:
        if (abs(raw) > _GREATEST_RATIO * self.unit**0.5).any():
            raise InputError(
                f"a sample of size {np.nanmax(abs(raw)):.3g} is over 140 dB above the others, "
                "which no recorder spans; check the sample type, or cut that sample out"
            )
        return (raw * self.unit**-0.5).astype(np.complex64, copy=False)

    def _clean(self, samples: np.ndarray, seed: int) -> Complex[np.ndarray, " samples"]:
        steady = self._has_dropouts and _dropouts(power_of(samples))
        samples[_silent(samples) | steady] = np.nan
        if self.step:
            dither = np.random.default_rng(seed).standard_normal(2 * len(samples), np.float32)
            samples += (self.dither_power / 2) ** 0.5 * dither.view(np.complex64)
        else:
            samples[samples == 0] = np.nan
        return samples


def power_of(samples: Complex[np.ndarray, " samples"]) -> Float[np.ndarray, " samples"]:
    """|x|²."""
    return samples.real**2 + samples.imag**2


def _as_traces(traces: Any) -> list[SampleSource]:
    """One trace, a sequence of traces, or an array with a trace in each row."""
    if isinstance(traces, str | bytes) or not hasattr(traces, "__len__"):
        raise InputError(
            f"traces must be complex samples, not {type(traces).__name__}; "
            "a file gives them through to_baseband(read_capture(path))"
        )
    shape: tuple[int, ...] = getattr(traces, "shape", (0,))
    if len(shape) not in (1, 2):
        raise InputError(f"traces must be one trace or one in each row, not of shape {shape}")
    if len(shape) == 2:
        if shape[0] > shape[1] and shape[1] < 8:
            raise InputError(f"an array of shape {shape} needs a trace in each row; transpose it")
        traces = list(np.asarray(traces))
    if isinstance(traces, list | tuple) and not (traces and np.isscalar(traces[0])):
        return [trace for entry in traces for trace in _as_traces(entry)]
    if not np.iscomplexobj(first := np.asarray(traces[0:1])):
        raise InputError(
            f"a fit needs complex baseband samples, not {first.dtype}; "
            "convert a real recording with to_baseband"
        )
    return [traces] if len(traces) else []


def _silent(samples: Complex[np.ndarray, " samples"]) -> Bool[np.ndarray, " samples"]:
    return find_silence(samples).mask(0, len(samples))


def _dropouts(power: Float[np.ndarray, " samples"]) -> Bool[np.ndarray, " samples"]:
    """Long runs of constant power, with a margin for the ringing of a filter.

    Zeros are a constant once DC is removed, and a tone or rounding noise once a band is cut out.
    """
    steady = abs(np.diff(power, prepend=power[:1])) <= 1e-3 * power + 1e-11
    half = _DROPOUT // 2
    if not steady[: len(steady) // half * half].reshape(-1, half).all(axis=1).any():
        return np.zeros_like(steady)
    return maximum_filter1d(minimum_filter1d(steady, _DROPOUT), 3 * _DROPOUT)


def _quantiser(samples: Complex[np.ndarray, " samples"]) -> tuple[float, bool]:
    """The step of a coarse quantiser, or zero; and whether runs of one power are dropouts.

    They are not when the background is so far below one step that such runs come by chance.
    """
    power = power_of(samples)
    live = ~(np.isnan(power) | _dropouts(power) | _silent(samples))
    changes = abs(np.diff(np.where(live, samples.real, np.nan)))
    changes = changes[changes > 0]
    step = float(changes.min(initial=np.inf))
    if np.count_nonzero(changes < 1.01 * step) <= max(0.005 * len(changes), 4):
        return 0.0, True
    return step, bool(np.mean(np.diff(power[live]) == 0) < 0.6)
