"""Maximum-likelihood parameters of the named noise laws, from a histogram of |x|²."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, gammaln, logit

from jaxrx.learning.em.mixture import Histogram
from jaxrx.noise import NoiseModel
from jaxrx.noise.laws import make_law
from jaxrx.noise.stable import LEAST_ALPHA, fine_mixture

Mixture = tuple[np.ndarray, np.ndarray]  # variances and probabilities
Loss = Callable[[Mixture], float]
Bounds = Sequence[tuple[float, float]]

_EMISSIONS = np.arange(32)
_LOG_OVERLAP = (-16.0, np.log(8))  # a larger overlap needs more states than a model may have
_LOG_VARIANCE = (-30.0, 30.0)  # in units of the 99th percentile of the power
_LOG_RATIO = (-7.0, 30.0)  # of an impulse's variance to the background's


@dataclass(frozen=True)
class LawFit:
    """A named law, fitted to a recording by maximum likelihood.

    Attributes:
        name: "class-a", "bernoulli-gaussian" or "alpha-stable".
        parameters: As `load_noise` takes them, with the `power` in the traces' units.
        held_out_log_likelihood: In nats per sample, on the same samples as that of a `NoiseFit`.
    """

    name: str
    parameters: dict[str, float]
    held_out_log_likelihood: float

    @property
    def noise(self) -> NoiseModel:
        """The law as a model."""
        return make_law(self.name, self.parameters)

    def __str__(self) -> str:
        """The law as ``--noise`` takes it."""
        return f"{self.name}:" + ",".join(f"{k}={v:.4g}" for k, v in self.parameters.items())


class _Estimate(NamedTuple):
    parameters: dict[str, float]
    mixture: Mixture


def fit_laws(
    everything: Histogram, seen: Histogram, unseen: Histogram, unit: float, dither: float
) -> dict[str, LawFit]:
    """Each law's parameters from `everything`, and the score on `unseen` of a fit to `seen`.

    The histograms count power in multiples of `unit`, and hold Gaussian `dither` of that variance.
    """
    fits = {}
    for name, estimate in _ESTIMATORS.items():
        parameters = estimate(_loss(everything, dither)).parameters
        parameters["power"] *= unit
        score = -_loss(unseen, dither)(estimate(_loss(seen, dither)).mixture) - np.log(unit)
        fits[name] = LawFit(name, {key: float(x) for key, x in parameters.items()}, float(score))
    return fits


def _loss(histogram: Histogram, dither: float) -> Loss:
    filled = Histogram(*(column[histogram.counts > 0] for column in histogram))
    powers, shares = filled.powers, filled.counts / filled.samples

    def loss(mixture: Mixture) -> float:
        variances, probabilities = mixture[0][:, None] + dither, mixture[1][:, None] + 1e-300
        logs = np.log(probabilities / (np.pi * variances)) - powers / variances
        top = logs.max(axis=0)
        return -float((top + np.log(np.exp(np.maximum(logs - top, -50)).sum(axis=0))) @ shares)

    return loss


def _search(loss: Callable[[np.ndarray], float], first: Sequence[float], bounds: Bounds) -> list:
    """Over a shape, the log of the background and the log of an impulse over that."""
    starts = [(a, b, c) for a in first for b in (-12, -9, -6, -4, -2) for c in (1, 4, 8, 12)]
    best = sorted(starts, key=lambda start: loss(np.array(start)))[:3]
    found = [minimize(loss, start, method="L-BFGS-B", bounds=bounds, tol=1e-11) for start in best]
    return list(min(found, key=lambda each: each.fun).x)


def _class_a(loss: Loss) -> _Estimate:
    def mixture(at: Sequence[float]) -> Mixture:
        shares = np.exp(_EMISSIONS * at[0] - gammaln(_EMISSIONS + 1))
        return np.exp(at[1]) * (1 + _EMISSIONS * np.exp(at[2])), shares / shares.sum()

    bounds = _LOG_OVERLAP, _LOG_VARIANCE, _LOG_RATIO
    at = _search(lambda at: loss(mixture(list(at))), (-7, -4, -2, 0), bounds)
    overlap, background, ratio = np.exp(at)
    named = {"overlap": overlap, "gaussian_ratio": 1 / (overlap * ratio)}
    return _Estimate(named | {"power": background * (1 + overlap * ratio)}, mixture(at))


def _bernoulli_gaussian(loss: Loss) -> _Estimate:
    def mixture(at: Sequence[float]) -> Mixture:
        return np.exp(at[1]) * np.array([1, 1 + np.exp(at[2])]), expit([-at[0], at[0]])

    bounds = (-16, logit(0.98)), _LOG_VARIANCE, _LOG_RATIO
    at = _search(lambda at: loss(mixture(list(at))), (-7, -4, -2, 0), bounds)
    named = {"probability": expit(at[0]), "ratio_db": 10 * at[2] / np.log(10)}
    return _Estimate(named | {"power": np.dot(*mixture(at))}, mixture(at))


def _alpha_stable(loss: Loss) -> _Estimate:
    def at_best_power(alpha: float) -> _Estimate:
        variances, shares = fine_mixture(alpha)
        kept = shares > 1e-13
        variances, shares = variances[kept], shares[kept]
        found = minimize_scalar(
            lambda log: loss((variances * np.exp(log), shares)),
            bounds=(-20, 3),
            options={"xatol": 3e-3},
        )
        power = np.exp(found.x)
        return _Estimate({"alpha": alpha, "power": power}, (variances * power, shares))

    found = minimize_scalar(
        lambda alpha: loss(at_best_power(alpha).mixture),
        bounds=(LEAST_ALPHA, 2),
        options={"xatol": 2e-3},
    )
    return min(map(at_best_power, (float(found.x), 2.0)), key=lambda each: loss(each.mixture))


_ESTIMATORS = {
    "class-a": _class_a,
    "bernoulli-gaussian": _bernoulli_gaussian,
    "alpha-stable": _alpha_stable,
}
