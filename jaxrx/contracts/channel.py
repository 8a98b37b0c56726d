"""The check of a channel: its draws are taps, and its prior describes them."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrx.common.errors import InputError
from jaxrx.common.sampling import split, to_complex_normal, uniform_rows
from jaxrx.link import Channel, ChannelPrior, Link
from jaxrx.link.priors.contract import Sites

_DRAWS, _SYMBOLS = 256, 8
_SITE_SNR = 100.0
_GAIN_RANGE = 1.35  # five standard errors of the power of one Rayleigh tap
_MOST_ERROR = 4.0  # times the variance that the prior claims


def check_channel(channel: Channel, *, tones: int = 64, cyclic_prefix: int | None = None) -> None:
    """Test that a channel keeps its contract, on 256 frames of 8 OFDM symbols.

    Its draws must be finite, follow from the key alone, and work under `jit` and `vmap`. Its prior
    must have their mean power. Given every second tone at 20 dB, it must predict the others as well
    as it claims to, which fails if it misplaces the taps' delays, their mean or how fast they move.

    Args:
        channel: an instance of a subclass of `Channel`.
        tones: the size of the DFT of the link that it is meant for.
        cyclic_prefix: that link's, in samples; by default just long enough for the prior.

    Raises:
        InputError: saying how the channel breaks the contract.
    """
    if not isinstance(channel, Channel):
        raise InputError(f"a channel must be an instance of a subclass of Channel, not {channel!r}")
    name = type(channel).__name__
    prior = channel.prior()
    if not isinstance(prior, ChannelPrior):
        raise InputError(
            f"{name}.prior gave {prior!r}; it must give a ChannelPrior, as TapPrior is"
        )
    length = max(len(prior.profile or ()), len(prior.mean or ()))
    if length > tones:
        raise InputError(f"{name}.prior has {length} taps, more than the link's {tones} tones")
    prefix = length - 1 if cyclic_prefix is None else cyclic_prefix
    keys = jax.random.split(jax.random.key(0), _DRAWS)
    taps, again = (_traced(name, _taps, channel, keys, tones + prefix, prefix) for _ in range(2))
    if not np.isfinite(taps).all():
        raise InputError(f"{name}.draw gave taps that are not finite")
    if not np.array_equal(taps, again):
        raise InputError(f"{name}.draw gave other taps for the same key; draw from the key alone")
    power = float(np.mean(np.sum(abs(taps) ** 2, axis=-1)))
    if not 1 / _GAIN_RANGE < power / channel.gain < _GAIN_RANGE:
        excess = 10 * np.log10(power / channel.gain)
        raise InputError(
            f"{name}.draw has a mean power gain of {power:.3g}, but its prior says "
            f"{channel.gain:.3g}; every SNR would be off by {excess:+.1f} dB"
        )
    responses = np.fft.fft(taps[..., : prefix + 1], tones) * channel.gain**-0.5
    error, claimed = _traced(name, _prediction, channel, responses, prefix)
    if not error <= _MOST_ERROR * claimed + 1e-4:
        raise InputError(
            f"{name}.prior does not describe its draws: it predicts their response with an error "
            f"of {error:.2g}, and claims {claimed:.2g}. Check the delays and the mean of its taps, "
            "and how fast they move"
        )


def _traced(name: str, function: Callable[..., Array], *arguments: Any) -> np.ndarray:
    """Traced anew at each call, so that randomness from outside the key shows."""
    try:
        return np.asarray(eqx.filter_jit(lambda *given: function(*given))(*arguments))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{name} does not work under jax.jit ({type(error).__name__}); draw with jax.numpy, "
            "and keep the profile and the mean of its prior in tuples, not in arrays"
        ) from error


def _taps(channel: Channel, keys: Array, length: int, prefix: int) -> Array:
    blocks = jnp.zeros((_SYMBOLS, length), complex)
    return jax.vmap(lambda key: channel(key, blocks, prefix)[1])(keys)


def _prediction(channel: Channel, responses: Array, prefix: int) -> Array:
    """The mean squared error on the tones that were hidden, and the mean variance given there."""
    prior, tones = channel.prior().normalised(), responses.shape[-1]
    responses, is_seen = responses - prior.response(tones), np.arange(tones) % 2 == 0
    if prior.is_known:
        return jnp.stack([jnp.mean(abs(responses) ** 2), 0])
    noise = to_complex_normal(uniform_rows(split(jax.random.key(1), 1)[0], 2, responses.size))
    seen = responses + noise.reshape(responses.shape) * _SITE_SNR**-0.5
    precision = jnp.broadcast_to(_SITE_SNR * is_seen, seen.shape)
    grid = Link(tones=tones, data_symbols=_SYMBOLS).grid
    windows = channel.windows(_SYMBOLS, tones, prefix)
    mean, variance = prior.extrinsic(Sites(precision, seen * precision), grid, windows)
    errors = abs(mean - responses) ** 2
    return jnp.stack([errors[..., ~is_seen].mean(), variance[..., ~is_seen].mean()])
