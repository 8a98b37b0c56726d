"""EM for impulses and narrowband interference together.

A recording of noise is a link whose tones are all null. Each step is one iteration of the
receiver's own EP between the two, and then an M-step for each: the interference's on the tones, and
the impulses' on the pseudo-observations of the samples. The likelihood is EP's estimate of it: the
evidence of both, over that of the Gaussian beliefs that join them.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrx.common.numerics import dft, inverse_dft, squared_magnitude, total
from jaxrx.inference.ep import extrinsic_impulses, pseudo_observation
from jaxrx.inference.estimator import damp
from jaxrx.inference.levels import Levels, outlier_chain
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.tone_factor import tone_factor
from jaxrx.learning.em.blocks import Blocks
from jaxrx.learning.em.interference import (
    apart,
    improve_interference,
    initial_interference,
    scoring_step,
)
from jaxrx.learning.em.m_step import Parameters, Statistics, maximise
from jaxrx.learning.em.recording import Recording
from jaxrx.link import Constellation, Grid, TapPrior
from jaxrx.link.tones import TonePlan
from jaxrx.noise import NoiseModel, markov
from jaxrx.noise.models import relative_likelihoods

_WARM_UP = 3  # iterations of EP before the first M-step, and before a score
_TRIAL_STEPS, _STEPS = 12, 20  # of EM on each fold, and then on both
_DAMPING = 0.7
_BINS = 32  # of the background's spectrum; what is narrower is left to the interference
_DEEPEST = 0.01  # of that spectrum, relative to its mean
_LEAST_GAIN, _LEAST_NATS = 0.003, 50  # on held-out samples: for each, and in all

PerBlock = Float[Array, " blocks"]


class InterferenceFit(NamedTuple):
    """A model with interference, and the nats per sample that it gains on one without."""

    noise: NoiseModel
    gain: float
    held_out_gain: float


def add_interference(
    recording: Recording, plain: NoiseModel, spectrum: bool
) -> InterferenceFit | None:
    """A model with `plain`'s kind and states and interference, if held-out samples favour it.

    Both models are in the traces' units. Without `spectrum` the background stays white.
    """
    blocks = Blocks.of(recording.excerpt)
    if blocks is None or blocks.are_white():
        return None
    plain = plain.scaled(1 / recording.unit)
    plain = _over(plain, float(plain.background) + recording.dither_power)
    rows, weights = jnp.asarray(blocks.samples, complex), blocks.weights
    count = weights.sum() * rows.shape[1]

    def run(noise: NoiseModel, weights: np.ndarray, steps: int) -> tuple[NoiseModel, np.ndarray]:
        noise, scores = _iterate(noise, rows, jnp.asarray(weights, float), jnp.asarray(steps))
        return noise, np.asarray(scores, float)

    start, rival = _start(plain, blocks, spectrum), run(plain, weights, _WARM_UP)[1]
    _, on_even = run(start, weights * blocks.is_odd, _TRIAL_STEPS)
    noise, on_odd = run(start, weights * ~blocks.is_odd, _TRIAL_STEPS)
    held_out = float((np.where(blocks.is_odd, on_odd, on_even) - rival) @ weights / count)
    if not held_out > _LEAST_GAIN + _LEAST_NATS / count:
        return None
    noise, scores = run(noise, weights, _STEPS)
    noise = _over(noise, float(recording.without_dither(np.asarray(noise.background))))
    gain = float((scores - rival) @ weights / count)
    return InterferenceFit(noise.scaled(recording.unit), gain, held_out)


def _over(noise: NoiseModel, background: float) -> NoiseModel:
    """The same impulses and interference over another background."""
    shift, interference = np.log(background) - noise.log_steps[0], noise.interference
    if interference is not None:
        interference = eqx.tree_at(
            lambda old: old.log_steps, interference, interference.log_steps - shift
        )
    steps = noise.log_steps.at[0].add(shift)
    return eqx.tree_at(lambda old: old.log_steps, noise, steps).with_interference(interference)


def _start(plain: NoiseModel, blocks: Blocks, spectrum: bool) -> NoiseModel:
    """`plain` over the background of a quiet stretch, with levels up to the loudest tones."""
    powers = blocks.powers()
    quiet = np.quantile(np.median(powers, axis=1), 0.1) / np.log(2)
    background = min(float(plain.background), max(quiet, 1e-10 * powers.max()))
    interference = initial_interference(np.quantile(powers, 0.9995) / background, powers.shape[1])
    variances = background + np.asarray(plain.impulse_variances)
    white = np.ones(_BINS) if spectrum else None
    return plain.with_parameters(variances, plain.weights, spectrum=white).with_interference(
        interference
    )


class _Pass(NamedTuple):
    """One iteration of EP on every block."""

    observation: Observation
    impulses: Belief
    levels: Levels | None
    pseudo: Complex[Array, "blocks time"]
    variance: Float[Array, "blocks 1"]

    @classmethod
    def of(cls, noise: NoiseModel, samples: Array, impulses: Belief) -> "_Pass":
        tones = samples.shape[-1]
        silence = Grid(TonePlan(tones, tuple(range(tones)), (), ())), Constellation("bpsk")
        background = noise.tone_background(tones)
        seen = Observation(
            samples, dft(samples), noise, background, None, *silence, TapPrior(mean=(1,))
        )
        messages = tone_factor(seen, Belief(jnp.zeros(1, complex), jnp.zeros(1)), impulses)
        return cls(seen, impulses, messages.levels, *pseudo_observation(seen, impulses, messages))

    def following(self) -> Belief:
        fresh = extrinsic_impulses(self.observation.noise, self.pseudo, self.variance, self.levels)
        return damp(fresh, self.impulses, _DAMPING)

    def totals(self) -> list[Array]:
        """The pseudo-observation's variance in each state."""
        least = self.variance + (0 if self.levels is None else self.levels.leakage())
        return [least + each for each in self.observation.noise.impulse_variances]

    def log_likelihood(self) -> PerBlock:
        observation, impulses, noise = self.observation, self.impulses, self.observation.noise
        power, totals = squared_magnitude(self.pseudo), self.totals()
        in_time = _evidence(relative_likelihoods(power, totals), noise.weights, noise)
        in_time += _gaussian(self.pseudo, totals[-1])
        joint = _gaussian(
            self.pseudo - inverse_dft(impulses.mean), self.variance + impulses.variance
        )
        if self.levels is None or noise.interference is None:
            variance = observation.background + impulses.variance
            return in_time - joint + _gaussian(observation.tones - impulses.mean, variance)
        chain = outlier_chain(noise.interference, observation.grid.tones)
        return in_time - joint + self.levels.log_evidence(*chain)


@eqx.filter_jit
def _iterate(
    noise: NoiseModel, samples: Complex[Array, "blocks tones"], weights: PerBlock, steps: Array
) -> tuple[NoiseModel, PerBlock]:
    """The model after EM on the blocks with these `weights`, and every block's log-likelihood.

    A model without interference is only scored.
    """

    def step(index: Array, state: tuple[NoiseModel, Belief, PerBlock]) -> tuple:
        old, impulses, _ = state
        seen = _Pass.of(old, samples, impulses)
        new = old if seen.levels is None else _maximise(seen, seen.levels, weights)
        learns = (index >= _WARM_UP) & (index < _WARM_UP + steps)
        new = jax.tree.map(lambda *both: jnp.where(learns, *both), new, old)
        return new, seen.following(), seen.log_likelihood()

    unknown = Belief(jnp.zeros_like(samples), jnp.full((len(samples), 1), noise.impulse_power))
    start = noise, unknown, jnp.zeros_like(weights)
    noise, _, scores = jax.lax.fori_loop(0, steps + 2 * _WARM_UP, step, start)
    return noise, scores


def _maximise(seen: _Pass, levels: Levels, weights: PerBlock) -> NoiseModel:
    noise = seen.observation.noise
    assert noise.interference is not None
    shape = jnp.ones(1) if noise.spectrum is None else noise.spectrum
    bins = len(shape)

    def by_bin(values: Array) -> Float[Array, "bins observations"]:
        centred = jnp.roll(values, values.shape[-1] // bins // 2, axis=-1)
        return centred.reshape(-1, bins, values.shape[-1] // bins).swapaxes(0, 1)

    reach = seen.observation.background * levels.inverses
    rows = levels.weights * weights[:, None], reach, levels.energies * levels.inverses
    factors = scoring_step(*(by_bin(each).reshape(bins, -1) for each in rows))
    spectrum = noise.background * shape * factors
    spectrum = jnp.maximum(spectrum, _DEEPEST * spectrum.mean())
    impulses, background = _improve_impulses(seen, weights), spectrum.mean()
    interference = improve_interference(noise.interference, levels, weights, background)
    return noise.with_interference(interference).with_parameters(
        background * (1 + apart(impulses.variances / background)),
        impulses.weights,
        spectrum=None if noise.spectrum is None else spectrum,
    )


def _improve_impulses(seen: _Pass, weights: PerBlock) -> Parameters:
    """Their variances without the background. The posteriors are slopes of the log-evidence."""
    noise, power, totals = seen.observation.noise, squared_magnitude(seen.pseudo), seen.totals()
    old = Parameters(noise.impulse_variances, noise.weights)
    likelihoods = relative_likelihoods(power, totals)

    def evidence(likelihoods: markov.PerState, moves: Array) -> Array:
        return (_evidence(likelihoods, moves, noise) * weights).sum()

    slopes, counts = jax.grad(evidence, (0, 1))(likelihoods, old.weights)
    factors = [
        scoring_step(*map(jnp.ravel, (slope * likelihood, own / spread, power / spread)))
        for slope, likelihood, own, spread in zip(
            slopes, likelihoods, old.variances, totals, strict=True
        )
    ]
    new = maximise(Statistics(counts * old.weights + 0.01, old.variances), old, 0)
    return Parameters(old.variances * jnp.stack(factors), new.weights)


def _evidence(likelihoods: markov.PerState, weights: Array, noise: NoiseModel) -> PerBlock:
    if weights.ndim == 2:
        return markov.log_evidence(likelihoods, noise.probabilities, weights)
    return jnp.log(total(p * each for p, each in zip(weights, likelihoods, strict=True))).sum(-1)


def _gaussian(error: Complex[Array, "blocks n"], variance: Array) -> PerBlock:
    return -(squared_magnitude(error) / variance + jnp.log(jnp.pi * variance)).sum(axis=-1)
