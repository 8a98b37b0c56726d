"""A second, finer run of EP on the OFDM symbols that a burst leaves uncertain.

A burst makes the errors of neighbouring tones dependent, which one variance cannot express, and EP
can lock in on a patch of wrong symbols whose error hides inside the burst. The refinement runs EP
again with a variance for every sample and every tone. It keeps where the first run saw bursts, but
forgets its symbols.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from jaxrx.common.devices import is_cpu_path
from jaxrx.common.numerics import scale, squared_magnitude, total
from jaxrx.inference.combining import at_all_sensors, at_any_sensor
from jaxrx.inference.coupling import couple
from jaxrx.inference.demapper import demap
from jaxrx.inference.denoiser import denoise
from jaxrx.inference.ep import KnownChannel, pseudo_observation
from jaxrx.inference.estimator import Estimator, State, damp
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.schedule import Steps
from jaxrx.inference.symbols import Tones
from jaxrx.inference.tone_factor import symbol_moments, tone_factor
from jaxrx.noise.models import state_weights

_SURE = 16.0  # the LLR that every bit must have; a symbol that has locked in seems almost sure
_CLEAN = 0.15  # what is left of the impulses, relative to the background, below which all is well
_TOLERANCE = 1e-3  # the largest squared change of a symbol's mean at which to stop
_TONE_DAMPING, _SAMPLE_DAMPING = 0.3, 0.6
_MOST_INFLATION = 2.5


class _Search(NamedTuple):
    channel: Belief
    impulses: Belief
    tone_sites: Belief
    sample_sites: Belief
    symbols: Complex[Array, " tones"]
    inflation: Float[Array, ""]
    is_moving: Bool[Array, ""]


class BurstRefinement(eqx.Module):
    """Up to `iterations` more for each uncertain OFDM symbol."""

    iterations: int = eqx.field(static=True, default=50)

    def __call__(
        self,
        observation: Observation,
        estimators: tuple[Estimator, Estimator],
        beliefs: tuple[Belief, Belief],
        wanted: Bool[Array, "*#batch"],
    ) -> tuple[Belief, Belief]:
        """Better `beliefs` about the channel and impulses, for `wanted` uncertain symbols."""
        if (levels := Tones.of(observation, *beliefs).levels) is not None:  # only where it is quiet
            wanted &= levels.effective().mean(axis=-1) < observation.noise.background
            observation = replace(
                observation, noise=observation.noise.with_interference(None), expects_outliers=False
            )
        weight = observation.weight
        uncertain = at_any_sensor(wanted & is_uncertain(observation, *beliefs), weight)
        weights = None if weight is None else jnp.broadcast_to(weight, (*uncertain.shape, 1))
        prior = None if observation.prior is None else jnp.moveaxis(observation.prior, 0, -2)
        if observation.channel.is_shared:  # one symbol adds little to what the others have found
            estimators = KnownChannel(), estimators[1]

        def visit(symbol: Any) -> tuple[Belief, Belief]:
            is_wanted, row, samples, tones, bits, weight, (channel, impulses) = symbol
            one = replace(
                observation.row(row), samples=samples, tones=tones, prior=bits, weight=weight
            )
            impulses = Belief(impulses.mean, jnp.broadcast_to(impulses.variance, tones.shape))
            return jax.lax.cond(
                is_wanted,
                lambda: self._refine(one, *estimators, channel, impulses),
                lambda: (channel, impulses),
            )

        rows = jnp.broadcast_to(jnp.arange(observation.grid.symbols), uncertain.shape)
        symbols = uncertain, rows, observation.samples, observation.tones, prior, weights, beliefs
        return _for_each(visit, symbols, uncertain.shape)

    def _refine(
        self,
        observation: Observation,
        channel: Estimator,
        impulses: Estimator,
        *beliefs: Belief,
    ) -> tuple[Belief, Belief]:
        grid, used = observation.grid, impulses.used(observation).astype(float)
        quiet, step = observation.background.min(), Steps.of((), 0.5)

        def iterate(search: _Search) -> _Search:
            sites = search.tone_sites, search.sample_sites
            on_tones, on_samples = couple(*sites, _sizes(grid.tones), 2 * quiet)
            belief = Belief(on_tones.mean, jnp.maximum(on_tones.variance, 0) * search.inflation)
            response = channel.step(observation, State(search.channel), belief, step).belief
            symbols = symbol_moments(Tones.of(observation, response, belief), grid)
            message = tone_factor(observation, response, belief).impulses.weighted(used)
            from_tones = _natural(_tone_sites(observation, belief, *message))
            from_samples = _sample_sites(
                observation, on_samples.mean, jnp.maximum(on_samples.variance, quiet)
            )
            move = squared_magnitude(symbols.mean - search.symbols).max()
            return _Search(
                response,
                belief,
                _natural(damp(from_tones, _natural(search.tone_sites), _TONE_DAMPING)),
                damp(from_samples, search.sample_sites, _SAMPLE_DAMPING),
                symbols.mean,
                _inflation(observation, symbols.variance),
                at_any_sensor(move > _TOLERANCE, observation.weight),
            )

        @jax.checkpoint
        def advance(search: _Search, _: None) -> tuple[_Search, None]:
            return jax.lax.cond(search.is_moving, iterate, lambda kept: kept, search), None

        end, _ = jax.lax.scan(advance, _start(observation, *beliefs), length=self.iterations)
        return end.channel, end.impulses


def is_uncertain(
    observation: Observation, channel: Belief, impulses: Belief
) -> Bool[Array, "*batch"]:
    """Whether an OFDM symbol has both an unsure bit and impulses that could be the cause."""
    llr = demap(Tones.of(observation, channel, impulses)).llr
    is_unsure = ((abs(llr) < _SURE) & observation.grid.is_data).any(axis=(0, -1))
    return is_unsure & (impulses.variance[..., 0] > _CLEAN * observation.background.mean(axis=-1))


@eqx.filter_checkpoint  # else a gradient stores each of its values for each OFDM symbol
def _start(observation: Observation, channel: Belief, impulses: Belief) -> _Search:
    """Unknown Gaussian symbols, and unknown impulses where the first run found some.

    Bursts that overflow the largest solve would mislead the search, so then it does not start.
    """
    grid, noise = observation.grid, observation.noise
    messages = tone_factor(observation, channel, impulses)
    weights = state_weights(noise, *pseudo_observation(observation, impulses, messages))
    expected = total(w * v for w, v in zip(weights, noise.impulse_variances, strict=True))
    unknown = grid.is_data * squared_magnitude(channel.mean) + grid.energy * channel.variance
    tone_sites = Belief(
        observation.tones - grid.known_symbols * channel.mean, observation.background + unknown
    )
    nothing = jnp.zeros_like(observation.tones)
    sample_sites = Belief(nothing, expected + 0.3 * noise.background)
    fits = at_all_sensors((1 - weights[0]).sum() <= _sizes(grid.tones)[-1], observation.weight)
    rest = nothing + jnp.inf, jnp.ones_like(noise.background), fits
    return _Search(channel, impulses, tone_sites, sample_sites, *rest)


def _inflation(observation: Observation, variances: Float[Array, " tones"]) -> Float[Array, ""]:
    """A factor on the impulses' variance, from the symbols' posterior `variances`.

    While most symbols are undecided it is 1, since a larger one would stall the search. As they
    converge it grows, which keeps the last few from locking in on a wrong patch.
    """
    openness = 4 * variances.mean() / observation.constellation.spacing**2
    return 1 + (_MOST_INFLATION - 1) * jnp.exp(-openness)


def _natural(site: Belief) -> Belief:
    """From a mean and a variance to the natural mean and the precision, or back."""
    return Belief(scale(site.mean, 1 / site.variance), 1 / site.variance)


def _tone_sites(
    observation: Observation, impulses: Belief, score: Array, precision: Array
) -> Belief:
    variance = 1 / jnp.maximum(precision, 0.05 / (observation.background + impulses.variance))
    return Belief(
        impulses.mean + scale(score, variance),
        jnp.maximum(variance - impulses.variance, observation.background),
    )


def _sample_sites(observation: Observation, observed: Array, variance: Array) -> Belief:
    """`ImpulseEP`'s message, sample by sample, and never wider than the widest state."""
    gain, posterior = denoise(observation.noise, observed, variance)
    widest = observation.noise.impulse_variances[-1]
    alpha = jnp.clip(posterior / variance, 1e-6, jnp.minimum(widest / (widest + variance), 0.9999))
    return Belief(scale(observed, (gain - alpha) / (1 - alpha)), variance * alpha / (1 - alpha))


def _sizes(tones: int) -> tuple[int, ...]:
    """The sizes of the solve. In a longer OFDM symbol, bursts stay nearer their mean share."""
    most = min(11 * tones // 16, 11 * math.isqrt(tones), 256)
    return tuple(sorted({max(1, most * share // 11) for share in (3, 5, 8, 11)}))


def _for_each(visit: Callable[[Any], Any], symbols: Any, batch: tuple[int, ...]) -> Any:
    """A CPU takes the symbols in turn and so skips most; an accelerator takes all at once."""
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(batch) :]), symbols)
    visited = jax.lax.map(visit, flat) if is_cpu_path() else jax.vmap(visit)(flat)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), visited)
