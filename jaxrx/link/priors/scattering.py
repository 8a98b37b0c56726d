"""A moving channel's frequency offset, Doppler spread and delay profile, learned from one frame.

The sites' natural means are z = precision·H + noise. Their periodograms over time and over the
tones are fitted by Whittle's likelihood, Σ −log E − I/E. The expected periodogram E is that of the
model seen through the same precisions, so gaps between pilots and their aliases bias nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer
from scipy.fft import next_fast_len

from jaxrx.link.priors.contract import Sites
from jaxrx.link.priors.kalman import autocorrelation

_SPREADS = 24  # candidates, from a channel that holds for the frame to one that is new each symbol
_SPREAD_PRIOR = 1.5  # nats for each factor of e from the expected spread
_SMOOTHING = 1.5  # of the spread, so that the peak is the middle of a spectrum with several
_LEVEL_STEPS, _PROFILE_STEPS = 8, 60
_LEAST_PROFILE = 0.002  # the share of the expected profile that stays, whatever the frame shows
_FLOOR = 1e-5  # of a periodogram's peak; below it is rounding


class Scattering(NamedTuple):
    """A channel's statistics, with frequencies in cycles per OFDM symbol.

    Attributes:
        offset: the centre of the Doppler spectrum.
        spread: its rms width.
        profile: the power at evenly spaced delays, around the circle of the DFT.
    """

    offset: Float[Array, ""]
    spread: Float[Array, ""]
    profile: Float[Array, " delays"]


class _Lags(NamedTuple):
    """Σ z·z* at each lag in time and tone. It estimates weight·correlation, plus noise at 0."""

    products: Complex[Array, "time tone"]
    weights: Float[Array, "time tone"]
    noise: Float[Array, ""]


def learn(
    sites: Sites, rows: Integer[np.ndarray, " symbols"], expected: Scattering, most_offset: float
) -> Scattering:
    """The statistics that one frame's `sites` show, starting from the `expected` ones.

    Args:
        sites: on neighbouring tones in ascending order, ``[symbols, tones]``.
        rows: each OFDM symbol's time, in whole symbols.
        expected: where the search is centred, and what stays where the frame says little.
        most_offset: the largest offset either way.
    """
    lags = _lags(jax.lax.stop_gradient(sites), rows)
    time, symbols = _signed(len(lags.products)), int(rows[-1]) + 1

    def refine(found: tuple[Array, Array, Array], _: None) -> tuple[Any, None]:
        """The offset is found more sharply once the spread is known, and the other way round."""
        offset = found[0]
        if most_offset:
            offset = _offset(lags.products[:, 0], jax.lax.stop_gradient(found[1]), most_offset)
        return (offset, *_spread(centred(offset), expected.spread, symbols)), None

    def centred(offset: Array) -> _Lags:
        return lags._replace(products=lags.products * jnp.exp(-2j * np.pi * offset * time)[:, None])

    start = expected.offset, expected.spread, jnp.ones(())
    offset, spread, excess = jax.lax.scan(refine, start, length=2 if most_offset else 1)[0]
    lags = centred(offset)
    profile = _profile(lags._replace(noise=lags.noise * excess), spread, expected.profile)
    return Scattering(offset, spread, profile)


def _lags(sites: Sites, rows: np.ndarray) -> _Lags:
    shape = [next_fast_len(2 * int(size) - 1) for size in (rows[-1] + 1, sites.precision.shape[-1])]
    unit = jnp.sqrt((sites.precision**2).sum() + 1e-12)

    def lagged(values: Array) -> Array:
        table = jnp.zeros_like(values, shape=(rows[-1] + 1, values.shape[-1])).at[rows].add(values)
        return jnp.fft.ifft2(abs(jnp.fft.fft2(table / unit, shape)) ** 2)

    noise = (sites.precision.sum() + 1e-12) / unit / unit
    return _Lags(lagged(sites.natural_mean), lagged(sites.precision).real, noise)


def _offset(products: Complex[Array, " time"], spread: Array, most: float) -> Float[Array, ""]:
    """The peak of the smoothed periodogram. Among the aliases of pilots, the nearest to zero."""
    time, size = _signed(len(products)), next_fast_len(8 * len(products))
    products *= jnp.exp(-2 * (np.pi * _SMOOTHING * spread * time) ** 2)
    frequencies = np.fft.fftfreq(size)
    power = jnp.fft.fft(jnp.zeros(size, products.dtype).at[time].set(products)).real
    preference = np.where(
        abs(frequencies) <= most + 1 / size, 1 - 0.01 * abs(frequencies) / most, 0
    )
    peak = jnp.asarray(frequencies)[jnp.argmax(power * preference)]
    turned = products * jnp.exp(-2j * np.pi * peak * time)
    curvature = abs((time**2 * turned.real).sum()) + 1e-6 * abs(products[0]) + 1e-20
    lobe = 0.1 * jnp.sqrt(abs(turned.real.sum()) / curvature)
    newton = (time * turned.imag).sum() / (2 * np.pi * curvature)
    return jnp.clip(peak + jnp.clip(newton, -lobe, lobe), -most, most)


def _spread(lags: _Lags, expected: Array, symbols: int) -> tuple[Array, Array]:
    """The posterior means of the spread, and of the noise over what the sites claim."""
    candidates, time = np.geomspace(0.003 / symbols, 1, _SPREADS), _signed(len(lags.products))
    seen = jnp.maximum(jnp.fft.fft(lags.products[:, 0]).real, 0)
    shapes = jnp.fft.fft(
        lags.weights[:, 0] * autocorrelation(2 * np.pi * np.outer(candidates, time))
    )
    shapes, floor = jnp.maximum(shapes.real, 0), _FLOOR * seen.max()

    def improve(levels: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        """The multiplicative update of the signal's power and of the noise's."""
        gain, excess = levels
        inverse = 1 / (gain * shapes + excess * lags.noise + floor)
        gain_step, excess_step = (
            (part * seen * inverse**2).sum(axis=-1, keepdims=True)
            / ((part * inverse).sum(axis=-1, keepdims=True) + 1e-20)
            for part in (shapes, 1)
        )
        return (
            jnp.clip(gain * gain_step, 0.03, 1e3),
            jnp.clip(excess * excess_step, 0.2, 10),
        ), None

    ones = jnp.ones((_SPREADS, 1))
    (gain, excess), _ = jax.lax.scan(improve, (ones, ones), length=_LEVEL_STEPS)
    model = gain * shapes + excess * lags.noise + floor
    evidence = -(jnp.log(model) + (seen + floor) / model).sum(axis=-1) - jnp.log(excess[:, 0]) ** 2
    distance = np.log(candidates) - jnp.log(expected + candidates[0])
    weights = jax.nn.softmax(evidence - _SPREAD_PRIOR * jnp.sqrt(distance**2 + 0.1))
    return jnp.exp((weights * np.log(candidates)).sum()), (weights * excess[:, 0]).sum()


def _profile(lags: _Lags, spread: Array, expected: Array) -> Float[Array, " delays"]:
    """Multiplicative updates on the periodogram over the tones, after a Doppler filter."""
    coherence = autocorrelation(2 * np.pi * spread * _signed(len(lags.products)))[:, None]
    tone, size = _signed(lags.products.shape[-1]), len(expected)

    def by_delay(by_lag: Array) -> Array:
        return jnp.zeros(size, by_lag.dtype).at[tone].add(by_lag)

    seen = jnp.maximum(jnp.fft.ifft(by_delay((lags.products * coherence).sum(axis=0))).real, 0)
    window = by_delay((lags.weights * coherence**2).sum(axis=0)) / size
    noise = lags.noise / size + _FLOOR * seen.max()

    def blurred(powers: Array) -> Array:
        spectra = jnp.fft.fft(powers) * window
        return jnp.maximum(jnp.fft.ifft(spectra).real * size, 0)

    def improve(profile: Array, _: None) -> tuple[Array, None]:
        model = blurred(profile) + noise
        unit = model.min()
        fit, reach = blurred(jnp.stack([seen / model, jnp.ones(size)]) * (unit / model))
        steady = 1e-4 * reach.max() + 1e-20
        return profile * (fit + steady) / (reach + steady), None

    learned = jax.lax.scan(improve, expected, length=_PROFILE_STEPS)[0]
    return learned + _LEAST_PROFILE * expected


def _signed(size: int) -> Integer[np.ndarray, " size"]:
    """The lag at each place of a circular correlation."""
    return np.fft.ifftshift(np.arange(size) - size // 2)
