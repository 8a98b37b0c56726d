"""Isotropic complex symmetric α-stable noise: drawn exactly, and inferred with a scale mixture."""

import warnings
from functools import lru_cache
from types import ModuleType
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_STATES, check_size
from jaxrx.common.numerics import scale
from jaxrx.common.sampling import to_complex_normal, uniform_rows
from jaxrx.noise.models import GaussianMixture
from jaxrx.noise.source import NoiseDraw

LEAST_ALPHA = 0.5  # below it, the power of single impulses overflows float32
_STEP = 0.1  # of the grid of log-variances
_LOWEST, _HIGHEST = -15, 70  # its ends
_RARE = 1e-6  # the share of the samples that the mixture's widest state need not reach
_WIDEST = 1e12  # nor this many times the geometric power
_EM_STEPS = 400
_RESOLVED = 1e14  # the ratio of two powers that float32 can add


class AlphaStableNoise(GaussianMixture):
    """Isotropic complex symmetric α-stable noise, whose tail falls as |n|^−α.

    Its characteristic function is E exp(j·Re(ω*·n)) = exp(−dispersion·|ω|^α). It is drawn exactly,
    as n = √A·g with g Gaussian and A positive (α/2)-stable. Receivers infer with the Gaussian
    mixture that is nearest to the law in relative entropy, which is what this class inherits.

    For α < 2 the mean power is infinite, so `power` and `with_power` are the geometric power here,
    and an evaluation needs ``axis="geometric"``.

    Args:
        alpha: The characteristic exponent, from 0.5 to 2. At 2 the noise is Gaussian.
        power: The geometric power, exp(γ + E log|n|²).
        states: The size of the receivers' mixture.

    Raises:
        InputError: If a parameter is out of range.

    >>> round(float(AlphaStableNoise(2, power=4).dispersion), 3)
    1.0
    """

    alpha: Float[Array, ""]
    log_power: Float[Array, ""]

    def __init__(self, alpha: float, *, power: float = 1.0, states: int = 8) -> None:
        if not LEAST_ALPHA <= alpha <= 2:
            raise InputError(f"α-stable noise needs an alpha from {LEAST_ALPHA} to 2; got {alpha}")
        if not 0 < power < np.inf:
            raise InputError(f"the geometric power must be positive and finite; got {power}")
        check_size("the number of states", states, MAX_STATES)
        if alpha < 1 and jnp.result_type(float) == jnp.float32:
            warnings.warn(
                f"at alpha = {alpha}, about one sample in {_RESOLVED ** (alpha / 2):.0e} is too "
                "large for float32 to hold the signal beside it, which gives an error floor; set "
                "JAX_ENABLE_X64=1 for error rates below that",
                stacklevel=2,
            )
        variances, probabilities = _nearest_mixture(float(alpha), states)
        super().__init__(variances * power, probabilities)
        self.alpha, self.log_power = jnp.asarray(alpha, float), jnp.asarray(np.log(power), float)

    @property
    def power(self) -> Float[Array, ""]:
        return jnp.exp(self.log_power)

    @property
    def has_finite_power(self) -> bool:
        return bool(np.all(np.asarray(self.alpha) == 2))

    @property
    def geometric_power(self) -> Float[Array, ""]:
        return self.power if self.interference is None else super().geometric_power

    @property
    def law(self) -> tuple[str, dict[str, Array]]:
        return "alpha-stable", {"alpha": self.alpha, "power": self.power}

    @property
    def dispersion(self) -> Float[Array, ""]:
        """γ of the characteristic function exp(−γ·|ω|^α), in the samples' units to the power α."""
        log_variance = self.log_power - np.euler_gamma * (2 / self.alpha - 1)
        return jnp.exp(self.alpha / 2 * (log_variance - np.log(4)))

    def scaled(self, factor: ArrayLike) -> Self:
        log_power = self.log_power + jnp.log(factor)
        return eqx.tree_at(lambda old: old.log_power, super().scaled(factor), log_power)

    def memoryless(self) -> Self:
        return self

    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        if self.interference is not None:
            return super().draw(key, length)
        uniform = uniform_rows(key, 4, length)
        angle, level = uniform[:2] + jnp.finfo(uniform.dtype).eps / 2  # within (0, 1)
        half = jnp.minimum(self.alpha / 2, 1 - 1e-6)
        log_variance = _log_factor(jnp, half, angle) - (1 / half - 1) * jnp.log(-jnp.log(level))
        size = jnp.exp((log_variance + self.log_power) / 2)
        return NoiseDraw(scale(to_complex_normal(uniform[2:]), size))


def _log_factor(xp: ModuleType, a: Any, u: Any) -> Any:
    """log K(u), where A = K(u) / E^(1/a − 1) for uniform u and exponential E: Kanter's formula.

    It is shifted so that E log A = 0.
    """

    def log_sine(turn: Any) -> Any:
        return xp.log(xp.sin(np.pi * xp.minimum(turn, 1 - turn)))

    tail = (1 / a - 1) * (log_sine((1 - a) * u) - np.euler_gamma)
    return log_sine(a * u) - log_sine(u) / a + tail


@lru_cache(maxsize=256)
def fine_mixture(alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """The law at unit geometric power as a mixture, by quadrature: variances and probabilities.

    The variances lie 10% apart, which gives the density to a few parts in a thousand.
    """
    if alpha > 2 - 1e-5:
        return np.ones(1), np.ones(1)
    places = np.linspace(-12, 34, 1500)  # logits of u, whose end near 1 makes the tail
    u = 1 / (1 + np.exp(-places))
    shares = u * (1 - u) / (u * (1 - u)).sum()
    logs = np.arange(round(_LOWEST / _STEP), round(_HIGHEST / _STEP)) * _STEP
    exponent = (_log_factor(np, alpha / 2, u) - logs[:, None] - _STEP / 2) / (2 / alpha - 1)
    beyond = -np.expm1(-np.exp(np.clip(exponent, -200, 200))) @ shares  # P(log A > upper edge)
    return np.exp(logs), np.maximum(-np.diff(beyond, prepend=1), 0)


@lru_cache(maxsize=256)
def _nearest_mixture(alpha: float, states: int) -> tuple[np.ndarray, np.ndarray]:
    """EM on the law's own distribution of |n|², so that no random sample is needed."""
    fine, shares = fine_mixture(alpha)
    if len(fine) == 1:
        return np.ones(states), np.eye(states)[0]
    below = shares.cumsum()
    low, high = fine[np.searchsorted(below, [0.1, 1 - _RARE])]
    high = min(high, _WIDEST)
    powers = np.exp(np.arange(np.log(low) - 8, np.log(high) + 3, 0.2))
    ratios = powers[:, None] / fine[fine <= high]
    mass = (ratios * np.exp(-ratios)) @ shares[fine <= high]
    variances = low * (high / low) ** (np.linspace(0, 1, states) ** 1.5)
    weights = np.full(states, 1 / states)
    for _ in range(_EM_STEPS):
        scores = np.log(weights / variances)[:, None] - powers / variances[:, None]
        counts = mass * np.exp(scores - np.logaddexp.reduce(scores)) + 1e-300
        weights, variances = counts.sum(axis=1) / mass.sum(), counts @ powers / counts.sum(axis=1)
    order = np.argsort(variances)
    return variances[order], weights[order]
