"""Independent and bursty noise, and how much better a mixture fits noise than a Gaussian does."""

import jax
import numpy as np
from matplotlib.axes import Axes

import jaxrx
from eval import recordings
from eval.paper.claims import HEADER
from eval.study import Study, new_figure, run

SHOWN = 2000  # samples of each trace


def main(study: Study) -> None:
    """Draw both noises and a recording, each above the tail of its distribution."""
    length, rows = study.pick(10**6, quick=10**4), []
    traces = {
        name: np.asarray(jaxrx.load_noise(name).sample(jax.random.key(0), length))
        for name in study.pick(["paper-iid", "paper-bursty"], quick=["paper-iid"])
    }
    for name, trace in traces.items():
        noise = jaxrx.fit_noise(trace, spectrum=False).noise
        levels = 10 * np.log10(noise.impulse_variances[1:] / noise.background)
        pairs = zip(levels, noise.probabilities[1:], strict=True)
        found = ", ".join(f"{level:.1f} dB for {share:.1%}" for level, share in pairs)
        rows.append([f"impulses in `{name}`, by EM", "20 dB for 7%, 30 dB for 3%", found])
    if (study.data / "captures").is_dir() and not study.quick:
        traces["snapping shrimp (GR01)"] = recordings.baseband(study, "GR01")
    figure, panels = new_figure(2, len(traces), panel=(3.2, 2.3), sharey="row")
    for column, (name, trace) in enumerate(traces.items()):
        fit = jaxrx.fit_noise(trace, states=2, spectrum=False)
        _draw_trace(panels[column], name, trace)
        _draw_tail(panels[len(traces) + column], trace, fit.noise)
        gain = fit.held_out_log_likelihood - fit.gaussian_log_likelihood
        claim = f"held-out log-likelihood of two states over a Gaussian's, {name}"
        rows.append([claim, "significantly better", f"{gain:.2f} nats a sample"])
    study.figure("traces", figure)
    study.table("traces", HEADER, rows)


def _draw_trace(axes: Axes, name: str, trace: np.ndarray) -> None:
    axes.plot(trace[:SHOWN].real / trace.std(), linewidth=0.5)
    axes.set(title=name, xlabel="sample", ylabel="real part / rms")


def _draw_tail(axes: Axes, trace: np.ndarray, noise: jaxrx.NoiseModel) -> None:
    level_db, power = np.linspace(-25, 30, 111), np.sort(abs(trace) ** 2)
    levels = power.mean() * 10 ** (level_db / 10)
    mixture = np.exp(-levels[:, None] / np.array(noise.variances)) @ np.array(noise.probabilities)
    above = 1 - np.searchsorted(power, levels) / len(power)
    axes.semilogy(level_db, above, "k.", markersize=3, label="samples")
    axes.plot(level_db, mixture, label="two states")
    axes.plot(level_db, np.exp(-levels / power.mean()), "--", label="Gaussian")
    axes.set(xlabel="level over the mean power (dB)", ylabel="share above", ylim=(1e-4, 1.5))
    axes.legend(fontsize=8)


if __name__ == "__main__":
    run(main)
