"""Rayleigh block fading: independent taps for every OFDM symbol."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TAPS, check_size
from jaxrx.common.numerics import total
from jaxrx.common.sampling import to_complex_normal, uniform_rows

_MOST_DIRECT_TAPS = 16  # beyond this an FFT convolves faster than shifted copies


def check_profile(profile: Sequence[float], cyclic_prefix: int, tones: int) -> tuple[float, ...]:
    """The power delay profile as a tuple, if it is one that the link can carry."""
    check_size("the number of taps in power_delay_profile", len(profile), min(MAX_TAPS, tones))
    powers = np.asarray(profile, float)
    if not (np.isfinite(powers).all() and (powers >= 0).all() and powers.any()):
        raise InputError(
            "power_delay_profile must hold linear powers (not dB): finite, none negative "
            f"and not all zero; got {powers.tolist()}"
        )
    if len(powers) > cyclic_prefix + 1:
        raise InputError(
            f"a channel of {len(powers)} taps is longer than a cyclic prefix of {cyclic_prefix} "
            f"allows; set cyclic_prefix to {len(powers) - 1} or more"
        )
    return tuple(powers.tolist())


def draw_taps(
    key: PRNGKeyArray, profile: Sequence[float], symbols: int
) -> Complex[Array, "symbols taps"]:
    """Independent taps h_l ~ CN(0, profile_l)."""
    white = to_complex_normal(uniform_rows(key, 2, symbols * len(profile)))
    return white.reshape(symbols, -1) * np.sqrt(profile)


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
    spill = jnp.pad(full[:-1, length : length + tail], ((1, 0), (0, length - tail)))
    return full[:, :length] + spill
