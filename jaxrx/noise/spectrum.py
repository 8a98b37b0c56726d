"""A background spectrum: relative powers at equally spaced frequencies, in FFT order."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

_DYNAMIC_RANGE = 1e-6  # below this share of the mean, rounding in the FFTs decides the value


def tone_powers(spectrum: Float[Array, " bins"], tones: int) -> Float[Array, " tones"]:
    """The relative variance of each bin of a `tones`-point DFT, with its leakage.

    The DFT's rectangular window weighs the autocorrelation by a triangle.
    """
    factor = max(2, -(-len(spectrum) // tones))
    lags = np.arange(factor * tones)
    triangle = np.maximum(1 - np.minimum(lags, factor * tones - lags) / tones, 0)
    autocorrelation = jnp.fft.ifft(resample(spectrum, factor * tones))
    return jnp.maximum(jnp.fft.fft(autocorrelation * triangle).real[::factor], _DYNAMIC_RANGE)


def colour(white: Complex[Array, " length"], spectrum: Float[Array, " bins"]) -> Array:
    """Give white noise the spectrum. The result is periodic in its length."""
    return jnp.fft.ifft(jnp.fft.fft(white) * jnp.sqrt(resample(spectrum, len(white))))


def resample(spectrum: Float[Array, " bins"], size: int) -> Float[Array, " size"]:
    """Interpolate onto a grid that is at least as fine, keeping a mean of one."""
    position = np.arange(size) * len(spectrum) / size
    below, share = position.astype(int), position % 1
    fine = spectrum[below] * (1 - share) + spectrum[(below + 1) % len(spectrum)] * share
    return fine / fine.mean()
