"""Learn a noise model from traces, score it on held-out samples, and say what it misses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from numbers import Integral
from typing import TYPE_CHECKING, Literal

import jax.numpy as jnp
import numpy as np

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_ITERATIONS, MAX_STATES, check_size
from jaxrx.learning.em import diagnosis
from jaxrx.learning.em.background import background_spectrum
from jaxrx.learning.em.baum_welch import baum_welch
from jaxrx.learning.em.joint import add_interference
from jaxrx.learning.em.lanes import Relay, expect, to_blocks
from jaxrx.learning.em.m_step import Parameters
from jaxrx.learning.em.mixture import Histogram, Solution, grow_mixtures
from jaxrx.learning.em.periodic import fit_regions, periodic_noise, periodic_stretch
from jaxrx.learning.em.recording import CHUNK, Recording, SampleSource, power_of
from jaxrx.noise import GaussianMixture, MarkovNoise, NoiseModel

if TYPE_CHECKING:
    from jaxrx.learning.em.laws import LawFit

_MODELS = ("mixture", "markov")
_MOST_AUTO_STATES = 8
_EXPLAINED = ("Strong periodicity: the noise power", "Poor fit")  # by a periodic model
_INTERFERENCE = ("Strong periodicity: a tone", "Poor fit")  # explained by narrowband interference
_HELD_OUT_TOLERANCE = 3e-6  # nats a sample; this fit only gives a score, which is far less certain

Progress = Callable[[str], None]


@dataclass(frozen=True)
class NoiseFit:
    """A learned noise model, and how far to trust it.

    Log-likelihoods are in nats per sample, in the traces' units, taking the background as white.
    For a model with interference they are those of the fit without it, plus what that gains.

    Attributes:
        noise: The model, fitted to all the samples.
        samples: How many samples that is, without dropouts.
        converged: Whether EM converged within `max_iterations`.
        iterations: The iterations of the last run of EM.
        log_likelihood: Of `noise`, on the samples that it was fitted to.
        held_out_log_likelihood: Of a second fit, on a quarter of the data that it did not see.
        gaussian_log_likelihood: The same for a single Gaussian.
        bic: With ``states="auto"``, the criterion for each number of states tried; lowest wins.
        warnings: Sentences on what the model misses, each starting with the cause.
        interference_gain: What the interference adds to the held-out log-likelihood, if it is kept.
        laws: With ``laws=True``, the fit of each named law: its `parameters`, its `noise`, and its
            `held_out_log_likelihood` on the same samples.
    """

    noise: NoiseModel
    samples: int
    converged: bool
    iterations: int
    log_likelihood: float
    held_out_log_likelihood: float
    gaussian_log_likelihood: float
    bic: dict[int, float]
    warnings: tuple[str, ...]
    interference_gain: float = 0.0
    laws: "dict[str, LawFit]" = field(default_factory=dict)


def fit_noise(
    traces: SampleSource | Sequence[SampleSource],
    *,
    model: Literal["mixture", "markov"] = "mixture",
    states: int | Literal["auto"] = 3,
    spectrum: bool = True,
    interference: bool = True,
    laws: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    clipped_share: float = 0.0,
    progress: Progress | None = None,
) -> NoiseFit:
    """Fit a Gaussian mixture by EM, or a Gaussian hidden Markov model by Baum-Welch.

    Where the noise is periodic, the mixture is a `PeriodicNoise`. If the traces have a
    `sample_rate`, only the periods of the mains count.

    Args:
        traces: One or several traces of zero-mean complex baseband noise, in any unit. A trace is
            an array or anything with a length and slices, such as the result of `to_baseband`.
        model: "mixture" for impulses that come independently, "markov" for bursts.
        states: The number of states, background included. "auto" takes the number, up to eight,
            whose mixture has the lowest Bayesian information criterion.
        spectrum: Whether to estimate the background's spectrum. It is kept only if it is coloured.
        interference: Whether to try narrowband interference. It is kept if it helps on held-out
            samples.
        laws: Whether to fit class A, Bernoulli-Gaussian and α-stable noise too, for comparison.
        max_iterations: The limit on each run of EM.
        clipped_share: The share of the original recording that was at full scale, for the warning
            on clipping. Filtering hides it from the traces.
        progress: Called with a few words on each step of the work.

    Returns:
        The model in the traces' units, with its scores and any warnings.

    Raises:
        InputError: If the traces are real, too short, not finite or all zero.

    >>> import jax, jaxrx
    >>> trace = jaxrx.GaussianMixture([1, 100], [0.9, 0.1]).sample(jax.random.key(0), 50_000)
    >>> fit = fit_noise(trace, states="auto")
    >>> [round(float(p), 2) for p in fit.noise.probabilities], fit.converged, fit.warnings
    ([0.9, 0.1], True, ())
    """
    _check_settings(model, states, max_iterations)
    report = progress or (lambda _: None)
    recording = Recording(traces)
    histogram, levels = _survey(recording, report)
    mixture, bic = _choose_mixture(histogram, states, max_iterations)
    solution = mixture
    if model == "markov":
        solution = _fit_chain(recording, mixture.parameters, max_iterations, report)
    report("scoring on held-out samples")
    held_out, gaussian = _held_out(
        recording, model, len(mixture.parameters.variances), max_iterations
    )
    report("estimating the spectrum")
    colour = background_spectrum(recording, mixture.parameters) if spectrum else None
    log_unit = math.log(recording.unit)
    fit = NoiseFit(
        noise=_to_model(solution.parameters, recording, colour),
        samples=histogram.samples,
        converged=solution.converged,
        iterations=solution.iterations,
        log_likelihood=solution.log_likelihood - log_unit,
        held_out_log_likelihood=held_out - log_unit,
        gaussian_log_likelihood=gaussian - log_unit,
        bic={count: score + 2 * histogram.samples * log_unit for count, score in bic.items()},
        warnings=_warnings(recording, histogram, levels, mixture.parameters, colour, clipped_share),
    )
    if laws:
        from jaxrx.learning.em.laws import fit_laws  # SciPy's optimisers are slow to import

        report("fitting the named laws")
        seen, unseen = map(Histogram.of, _split(recording))
        named = fit_laws(histogram, seen, unseen, recording.unit, recording.dither_power)
        fit = replace(fit, laws=named)
    if model == "mixture":
        report("looking for a period")
        fit = _with_period(fit, recording, levels, spectrum, max_iterations)
    if not interference or fit.noise.is_periodic:
        return fit
    report("looking for interference")
    return _with_interference(fit, recording, spectrum)


def _with_interference(fit: NoiseFit, recording: Recording, spectrum: bool) -> NoiseFit:
    """The `fit`, with narrowband interference added if that is better."""
    if not (found := add_interference(recording, fit.noise, spectrum)):
        return fit
    return replace(
        fit,
        noise=found.noise,
        log_likelihood=fit.log_likelihood + found.gain,
        held_out_log_likelihood=fit.held_out_log_likelihood + found.held_out_gain,
        warnings=tuple(each for each in fit.warnings if not each.startswith(_INTERFERENCE)),
        interference_gain=found.held_out_gain,
    )


def _with_period(
    fit: NoiseFit, recording: Recording, levels: np.ndarray, spectrum: bool, max_iterations: int
) -> NoiseFit:
    """The stationary `fit`, with the regions of a period added if the recording has one."""
    assert isinstance(fit.noise, GaussianMixture)
    if not (found := periodic_stretch(recording, diagnosis.long_period(levels))):
        return fit
    if not (regions := fit_regions(*found, fit.noise.states, spectrum, max_iterations)):
        return fit
    return replace(
        fit,
        noise=periodic_noise(found[1], regions, fit.noise),
        log_likelihood=sum(each.share * each.log_likelihood for each in regions),
        held_out_log_likelihood=sum(each.share * each.held_out_log_likelihood for each in regions),
        warnings=tuple(each for each in fit.warnings if not each.startswith(_EXPLAINED)),
    )


def _check_settings(model: str, states: int | str, max_iterations: int) -> None:
    if model not in _MODELS:
        raise unknown_choice("noise model", model, _MODELS)
    if isinstance(states, Integral):
        check_size("the number of states", int(states), MAX_STATES)
    elif states != "auto":
        raise InputError(f"states must be a whole number or 'auto', not {states!r}")
    check_size("max_iterations", max_iterations, MAX_ITERATIONS)


def _survey(recording: Recording, report: Progress) -> tuple[Histogram, np.ndarray]:
    """One pass over all the samples: their histogram, and their level over time."""
    counts = energies = np.zeros(())
    levels = []
    for chunk, power in enumerate(recording.powers()):
        report(f"reading, {chunk * CHUNK / recording.length:.0%}")
        part = Histogram.of(power)
        counts, energies = counts + part.counts, energies + part.energies
        levels.append(diagnosis.levels(power))
    return Histogram(counts, energies), np.concatenate(levels)


def _choose_mixture(
    histogram: Histogram, states: int | str, max_iterations: int
) -> tuple[Solution, dict[int, float]]:
    """The mixture with so many states, or with as many as keep lowering the criterion."""
    mixtures = grow_mixtures(histogram, max_iterations)
    if states != "auto":
        return next(islice(mixtures, int(states) - 1, None)), {}
    bic: dict[int, float] = {}
    for count, candidate in enumerate(islice(mixtures, _MOST_AUTO_STATES), start=1):
        penalty = (2 * count - 1) * math.log(histogram.samples)
        bic[count] = penalty - 2 * histogram.samples * candidate.log_likelihood
        if bic[count] > min(bic.values()):
            break
        best = candidate
    return best, bic


def _fit_chain(
    recording: Recording, mixture: Parameters, max_iterations: int, report: Progress
) -> Solution:
    """Baum-Welch by relay on the excerpt, and then with exact passes over everything."""
    near = baum_welch(
        Relay(to_blocks(power_of(recording.excerpt)), len(mixture.variances)),
        _first_chain(mixture),
        _chain_floor(mixture),
        max_iterations,
        lambda count: report(f"Baum-Welch, iteration {count}"),
    )
    is_long = recording.length > CHUNK
    found = baum_welch(
        lambda chain: expect(chain, (b for power in recording.powers() for b in to_blocks(power))),
        near.parameters,
        _chain_floor(mixture),
        max_iterations if is_long else max_iterations - near.iterations + 1,
        lambda count: report(f"Baum-Welch on all samples, pass {count}"),
    )
    # On a short recording the two are one run, and the first pass repeats the relay's last.
    return found if is_long else found._replace(iterations=near.iterations + found.iterations - 1)


def _first_chain(mixture: Parameters) -> Parameters:
    """A chain that has the mixture's distribution, and stays put half the time."""
    variances, probabilities = mixture
    transition = (np.eye(len(variances)) + np.maximum(probabilities, 1e-9)) / 2
    return Parameters(variances, jnp.asarray(transition))


def _chain_floor(mixture: Parameters) -> float:
    """Memory may sharpen the mixture's background, but must not move it to a rare lull."""
    return float(mixture.variances.min()) / 4


def _split(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """The excerpt's powers without every fourth of 16 stretches, and those stretches."""
    power = power_of(recording.excerpt)
    known = np.flatnonzero(~np.isnan(power))
    stretches = np.split(power, known[len(known) * np.arange(1, 16) // 16])
    stretches = [np.append(stretch, np.float32("nan")) for stretch in stretches]
    test = np.concatenate(stretches[3::4])
    del stretches[3::4]
    return np.concatenate(stretches), test


def _held_out(
    recording: Recording, model: str, states: int, max_iterations: int
) -> tuple[float, float]:
    """Fit to one part of the `_split`, and score the model and a Gaussian on the other."""
    training, test = _split(recording)
    seen, unseen = Histogram.of(training), Histogram.of(test)
    mixtures = [fit.parameters for fit in islice(grow_mixtures(seen, max_iterations), states)]
    gaussian = unseen.log_likelihood(mixtures[0])
    if model == "mixture":
        return unseen.log_likelihood(mixtures[-1]), gaussian
    relay, floor = Relay(to_blocks(training), states), _chain_floor(mixtures[-1])
    chain = baum_welch(
        relay, _first_chain(mixtures[-1]), floor, max_iterations, tolerance=_HELD_OUT_TOLERANCE
    )
    return expect(chain.parameters, to_blocks(test))[1] / unseen.samples, gaussian


def _warnings(
    recording: Recording,
    histogram: Histogram,
    levels: np.ndarray,
    mixture: Parameters,
    spectrum: np.ndarray | None,
    clipped_share: float,
) -> tuple[str, ...]:
    """The causes found; or, failing those, the bare fact that the fit is poor."""
    background = float(mixture.variances.min())
    causes = (
        diagnosis.clipping(recording.raw_excerpt, clipped_share),
        diagnosis.quantisation(background - recording.dither_power, recording.step),
        diagnosis.drift(levels),
        diagnosis.periodicity(power_of(recording.excerpt), levels, background),
    )
    found = causes if any(causes) else [diagnosis.misfit(histogram, mixture, spectrum)]
    return tuple(filter(None, [diagnosis.dropouts(histogram.samples, recording.samples), *found]))


def _to_model(found: Parameters, recording: Recording, spectrum: np.ndarray | None) -> NoiseModel:
    """Sort the states, and return to the traces' units."""
    variances, weights = (np.asarray(values, float) for values in found)
    order = np.argsort(variances)
    variances = recording.without_dither(variances[order]) * recording.unit
    if weights.ndim == 1:
        return GaussianMixture(variances, weights[order], spectrum=spectrum)
    return MarkovNoise(variances, weights[np.ix_(order, order)], spectrum=spectrum)
