"""Running a detector for one sensor on several: see `inference/combining.py`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxrx.common.errors import InputError
from jaxrx.common.numerics import scale, squared_magnitude
from jaxrx.inference.combining import SENSORS
from jaxrx.link import Link
from jaxrx.receivers.reception import Reception

_LEAST_NOISE = 0.1  # of a model's background: a sensor with less of its own is dead, or a copy
_LEAST_DIFFERENCE = 1e-5  # of a sensor's power, which float32 still resolves


class Screened(NamedTuple):
    """Each sensor's frames, in the units in which its gain is 1, and how much they count."""

    samples: Complex[Array, "sensors *batch frame_length"]
    weights: Float[Array, "sensors *batch 1 1"]


def over_sensors(function: Callable[..., Any], detector: Any, *arguments: Any) -> Any:
    """``function(one, *arguments)`` at every sensor, which may combine their likelihoods.

    Args:
        function: takes the detector for one sensor of gain 1, with that sensor's noise model.
        detector: for a link with several sensors.
        *arguments: with the sensors as the first axis of every array.

    Returns:
        The results, with the sensors as the first axis of every array.
    """
    noise, one = detector.noise, detector.with_link(detector.link.with_sensors(1))

    def at_sensor(own: Any, gain: Array, *arguments: Any) -> Any:
        model = noise if own is None else own
        return function(one.with_noise(model.scaled(gain**-2)), *arguments)

    mapped = eqx.filter_vmap(at_sensor, axis_name=SENSORS)
    return mapped(noise.stacked if noise.sensors else None, gains_of(detector.link), *arguments)


def gains_of(link: Link) -> Float[Array, " sensors"]:
    """What each sensor's samples are divided by: its gain, or 1 if it has none."""
    return jnp.asarray([gain or 1 for gain in link.sensor_gains or (1,)], float)


def by_sensor(link: Link, values: Array, axis: int) -> Array:
    """Amplitudes with the sensors, which are this `axis`, first, and each divided by its gain."""
    values = jnp.moveaxis(values, axis, 0)
    return scale(values, 1 / gains_of(link).reshape(-1, *[1] * (values.ndim - 1)))


def screened(detector: Any, samples: Complex[Array, "*batch sensors frame_length"]) -> Screened:
    """The frames of a detector's link, checked and weighed by `screen`."""
    link, noise = detector.link, detector.noise
    if samples.shape[-2:] != (link.sensors, link.frame_length):
        raise InputError(
            f"a frame of this link has {link.frame_length} samples at each of {link.sensors} "
            f"sensors, not the shape {samples.shape}; give [..., sensors, frame_length]"
        )
    backgrounds = noise.each(lambda own: own.background) if noise.sensors else noise.background
    backgrounds = backgrounds / gains_of(link) ** 2 * (not detector.learns_noise)
    return screen(by_sensor(link, samples, -2), backgrounds, np.array(link.sensor_gains) > 0)


def screen(
    samples: Complex[Array, "sensors *batch length"],
    backgrounds: Float[ArrayLike, " #sensors"] = 0.0,
    is_connected: Bool[ArrayLike, " #sensors"] = True,
) -> Screened:
    """Weigh each sensor in each frame: 0 if it is dead, and 1/n if it is one of n copies.

    A dead sensor's samples, which are silent or not finite, give way to those of one that is not.
    Sensors are copies if one predicts the other far better than their `backgrounds` allow.
    """
    rows = jnp.moveaxis(samples, 0, -2)
    peaks = jnp.maximum(abs(rows.real), abs(rows.imag)).max(axis=-1)
    is_sound = jnp.isfinite(rows).all(axis=-1) & (peaks > 0)
    peaks = jnp.where(is_sound, peaks, 1)  # the unit, since a square need not fit a float
    units = jnp.where(is_sound[..., None], scale(rows, 1 / peaks[..., None]), 0)
    gram = jnp.matmul(units, units.conj().mT, precision="highest")
    gram /= (units != 0).sum(axis=-1).max(axis=-1).clip(1)[..., None, None]  # without any padding
    powers = jnp.diagonal(gram, axis1=-2, axis2=-1).real + 1e-20
    least = _LEAST_NOISE * backgrounds / peaks / peaks
    is_alive = is_sound & is_connected & (powers > least)
    is_alive |= ~is_alive.any(axis=-1, keepdims=True) & is_sound
    is_alive |= ~is_alive.any(axis=-1, keepdims=True)
    left = powers[..., None] - squared_magnitude(gram) / powers[..., None, :]
    is_copy = left <= jnp.maximum(least, _LEAST_DIFFERENCE * powers)[..., None]
    weights = is_alive / jnp.maximum((is_copy & is_alive[..., None, :]).sum(axis=-1), 1)
    spare = jnp.take_along_axis(rows, is_alive.argmax(axis=-1)[..., None, None], axis=-2)
    rows = jnp.where(is_alive[..., None], rows, spare)
    weights = jax.lax.stop_gradient(jnp.moveaxis(weights, -1, 0))
    return Screened(jnp.moveaxis(rows, -2, 0), weights[..., None, None])


def merged(link: Link, each: Reception, weights: Float[Array, "sensors *#batch 1 1"]) -> Reception:
    """One result from all the sensors', whose estimates go after the batch's axes."""
    gains = (weights > 0) * gains_of(link).reshape(-1, *[1] * (weights.ndim - 1))

    def estimates(part: Any, gains: Array) -> dict[str, Array]:
        both = {"channel": part.channel, "impulses": part.impulses}
        return {name: jnp.moveaxis(values * gains, 0, -3) for name, values in both.items()}

    first = jax.tree.map(lambda leaf: leaf[0], each)
    if (trace := each.trace) is not None:
        variance = jnp.moveaxis(trace.impulse_variance * gains[:, None, ..., 0] ** 2, 0, -2)
        trace = replace(first.trace, **estimates(trace, gains[:, None]), impulse_variance=variance)
    return replace(first, **estimates(each, gains), trace=trace)
