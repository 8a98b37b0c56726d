"""How commands present a noise model and its fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import jaxrx
from jaxrx.cli import console
from jaxrx.common.text import printable


def show_noise(noise: "jaxrx.NoiseModel") -> None:
    """Print a row for each state."""
    variances, probabilities = noise.variances.tolist(), noise.probabilities.tolist()
    transition = None if noise.transition is None else noise.transition.tolist()
    headings = ["state", "variance", "over background", "probability"]
    rows = [
        [str(state), f"{variance:.4g}", console.decibels(variance / variances[0]), f"{p:.4g}"]
        for state, (variance, p) in enumerate(zip(variances, probabilities, strict=True))
    ]
    if transition is not None:
        headings += [f"to {state}" for state in range(noise.states)]
        rows = [
            row + [f"{p:.4f}" for p in moves] for row, moves in zip(rows, transition, strict=True)
        ]
    console.table(headings, rows)
    spectrum = [1.0] if noise.spectrum is None else noise.spectrum.tolist()
    if (span := max(spectrum) / min(spectrum)) > 1.1:
        console.say(f"The background is coloured: its spectrum spans {console.decibels(span)}.")
    if noise.is_periodic:
        _show_regions(cast("jaxrx.PeriodicNoise", noise))
    if noise.interference is not None:
        _show_levels(noise.interference)


def _show_levels(interference: "jaxrx.Interference") -> None:
    console.say(f"Interference puts each of {interference.tones} tones at one of these levels:")
    widths = 1 / (1 - interference.transition.diagonal() + 1 / interference.tones)
    columns = zip(
        interference.levels.tolist(),
        interference.probabilities.tolist(),
        widths.tolist(),
        strict=True,
    )
    rows = [
        [str(number), console.decibels(1 + level), f"{share:.4g}", f"{width:.1f}"]
        for number, (level, share, width) in enumerate(columns)
    ]
    console.table(["level", "over background", "share of tones", "tones in a row"], rows)


def _show_regions(noise: "jaxrx.PeriodicNoise") -> None:
    console.say(f"The noise repeats every {float(noise.period):,.1f} samples, in these regions:")
    rows = [
        [f"{share:.1%}", f"{float(region.background):.4g}", f"{float(region.power):.4g}"]
        for share, region in zip(noise.shares.tolist(), noise.regions, strict=True)
        if share
    ]
    console.table(["share", "background", "power"], rows)


def show_rescaling(ratio: float, name: str | None) -> None:
    """Tell if a given model was far from the samples. That is a warning for one from a file."""
    from jaxrx.noise import NOISE_LAWS, NOISE_PRESETS

    if 0.5 <= ratio <= 2:
        return
    scaling = f"the noise model was scaled by {console.decibels(ratio)} to match the samples"
    if name is not None and name.lower().partition(":")[0] not in NOISE_PRESETS | NOISE_LAWS:
        console.warn(f"{scaling}; check that it was fitted in their units")
    else:
        console.say(f"T{scaling[1:]}.")


def show_fit(fit: "jaxrx.NoiseFit") -> None:
    """Print the model, and how far to trust it."""
    kind = "Gaussian mixture" if fit.noise.transition is None else "Markov model"
    chosen = " (the number with the lowest BIC)" if fit.bic else ""
    states = console.count(fit.noise.states, "state")
    console.say(f"\n{kind} with {states}{chosen}, from {fit.samples:,} samples")
    show_noise(fit.noise)
    outcome = "converged" if fit.converged else "did not converge"
    console.say(f"EM {outcome} in {console.count(fit.iterations, 'iteration')}.")
    gain = fit.held_out_log_likelihood - fit.gaussian_log_likelihood
    console.say(
        f"Held-out log-likelihood: {fit.held_out_log_likelihood:.4f} nats per sample, "
        f"{gain:+.4f} against Gaussian noise."
    )
    if fit.interference_gain:
        console.say(f"Of that, the interference accounts for {fit.interference_gain:+.4f}.")
    if fit.laws:
        console.say(
            "\nThe nearest named laws, as --noise takes them, on the same held-out samples:"
        )
        scores = {str(law): law.held_out_log_likelihood for law in fit.laws.values()}
        rows = [
            [law, f"{score:.4f}", f"{score - fit.held_out_log_likelihood:+.4f}"]
            for law, score in scores.items()
        ]
        console.table(["law", "log-likelihood", "against the model"], rows)


def fit_record(fit: "jaxrx.NoiseFit", traces: "Sequence[jaxrx.Capture]") -> dict[str, Any]:
    """What noise.json says about where its model came from."""
    scores = ("log_likelihood", "held_out_log_likelihood", "gaussian_log_likelihood")
    return {
        "captures": [printable(trace.path.name) for trace in traces if trace.path],
        "band": traces[0].band,
        "sample_rate": traces[0].sample_rate,
        "samples": int(fit.samples),
        "converged": bool(fit.converged),
        "iterations": int(fit.iterations),
        **{name: round(float(getattr(fit, name)), 6) for name in scores},
        "warnings": fit.warnings,
        "laws": {
            name: law.parameters | {"held_out_log_likelihood": law.held_out_log_likelihood}
            for name, law in fit.laws.items()
        },
    }


def save_capture_plot(
    path: Path, capture: "jaxrx.Capture", noise: "jaxrx.NoiseModel | None" = None
) -> None:
    """Write the picture of a capture."""
    from jaxrx.common.plotting import save_figure

    save_figure(jaxrx.plot_capture(capture, noise), path)
