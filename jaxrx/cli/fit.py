"""jaxrx fit"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.options import BasebandOptions, FitOptions
from jaxrx.cli.outputs import check_output, check_plot
from jaxrx.cli.parts import load_link
from jaxrx.cli.report import fit_record, save_capture_plot, show_fit
from jaxrx.common.errors import InputError


def fit(
    *captures: Annotated[Path, Parameter(required=True)],
    out: Path,
    link: str | None = None,
    plot: Path | None = None,
    reading: BasebandOptions = BasebandOptions(),
    fitting: FitOptions = FitOptions(),
) -> None:
    """Learn a noise model from recordings of noise.

    It also gives the nearest class A, Bernoulli-Gaussian and α-stable noise, for comparison.

    Parameters
    ----------
    captures
        One or more recordings of the same noise, in the same units and at the same rate.
    out
        Where to write the model, as JSON.
    link
        A link with packets, such as acoustic. The model is for the band that its receiver keeps.
    plot
        Save the first capture's trace, spectrum and tail, with the model's, as PNG, PDF or SVG.
    """
    from jaxrx.captures import summarise

    check_output(out, [*captures, link])
    check_plot(plot, [*captures, out])
    loaded = None if link is None else load_link(link)
    if isinstance(loaded, jaxrx.Link):
        raise InputError(f"{link} sends aligned frames, and has no band of its own; use --band")
    traces, clipped, total = [], 0.0, 0
    for path in captures:
        capture = reading.read(path)
        traces.append(reading.convert(capture, loaded))
        live = summarise(capture.without_silence())
        clipped, total = clipped + live.clipped * live.samples, total + live.samples
    _check_rates(traces)
    found = fitting.fit(traces, clipped / total, laws=True)
    show_fit(found)
    jaxrx.save_noise(out, found.noise, fit=fit_record(found, traces))
    if plot is not None:
        save_capture_plot(plot, traces[0], found.noise)
    console.say(f"Wrote {out}" + (f" and {plot}" if plot else ""))


def _check_rates(traces: "list[jaxrx.Capture]") -> None:
    """An impulse's size and length in samples depend on the rate, so one model has one rate."""
    known = [(trace.sample_rate, trace.path) for trace in traces if trace.sample_rate]
    if known and (low := min(known))[0] * 1.01 < (high := max(known))[0]:
        raise InputError(
            f"{low[1]} gives a band of {console.hertz(low[0])} and {high[1]} one of "
            f"{console.hertz(high[0])}, so they cannot share a model; choose one --band for all"
        )
