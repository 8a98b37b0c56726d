"""The posterior of a still channel between two radios, given a Gaussian site on every tone.

The training symbols give a first response. Against it, the other symbols show their phases and
the clock's error. With those undone, all symbols give the response together.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrx.common.inversion import invert_positive
from jaxrx.common.numerics import correlate, scale, squared_magnitude
from jaxrx.link.grid import Grid
from jaxrx.link.priors.contract import ChannelPrior, Sites, Windows
from jaxrx.link.priors.doppler import DopplerPrior
from jaxrx.link.priors.stretches import stretches

_SPILL = 3  # samples by which the radios' filters lengthen a channel
_LEAST_WANDER = 3e-4  # the variance of the phase's step from one OFDM symbol to the next
_RAMP = 1e-3  # the variance of that step's mean, which is what is left of the carrier's offset
_TINY = 1e-12

PerSymbol = Complex[Array, "*batch symbols"]


class DriftPrior(ChannelPrior):
    """One response G for a packet, which each OFDM symbol s sees turned and delayed.

        H[s, k] = G[k]·exp(jφ[s] − j2π·bins[k]·(delays[s] + ε·times[s]) / N)

    Synchronisation gives the windows' `delays`. The receiver estimates G, the phases φ, and what is
    left of the clock's error ε. That starts from training symbols; a packet that begins without
    any is taken for one whose channel moves very slowly.
    """

    def extrinsic(self, sites: Sites, grid: Grid, windows: Windows) -> tuple[Array, Array]:
        if not grid.training_symbols:
            slow = DopplerPrior(self.profile).synchronised(windows)
            return slow.extrinsic(sites, grid, windows)
        sites = sites.only(windows.present)
        posterior, phase_variance = _track(windows, grid, *sites)
        mean, variance = sites.divided_out(*posterior)
        return mean, variance + phase_variance


class _Posterior(NamedTuple):
    mean: Complex[Array, "*batch #symbols tones"]
    variance: Float[Array, "*batch #symbols tones"]


def _track(
    windows: Windows,
    grid: Grid,
    precision: Float[Array, "*batch symbols tones"],
    natural_mean: Complex[Array, "*batch symbols tones"],
) -> tuple[_Posterior, Float[Array, "*batch symbols tones"]]:
    """The posterior of each tone under the likeliest phases, and the variance that they add."""
    assert windows.delays is not None
    training, times = grid.training_symbols, np.array(windows.times)
    turns = -2 * np.pi * np.array(windows.bins) / grid.tones
    known = _phasor(turns * windows.delays[..., None])
    sites = correlate(natural_mean, known)
    first = _response(windows, grid, precision[..., :training, :], sites[..., :training, :]).mean
    fits, weights = jax.lax.stop_gradient(
        (correlate(sites, first), precision * squared_magnitude(first))
    )
    phases, variances = _phases(2 * fits.sum(axis=-1), times, training)
    errors = correlate(fits, phases[..., None])
    slopes = _slopes(errors, weights, turns, times, windows.clock_offset)
    found = phases[..., None] * _phasor(slopes)
    response = _response(windows, grid, precision, correlate(sites, found))
    posterior = _Posterior(response.mean * (known * found), response.variance)
    return posterior, squared_magnitude(response.mean) * variances[..., None]


def _phases(
    evidence: PerSymbol, times: np.ndarray, training: int
) -> tuple[PerSymbol, Float[Array, "*batch symbols"]]:
    """Each symbol's exp(jφ) and the variance of φ, from the likelihoods exp Re(evidence·e^−jφ).

    The phase is a ramp plus a random walk, both measured here. Forward-backward keeps to von Mises
    messages a, which a step of variance q turns into a / (1 + q·|a|).
    """
    times = times / (times[-1] - times[-2])
    data, size = evidence[..., training:], abs(evidence[..., training:]) + _TINY
    steps = scale(correlate(data[..., 1:], data[..., :-1]), 1 / (size[..., 1:] + size[..., :-1]))
    count = (size > 2 * _TINY).sum(axis=-1, keepdims=True)
    ramp = jnp.angle(count * steps.sum(axis=-1, keepdims=True) + 1 / _RAMP)
    trust = abs(steps) / (1 + abs(steps) * _LEAST_WANDER)  # the precision of each step
    excess = (trust * jnp.angle(steps * _phasor(-ramp))) ** 2 - trust
    wander = excess.sum(axis=-1) / ((trust**2).sum(axis=-1) + 1e4)
    variances = np.diff(times, prepend=0, append=times[-1]) * (
        _LEAST_WANDER + jnp.maximum(wander, 0)[..., None]
    )

    def step(message: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        message = scale(message, 1 / (1 + now[1] * jnp.sqrt(squared_magnitude(message))))
        return message + now[0], message

    along = _phasor(ramp * times)
    level = correlate(evidence, along)
    both = (level, level[..., ::-1]), (variances[..., :-1], variances[..., :0:-1])
    inputs, spreads = (jnp.moveaxis(jnp.stack(pair), -1, 0) for pair in both)
    _, messages = jax.lax.scan(step, jnp.zeros_like(inputs[0]), (inputs, spreads))
    forward, backward = jnp.moveaxis(messages, 0, -1)
    belief = level + forward + backward[..., ::-1] + _TINY
    return along * scale(belief, 1 / abs(belief)), 1 / (1 + abs(belief))


def _slopes(
    errors: Complex[Array, "*batch symbols tones"],
    weights: Float[Array, "*batch symbols tones"],
    turns: np.ndarray,
    times: np.ndarray,
    clock_offset: float,
) -> Float[Array, "*batch symbols tones"]:
    """The phases that the clock's error adds, by a regression on `errors` = weights·exp(jθ).

    θ is taken as 3·sin θ / (2 + cos θ), which holds to 1% up to a radian.
    """

    def summed(values: Array) -> Array:
        return values.sum(axis=(-2, -1), keepdims=True)

    across = turns - summed(weights * turns) / (summed(weights) + _TINY)
    span = times[:, None] / times[-1]
    weights, cosines = weights * across**2, errors.real * across**2
    along = span - summed(weights * span) / (summed(weights) + _TINY)
    plain, turned = (summed(each * along**2) for each in (weights, cosines))
    prior = 2 / (clock_offset * times[-1] + 1e-6) ** 2
    precision = (2 * plain + jnp.clip(turned, 0, plain)) / 3 + prior
    return summed(errors.imag * across * along) / precision * across * span


def _response(
    windows: Windows,
    grid: Grid,
    precision: Float[Array, "*batch symbols tones"],
    natural_mean: Complex[Array, "*batch symbols tones"],
) -> _Posterior:
    """G's posterior, blended from overlapping stretches of tones, so its cost is linear in N."""
    used = tuple(np.flatnonzero(~grid.is_null).tolist())
    cut = stretches(windows.bins, used, len(windows.any_delay()) + _SPILL)
    tones, basis = cut.tones, cut.basis * np.sqrt(cut.variances)
    weights, sites = (values.sum(axis=-2)[..., tones] for values in (precision, natural_mean))
    product = partial(jnp.einsum, precision="highest")
    gram = product("ti,...wt,tj->...wij", basis, weights, basis)
    identity = np.eye(basis.shape[1])
    loading = 1 + 100 * jnp.finfo(gram.dtype).eps * identity
    covariance = invert_positive(identity + gram * loading)
    spread = product("ti,...wij->...wtj", basis, covariance)
    mean = (spread * product("ti,...wt->...wi", basis, sites)[..., None, :]).sum(axis=-1)

    def joined(values: Array) -> Array:
        return cut.joined(values, grid.tones)[..., None, :]

    return _Posterior(joined(mean), jnp.maximum(joined((spread * basis).sum(axis=-1)), 0))


def _phasor(angle: Array) -> Array:
    return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))
