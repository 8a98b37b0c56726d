"""Taking a DC offset out of a stream of samples."""

import copy

import numpy as np
from jaxtyping import Bool, Float, Inexact
from numpy.typing import ArrayLike

_CHUNK, _SHORTEST_CHUNK, _LONGEST_CHUNK = 256, 16, 2**15  # samples that give one mean
_WINDOW = 8  # chunks that are compared, to either side of a possible step
_NEAR = _WINDOW // 2  # a pulse of so many chunks is an impulse, and a longer one two steps
_CONTEXT = 2 * _WINDOW + 2 * _NEAR + 2  # chunks to either side that bear on a chunk's offset
_FORGETTING = 1 - 1 / 1024  # for each chunk
_STEP = 60  # the least squared difference at a step, in units of its variance
_SIGNIFICANT = 9  # the same, of an offset from zero
_ZEROS = 16  # in a row: digital silence
_CACHED = 2**15  # samples


class DCRemover:
    """Removes a DC offset from a stream, also one that steps, as after a change of gain.

    The offset is the mean since the last step, in which each chunk of samples counts by the
    inverse of its variance, so impulses and packets count little. An offset that chance would
    explain is left alone. Digital silence comes out as zeros.

    Args:
        sample_rate: in Hz. If given, the output trails the input by at most a quarter of a second;
            otherwise by 7,000 samples.
        rate: the bandwidth of the signal in Hz, if it is far below the sample rate.

    >>> noise = np.random.default_rng(0).normal(size=40_000)
    >>> stage = DCRemover()
    >>> parts = [stage.push(noise + np.repeat([50, -20], 20_000)), stage.flush()]
    >>> bool(abs(np.concatenate(parts) - noise).max() < 0.1)
    True
    """

    def __init__(self, sample_rate: float | None = None, rate: float | None = None) -> None:
        chunk = float(_CHUNK)
        if sample_rate is not None:
            chunk *= max(sample_rate / (2 * (rate or sample_rate)), 1)
            chunk = min(chunk, sample_rate / (4 * (_CONTEXT + 1)))
        self._chunk = 1 << int(np.log2(np.clip(chunk, _SHORTEST_CHUNK, _LONGEST_CHUNK)))
        self._held: np.ndarray | None = None  # from `_CONTEXT` chunks before the next output
        self._sums = np.zeros((0, 4), complex)  # for each sensor, of the chunks since its last step
        self._ahead = 0  # samples that `flush` has given, and `push` has yet to reach

    def push(self, samples: ArrayLike) -> Inexact[np.ndarray, "*sensors outputs"]:
        """Take the next block.

        Args:
            samples: ``[..., n]``, real or complex, with the same leading axes each time.

        Returns:
            The next samples ``[..., m]`` without their offset, in floating point.
        """
        block = np.asarray(samples)
        if self._held is None:
            shape = *block.shape[:-1], _CONTEXT * self._chunk
            self._held = np.zeros(shape, np.result_type(block, np.float32))
            self._sums = np.zeros((*block.shape[:-1], 4), complex)
        held = np.concatenate([self._held, block], axis=-1, dtype=self._held.dtype)
        count = max(held.shape[-1] // self._chunk - 2 * _CONTEXT, 0)
        result = np.empty((*held.shape[:-1], count, self._chunk), held.dtype)
        for sensor in np.ndindex(held.shape[:-1]) if count else ():
            chunks = held[sensor][: (count + 2 * _CONTEXT) * self._chunk].reshape(-1, self._chunk)
            self._sums[sensor] = _remove(chunks, self._sums[sensor], result[sensor])
        self._held = held[..., count * self._chunk :].copy()
        given, self._ahead = self._ahead, max(self._ahead - count * self._chunk, 0)
        return result.reshape(*held.shape[:-1], count * self._chunk)[..., given:]

    def flush(self) -> Inexact[np.ndarray, "*sensors outputs"]:
        """Return the samples ``[..., m]`` that were held back. The stream may go on afterwards."""
        if self._held is None:
            return np.zeros(0, np.float32)
        held, context = self._held, _CONTEXT * self._chunk
        left = held.shape[-1] - context
        rest = left % self._chunk  # the last chunk is filled with copies of itself
        filling = held[..., np.arange(-left % self._chunk) % max(rest, 1) - rest]
        silence = np.zeros((*held.shape[:-1], context), held.dtype)
        ended = copy.deepcopy(self).push(np.concatenate([filling, silence], axis=-1))
        given, self._ahead = self._ahead, left
        return ended[..., : left - given]


def _remove(chunks: np.ndarray, sums: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write all but the context to `out`, without the offset. Returns the next call's `sums`."""
    means, variances = _moments(chunks)
    terms = _terms(means, variances / chunks.shape[1])
    is_step = _steps(terms)
    is_start = is_step | ((variances > 0) & (_window_sums(terms[:1], -_WINDOW)[0] == 0))
    first, stop = _CONTEXT - 1, len(chunks) - _CONTEXT + 1  # one more chunk at either end
    past = _running_sums(terms[:, first:stop], is_start[first:stop], sums)
    segment, totals = np.cumsum(is_start), past.copy()
    for ahead in range(1, _WINDOW):
        later = slice(first + ahead, stop + ahead)
        totals += terms[:, later] * (segment[later] == segment[first:stop])
    levels, uncertainty = _estimate(totals)
    power = abs(levels) ** 2
    levels *= np.maximum(power - _SIGNIFICANT * uncertainty, 0) / np.maximum(power, 1e-300)
    levels = (levels if np.iscomplexobj(chunks) else levels.real).astype(chunks.dtype)
    np.subtract(chunks[first + 1 : stop - 1], levels[1:-1, None], out=out)
    for step in np.flatnonzero(is_step[first + 1 : stop]):
        pair = _across_step(chunks[first + step :][:2], levels[step], levels[step + 1])
        for row, samples in zip((step - 1, step), pair, strict=True):
            if 0 <= row < len(out):
                out[row] = samples
    out[variances[first + 1 : stop - 1] == 0] = 0
    if (silent := _zero_runs(chunks[first:stop])) is not None:
        out[silent[1:-1]] = 0
    return past[:, -3]


def _moments(chunks: np.ndarray) -> tuple[np.ndarray, Float[np.ndarray, " chunks"]]:
    """Each chunk's mean and variance, which is exactly zero if its samples are all the same."""
    size = chunks.shape[1]
    means, variances = np.empty(len(chunks), complex), np.empty(len(chunks))
    ones, count = np.ones(size, chunks.dtype), max(_CACHED // size, 1)
    for start in range(0, len(chunks), count):
        part = slice(start, start + count)
        centred = chunks[part] - chunks[part, :1]
        means[part], values = centred @ ones, centred.view(centred.real.dtype)
        with np.errstate(over="ignore"):
            squares = np.vecdot(values, values)
        if not 1e-25 < squares.max() < np.inf:  # beyond single precision
            squares = np.einsum("ij,ij->i", values, values, dtype=float)
        variances[part] = squares
    means /= size
    return means + chunks[:, 0], np.maximum(variances / size - abs(means) ** 2, 0)


def _terms(means: np.ndarray, variances: np.ndarray) -> Inexact[np.ndarray, "4 chunks"]:
    """Each chunk's weight w, w·mean, w·|mean|² and count. One far from its neighbours is light."""
    from scipy.ndimage import median_filter

    real, imaginary = (median_filter(part, 2 * _NEAR + 1) for part in (means.real, means.imag))
    deviations, is_live = abs(means - real - 1j * imaginary) ** 2, variances > 0
    weights = is_live / np.maximum(np.maximum(variances, deviations / 4), 1e-200)
    return np.stack([weights, weights * means, weights * abs(means) ** 2, is_live])


def _estimate(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and its variance, which grows if the means scatter too much."""
    weight, squares, count = np.maximum(sums[0].real, 1e-200), sums[2].real, sums[3].real
    mean = sums[1] / weight
    scatter = (squares - weight * abs(mean) ** 2) / np.maximum(count - 1, 1)
    return mean, np.maximum(scatter, 1) / weight


def _window_sums(terms: np.ndarray, start: int) -> np.ndarray:
    """For each chunk, the sums over a window that begins `start` chunks after it."""
    sums = np.pad(terms, ((0, 0), (-start, _WINDOW - 1 + start + (start < 0))))
    for half in (4, 2, 1):  # differences of cumulative sums would lose the light chunks
        sums = sums[:, half:] + sums[:, :-half]
    return sums[:, : terms.shape[1]]


def _steps(terms: np.ndarray) -> Bool[np.ndarray, " chunks"]:
    """Whether the offset steps at about the start of each chunk."""
    from scipy.ndimage import maximum_filter1d

    means, variances = _estimate(_window_sums(np.pad(terms, ((0, 0), (_WINDOW, 0))), 0))
    score = abs(means[_WINDOW:] - means[:-_WINDOW]) ** 2
    score /= variances[_WINDOW:] + variances[:-_WINDOW]
    return (score > _STEP) & (score == maximum_filter1d(score, 2 * _NEAR + 1))


def _running_sums(terms: np.ndarray, is_start: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The sums up to each chunk, with forgetting, which begin anew at each start."""
    sums = np.empty_like(terms)
    edges = np.union1d(np.flatnonzero(is_start), np.arange(0, len(is_start), 4096))
    for start, stop in zip(edges, [*edges[1:], len(is_start)], strict=True):
        decay = _FORGETTING ** np.arange(1, stop - start + 1)
        kept = before[:, None] * (not is_start[start])
        sums[:, start:stop] = (kept + np.cumsum(terms[:, start:stop] / decay, axis=1)) * decay
        before = sums[:, stop - 1]
    return sums


def _across_step(pair: np.ndarray, old: complex, new: complex) -> np.ndarray:
    """Two chunks without their offset, which goes from `old` to `new` at the likeliest sample."""
    samples = pair.ravel()
    share = np.clip(((samples - old) / ((new - old) or 1)).real, -1, 2)  # impulses count little
    place = np.cumsum(np.append(0, share - 0.5)).argmin()
    return np.concatenate([samples[:place] - old, samples[place:] - new]).reshape(pair.shape)


def _zero_runs(chunks: np.ndarray) -> Bool[np.ndarray, "chunks samples"] | None:
    """Which samples lie in a long run of zeros; None if none do."""
    groups = chunks.reshape(-1, _ZEROS)
    likely = np.flatnonzero(groups[:, 0] == 0)
    if not len(full := likely[~groups[likely].any(axis=1)]):
        return None
    silent = np.zeros(groups.shape, bool)
    near = np.clip(np.concatenate([full - 1, full, full + 1]), 0, len(groups) - 1)
    silent[near] = groups[near] == 0
    return silent.reshape(chunks.shape)
