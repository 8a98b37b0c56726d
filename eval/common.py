"""What the comparisons share: links, receivers, and losses in dB with their confidence limits."""

from collections.abc import Iterable, Sequence

import equinox as eqx
import jax
import numpy as np
from scipy import interpolate, stats

import jaxrx
from eval.study import Study

ORACLE, BOUND = "oracle", "mfb-bound"


def sideband_link() -> jaxrx.Link:
    """The hard tone plan: 256 tones, 60 sideband nulls, 25 pilots and 5 taps."""
    return jaxrx.Link(
        tones=256,
        cyclic_prefix=4,
        nulls=jaxrx.Placement(60, "sideband"),
        pilots=jaxrx.Placement(25),
        power_delay_profile=[0.2] * 5,
    )


def flat_link() -> jaxrx.Link:
    """paper-flat with 16-QAM."""
    return jaxrx.Link(tones=256, modulation="qam16", nulls=jaxrx.load_link("paper-flat").plan.nulls)


def small_coded_link() -> jaxrx.Link:
    """What quick runs take in place of paper-coded."""
    return jaxrx.Link(
        tones=64,
        cyclic_prefix=1,
        pilots=jaxrx.Placement(10),
        power_delay_profile=[0.5] * 2,
        code=jaxrx.LDPCCode.construct(216, 0.5),
    )


def pick_link(study: Study, full: jaxrx.Link) -> jaxrx.Link:
    """All quick runs take one small link, and so share their compiled code."""
    return study.pick(full, quick=jaxrx.Link(tones=64, nulls=jaxrx.Placement(16, "random")))


def noise_names(study: Study) -> list[str]:
    """The paper's two noises."""
    return study.pick(["paper-iid", "paper-bursty"], quick=["paper-iid"])


def ep(study: Study, link: jaxrx.Link, noise: jaxrx.NoiseModel) -> jaxrx.Receiver:
    """The EP receiver with its default schedule."""
    return jaxrx.make_receiver("ep", link, noise, iterations=study.pick(None, quick=2))


def effort(study: Study, **full: float) -> dict[str, float]:
    """The options of `train` that set its cost."""
    return study.pick(full, quick={"steps": 2, "batch_size": 16})


def fit_quiet_trace(noise: jaxrx.NoiseModel, length: int, seed: int) -> jaxrx.NoiseModel:
    """EM's model, of the same kind as `noise`, from `length` samples of it."""
    trace = np.asarray(eqx.filter_jit(noise.sample)(jax.random.key(seed), 100_000))[:length]
    return jaxrx.fit_noise(trace, model="mixture" if noise.transition is None else "markov").noise


def loss_db(results: jaxrx.Results, label: str, reference: str = ORACLE) -> np.ndarray:
    """At each SNR, how many dB less the `reference` needs for the same SER."""
    oracle, curve = results.curve(reference), results.curve(label)
    needed = interpolate.make_interp_spline(-np.log(oracle.value), oracle.snr_db, k=1)
    return curve.snr_db - needed(-np.log(curve.value))


def mean_and_margin(repeats: Iterable[np.ndarray | float]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of independent repeats, and the half-width of its 95% interval by Student's t."""
    values = np.array(list(repeats))
    return values.mean(axis=0), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values, axis=0)


def plus_minus(repeats: Iterable[np.ndarray]) -> list[str]:
    """A table's cells from repeats of its row."""
    columns = zip(*mean_and_margin(repeats), strict=True)
    return [f"{mean:z.2f} ± {margin:.2f}" for mean, margin in columns]


def with_limits(results: jaxrx.Results, label: str, snr_db: float, metric: str = "ser") -> str:
    """An error rate and its 95% limits."""
    point = results[label, snr_db]
    rate, low, high = (
        np.format_float_scientific(value, 2, unique=False, exp_digits=1) if value else "0"
        for value in (getattr(point, metric + end) for end in ("", "_low", "_high"))
    )
    return f"{rate} ({low} to {high})"


def describe(noise: jaxrx.NoiseModel) -> Sequence[str]:
    """A model's variances, its probabilities, and each state's probability of staying."""
    staying = noise.probabilities if noise.transition is None else noise.transition.diagonal()
    return [
        ", ".join(f"{float(f'{value:.3g}'):g}" for value in values.tolist())
        for values in (noise.variances, noise.probabilities, staying)
    ]
