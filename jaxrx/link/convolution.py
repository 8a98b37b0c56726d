"""Samples through taps that hold for a run, hold for an OFDM symbol, or move."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy.fft import next_fast_len

from jaxrx.common.numerics import total

_MOST_DIRECT_TAPS = 16  # beyond this an FFT convolves faster than shifted copies


def convolve(
    blocks: Complex[Array, "symbols length"], taps: Complex[Array, "symbols taps"]
) -> Complex[Array, "symbols length"]:
    """Pass each OFDM symbol through its own taps; its tail spills into the next one's prefix."""
    length, tail = blocks.shape[-1], taps.shape[-1] - 1
    if tail < _MOST_DIRECT_TAPS:
        padded = jnp.pad(blocks, ((0, 0), (tail, tail)))
        full = total(
            taps[:, delay, None] * padded[:, tail - delay :][:, : length + tail]
            for delay in range(tail + 1)
        )
    else:
        size = 1 << (length + tail - 1).bit_length()
        full = jnp.fft.ifft(jnp.fft.fft(blocks, size) * jnp.fft.fft(taps, size))
    received = full[:, :length]
    for late in range(1, min(-(-tail // length) + 1, len(blocks))):
        spill = full[:-late, late * length : min((late + 1) * length, length + tail)]
        received += jnp.pad(spill, ((late, 0), (0, length - spill.shape[-1])))
    return received


def convolve_run(
    samples: Complex[Array, " samples"], taps: Complex[Array, " taps"]
) -> Complex[Array, " samples"]:
    """Pass all the samples through the same taps."""
    count, taps = len(samples), taps[: len(samples)]
    if len(taps) <= _MOST_DIRECT_TAPS:
        return convolve(samples[None], taps[None])[0]
    size = next_fast_len(count + len(taps) - 1)
    return jnp.fft.ifft(jnp.fft.fft(samples, size) * jnp.fft.fft(taps, size))[:count]


def convolve_varying(
    samples: Complex[Array, " samples"], taps: Complex[Array, "times taps"], step: int
) -> Complex[Array, " samples"]:
    """Pass the samples through taps that are given every `step` samples, and linear in between."""
    tail, size, ramp = taps.shape[-1] - 1, (len(taps) - 1) * step, np.arange(step) / step
    padded = jnp.pad(samples, (tail, size - len(samples)))

    def add(received: Array, path: tuple[Array, Array]) -> tuple[Array, None]:
        delay, gains = path
        gains = gains[:-1, None] * (1 - ramp) + gains[1:, None] * ramp
        return received + gains.ravel() * jax.lax.dynamic_slice(
            padded, [tail - delay], [size]
        ), None

    nothing = jnp.zeros(size, taps.dtype)
    return jax.lax.scan(add, nothing, (jnp.arange(tail + 1), taps.T))[0][: len(samples)]


def analytic(samples: Float[Array, " samples"]) -> Complex[Array, " samples"]:
    """The signal of positive frequencies whose real part the samples are."""
    size = 2 * next_fast_len(-(-len(samples) // 2))
    spectrum = jnp.fft.rfft(samples, size).at[1:-1].multiply(2)
    return jnp.fft.ifft(spectrum, size)[: len(samples)]
