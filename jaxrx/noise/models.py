"""Gaussian mixtures with and without memory. They both sample and infer."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Integer, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_SNR_DB, MAX_STATES, check_size
from jaxrx.common.numerics import scale, squared_magnitude, total
from jaxrx.common.sampling import to_complex_normal, uniform_rows
from jaxrx.noise import checks, markov
from jaxrx.noise.interference import Interference
from jaxrx.noise.markov import PerState
from jaxrx.noise.source import Noise, NoiseDraw
from jaxrx.noise.spectrum import colour, tone_powers
from jaxrx.noise.subclasses import has_own_prior, overrides

Values = ArrayLike | Sequence[Any]

_LEAST_PROBABILITY = 1e-12  # no state is impossible, so no observation is
_LEAST_STEP = 1e-7  # between equal variances, relative to them


class NoiseModel(Noise):
    """Noise that is CN(0, variances[k]) in hidden state k: a background, plus an impulse if k > 0.

    The leaves are unconstrained, for gradient descent. The variances are sums of positive steps,
    so they stay in ascending order. Impulses are white; the background has the `spectrum`, its
    relative power at equally spaced frequencies in FFT order, or is white if that is None.
    Any `interference` is added to all this, and the `variances` leave it out.

    For a prior of your own, subclass `GaussianMixture` or `MarkovNoise`, override `denoise`, and
    try it with `check_noise`.
    """

    log_steps: Float[Array, " states"]
    logits: Float[Array, "*rows states"]
    spectrum: Float[Array, " bins"] | None
    interference: Interference | None

    def __init__(
        self,
        variances: Array,
        weights: Array,
        spectrum: Values | None,
        interference: Interference | None = None,
    ) -> None:
        if not isinstance(interference, Interference | None):
            raise InputError(
                f"interference must be an Interference, not a {type(interference).__name__}"
            )
        self.log_steps, self.logits = _unconstrained(variances, weights)
        self.spectrum = None if spectrum is None else checks.spectrum(spectrum)
        self.interference = interference

    @property
    def states(self) -> int:
        """The number of states."""
        return self.log_steps.shape[-1]

    @property
    def variances(self) -> Float[Array, " states"]:
        """Each state's total variance, background included, in ascending order."""
        return jnp.cumsum(jnp.exp(self.log_steps))

    @property
    def background(self) -> Float[Array, ""]:
        """The background's variance γ0."""
        return jnp.exp(self.log_steps[0])

    @property
    def impulse_variances(self) -> Float[Array, " states"]:
        """Each state's variance without the background; the first is zero."""
        return jnp.cumsum(jnp.exp(self.log_steps).at[0].set(0))

    @property
    @abstractmethod
    def probabilities(self) -> Float[Array, " states"]:
        """The share of time spent in each state."""

    @property
    @abstractmethod
    def transition(self) -> Float[Array, "states states"] | None:
        """T[i, j] = P(next = j | now = i), or None for noise without memory."""

    @property
    def weights(self) -> Float[Array, "*rows states"]:
        """What the states are drawn from: the `transition` matrix, or else the `probabilities`."""
        return self.probabilities if self.transition is None else self.transition

    @property
    def is_model(self) -> bool:
        return True

    @property
    def is_periodic(self) -> bool:
        """Whether the noise is cyclostationary. Then it has the methods of `PeriodicNoise`."""
        return False

    @property
    def law(self) -> tuple[str, dict[str, Array]] | None:
        """The name and parameters of the law that is drawn, where the mixture only fits that."""
        return None

    @property
    def is_iid(self) -> bool:
        """Whether the impulses are independent and alike, with no narrowband interference."""
        return not (
            self.transition is not None
            or self.is_periodic
            or self.interference is not None
            or has_own_prior(self)
        )

    @property
    def power(self) -> Float[Array, ""]:
        power = (self.probabilities * self.variances).sum()
        return power if self.interference is None else power + self.interference_power

    @property
    def geometric_power(self) -> Float[Array, ""]:
        if self.interference is not None or overrides(self, "draw"):
            return super().geometric_power
        return jnp.exp((self.probabilities * jnp.log(self.variances)).sum())

    @property
    def interference_power(self) -> Float[Array, ""]:
        """The mean power of the interference."""
        return self.background * (0 if self.interference is None else self.interference.power)

    @property
    def impulse_power(self) -> Float[Array, ""]:
        """The mean power of the impulses."""
        return (self.probabilities * self.impulse_variances).sum()

    def tone_background(self, tones: int) -> Float[Array, " #tones"]:
        """The background's variance on each bin of a DFT.

        Args:
            tones: The size of the DFT.

        Returns:
            Linear powers in FFT order, of shape ``(tones,)``; or ``(1,)`` if it is white.
        """
        if self.spectrum is None:
            return self.background[None]
        return self.background * tone_powers(self.spectrum, tones)

    def scaled(self, factor: ArrayLike) -> Self:
        return eqx.tree_at(lambda model: model.log_steps, self, self.log_steps + jnp.log(factor))

    def memoryless(self) -> "GaussianMixture":
        """The mixture with the same marginal distribution."""
        return GaussianMixture(
            self.variances,
            self.probabilities,
            spectrum=self.spectrum,
            interference=self.interference,
        )

    def with_parameters(
        self, variances: Values, weights: Values, *, spectrum: Values | None
    ) -> "NoiseModel":
        """A model with this one's memory and interference, and other parameters.

        Args:
            variances: Each state's total variance, ascending, of shape ``(states,)``.
            weights: Probabilities or a transition matrix, as in `weights`.
            spectrum: The background's relative power in FFT order, or None for white.

        Returns:
            A `MarkovNoise` if this model has memory, or else a `GaussianMixture`.
        """
        kind = GaussianMixture if self.transition is None else MarkovNoise
        return kind(variances, weights, spectrum=spectrum, interference=self.interference)

    def with_interference(self, interference: Interference | None) -> Self:
        """The same background and impulses, with other narrowband `interference` or with none."""
        return eqx.tree_at(
            lambda model: model.interference, self, interference, is_leaf=lambda leaf: leaf is None
        )

    def interference_as_background(self) -> Self:
        """The model of the same power that takes the interference for steady, white background."""
        if self.interference is None:
            return self
        return self.with_interference(None).with_white(self.interference.power)

    def one_layer(self) -> Self:
        """An alias of `interference_as_background`."""
        return self.interference_as_background()

    def with_white(self, added: ArrayLike) -> Self:
        """With white noise of `added` times the background's power on top of the background."""
        growth = jnp.log1p(added)
        model = eqx.tree_at(lambda old: old.log_steps, self, self.log_steps.at[0].add(growth))
        if self.spectrum is not None:
            spectrum = (self.spectrum + added) / (1 + added)
            model = eqx.tree_at(lambda old: old.spectrum, model, spectrum)
        if self.interference is not None:  # whose levels count in backgrounds
            steps = self.interference.log_steps - growth
            model = eqx.tree_at(lambda old: old.interference.log_steps, model, steps)
        return model

    def draw(self, key: PRNGKeyArray, length: int) -> NoiseDraw:
        if self.interference is not None:
            key, interference_key = jax.random.split(key)
            first = self.with_interference(None).draw(key, length)
            second = scale(
                self.interference.sample(interference_key, length), jnp.sqrt(self.background)
            )
            return NoiseDraw(first.samples + second, first.states)
        if self.spectrum is not None:
            key, background_key = jax.random.split(key)
        uniform = uniform_rows(key, 3, length)
        states, white = self._pick_states(uniform[0]), to_complex_normal(uniform[1:])
        if self.spectrum is None:
            return NoiseDraw(scale(white, jnp.sqrt(self.variances)[states]), states)
        period = 1 << (max(2 * length, len(self.spectrum)) - 1).bit_length()
        background = colour(
            to_complex_normal(uniform_rows(background_key, 2, period)), self.spectrum
        )
        impulses = scale(white, jnp.sqrt(self.impulse_variances)[states])
        return NoiseDraw(impulses + background[:length] * jnp.sqrt(self.background), states)

    def log_likelihood(self, samples: Complex[Array, "*batch time"]) -> Float[Array, "*batch"]:
        """The log-density of traces of noise, taking background and interference as white.

        Args:
            samples: Complex baseband noise in the model's units, of shape ``(..., time)``.

        Returns:
            log p(samples) in nats, of shape ``(...)``.
        """
        if self.interference is not None:
            return self.interference_as_background().log_likelihood(samples)
        power, widest = squared_magnitude(samples), self.variances[-1]
        relative = self._log_evidence(relative_likelihoods(power, list(self.variances)))
        return relative - (power / widest + jnp.log(jnp.pi * widest)).sum(axis=-1)

    def denoise(
        self, look: Complex[Array, "*batch time"], variance: Float[Array, "*batch #time"]
    ) -> tuple[Float[Array, "*batch time"], Float[Array, "*batch time"]]:
        """The posterior of the impulses i, given a pseudo-observation r = i + CN(0, `variance`).

        These are GAMP's (R9) and (R10). Override this method for a prior of your own. A receiver
        rescales the model, so measure powers against `variance` or `background`.

        Args:
            look: The pseudo-observation r of each time sample, of shape ``(..., time)``.
            variance: The variance of its error, of shape ``(..., time)`` or ``(..., 1)``.

        Returns:
            A real gain, such that the posterior mean is gain·r, and the posterior variance; both
            of shape ``(..., time)``.
        """
        gains = [each / (variance + each) for each in self.impulse_variances]
        states = list(zip(state_weights(self, look, variance), gains, strict=True))
        gain = total(weight * each for weight, each in states)
        spread = total(weight * (each - gain) ** 2 for weight, each in states)
        return gain, gain * variance + spread * squared_magnitude(look)

    @abstractmethod
    def state_posterior(self, likelihoods: PerState) -> PerState:
        """Each state's posterior probability at each sample.

        Args:
            likelihoods: For each state an array of shape ``(..., time)``, up to a factor for each
                sample.

        Returns:
            For each state an array of that shape. They sum to 1.
        """

    @abstractmethod
    def _log_evidence(self, likelihoods: PerState) -> Float[Array, "*batch"]: ...

    @abstractmethod
    def _pick_states(self, uniform: Float[Array, " time"]) -> Integer[Array, " time"]: ...


class GaussianMixture(NoiseModel):
    """Noise whose state is drawn afresh for every sample. One state is Gaussian noise.

    p(n) = Σ_k probabilities[k]·CN(n; 0, variances[k])

    Args:
        variances: Each state's total variance as a linear power, ascending, background first.
        probabilities: Each state's share of the samples; they sum to 1.
        spectrum: The background's relative power at equally spaced frequencies, in FFT order.
        interference: Narrowband interference on top.

    Raises:
        InputError: If the variances are not positive and ascending, or the lists do not match.

    >>> round(float(GaussianMixture([1, 101], [0.9, 0.1]).power), 3)
    11.0
    """

    def __init__(
        self,
        variances: Values,
        probabilities: Values,
        *,
        spectrum: Values | None = None,
        interference: Interference | None = None,
    ) -> None:
        checked = checks.variances(variances)
        weights = checks.distribution("probabilities", probabilities, checked.shape)
        super().__init__(checked, weights, spectrum, interference)

    @classmethod
    def class_a(
        cls, overlap: float, gaussian_ratio: float, *, power: float = 1.0, states: int | None = None
    ) -> "GaussianMixture":
        """Middleton's class A noise with overlap index A and background-to-impulse power ratio Γ.

        State m has the Poisson probability of m emissions and the variance
        power·(m/A + Γ)/(1 + Γ).

        Args:
            overlap: A, the mean number of emissions at a time.
            gaussian_ratio: Γ, the background's power over the impulses', linear.
            power: The total mean power.
            states: The terms to keep. By default they hold all but 1e-6 of the impulse power.

        Returns:
            The law as a mixture.

        Raises:
            InputError: If a parameter is not positive, or the law needs too many states.
        """
        if not (0 < overlap < math.inf and 0 < gaussian_ratio < math.inf):
            raise InputError(
                "class A noise needs a positive overlap and gaussian_ratio; "
                f"got {overlap} and {gaussian_ratio}"
            )
        from scipy.stats import poisson  # slow to import, and rarely needed

        if states is None:
            states = int(poisson.isf(1e-6, overlap)) + 2
        check_size("the number of class A states", states, MAX_STATES)
        emissions = np.arange(states)
        weights = poisson.pmf(emissions, overlap)
        variances = power * (emissions / overlap + gaussian_ratio) / (1 + gaussian_ratio)
        return cls(variances, weights / weights.sum())

    @classmethod
    def bernoulli_gaussian(
        cls, probability: float, ratio_db: float, *, power: float = 1.0
    ) -> "GaussianMixture":
        """A Gaussian background, plus a Gaussian impulse on a random share of the samples.

        n = w + b·g, with b ~ Bernoulli(probability) and E|g|² / E|w|² = 10^(ratio_db/10).

        Args:
            probability: That a sample has an impulse.
            ratio_db: An impulse's variance over the background's, in dB.
            power: The total mean power.

        Returns:
            The law as a mixture of two states.

        Raises:
            InputError: If the probability is outside 0 to 1, or the ratio beyond 150 dB.
        """
        if not (0 <= probability <= 1 and abs(ratio_db) <= MAX_SNR_DB):
            raise InputError(
                "Bernoulli-Gaussian noise needs a probability from 0 to 1 and a ratio_db within "
                f"±{MAX_SNR_DB}; got {probability} and {ratio_db}"
            )
        ratio = 10 ** (ratio_db / 10)
        background = power / (1 + probability * ratio)
        return cls([background, background * (1 + ratio)], [1 - probability, probability])

    @property
    def probabilities(self) -> Float[Array, " states"]:
        return _normalise(self.logits)

    @property
    def transition(self) -> None:
        return None

    def state_posterior(self, likelihoods: PerState) -> PerState:
        joint = self._weigh(likelihoods)
        inverse = 1 / total(joint)
        return [weight * inverse for weight in joint]

    def _log_evidence(self, likelihoods: PerState) -> Float[Array, "*batch"]:
        return jnp.log(total(self._weigh(likelihoods))).sum(axis=-1)

    def _weigh(self, likelihoods: PerState) -> PerState:
        return [p * value for p, value in zip(self.probabilities, likelihoods, strict=True)]

    def _pick_states(self, uniform: Float[Array, " time"]) -> Integer[Array, " time"]:
        return markov.pick(uniform, self.probabilities)


class MarkovNoise(NoiseModel):
    """Bursty noise: the Gaussian hidden Markov model, started in its stationary distribution.

    Args:
        variances: Each state's total variance as a linear power, ascending, background first.
        transition: T[i][j] = P(next state = j | state = i), of shape ``(states, states)``.
        spectrum: The background's relative power at equally spaced frequencies, in FFT order.
        interference: Narrowband interference on top.

    Raises:
        InputError: If the variances are not positive and ascending, or a row does not sum to 1.

    >>> noise = MarkovNoise([1, 101], [[0.99, 0.01], [0.09, 0.91]])
    >>> [round(share, 3) for share in noise.probabilities.tolist()]
    [0.9, 0.1]
    """

    def __init__(
        self,
        variances: Values,
        transition: Values,
        *,
        spectrum: Values | None = None,
        interference: Interference | None = None,
    ) -> None:
        checked = checks.variances(variances)
        weights = checks.distribution("transition", transition, checked.shape * 2)
        super().__init__(checked, weights, spectrum, interference)

    @property
    def probabilities(self) -> Float[Array, " states"]:
        return markov.stationary(self.transition)

    @property
    def transition(self) -> Float[Array, "states states"]:
        return _normalise(self.logits)

    def state_posterior(self, likelihoods: PerState) -> PerState:
        return markov.forward_backward(likelihoods, self.probabilities, self.transition)

    def _log_evidence(self, likelihoods: PerState) -> Float[Array, "*batch"]:
        return markov.log_evidence(likelihoods, self.probabilities, self.transition)

    def _pick_states(self, uniform: Float[Array, " time"]) -> Integer[Array, " time"]:
        return markov.walk(uniform, self.probabilities, self.transition)


def state_weights(
    noise: NoiseModel, seen: Complex[Array, "*batch time"], variance: Float[Array, "*batch #time"]
) -> PerState:
    """Each noise state's probability, given the pseudo-observation `seen` = i + CN(0, `variance`).

    For a Markov model this is one forward-backward pass.
    """
    variances = [variance + each for each in noise.impulse_variances]
    return noise.state_posterior(relative_likelihoods(squared_magnitude(seen), variances))


def relative_likelihoods(power: Float[Array, "*batch"], variances: Sequence[Array]) -> PerState:
    """CN(x; 0, v) at |x|² = `power` for each of the ascending `variances`, over the last one's.

    The widest state bounds the others' tails, so nothing overflows and no maximum is needed.
    """
    widest = variances[-1]
    narrower = [(widest / v) * jnp.exp(power * (1 / widest - 1 / v)) for v in variances[:-1]]
    return [*narrower, jnp.ones_like(power)]


@jax.jit  # one program compiles sooner than its operations one by one
def _unconstrained(variances: Array, weights: Array) -> tuple[Array, Array]:
    steps = jnp.maximum(jnp.diff(variances, prepend=0), _LEAST_STEP * variances)
    return jnp.log(steps), jnp.log(jnp.maximum(weights, _LEAST_PROBABILITY))


@jax.jit
def _normalise(logits: Float[Array, "*rows states"]) -> Float[Array, "*rows states"]:
    return jnp.maximum(jax.nn.softmax(logits), _LEAST_PROBABILITY)
