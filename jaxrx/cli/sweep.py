"""jaxrx sweep"""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console, parts, runs
from jaxrx.cli.halves import check_one_source
from jaxrx.cli.hosts import HostOptions
from jaxrx.cli.options import BasebandOptions, FitOptions, LinkName, NoiseName, Snr
from jaxrx.cli.outputs import check_output
from jaxrx.cli.runs import RunOptions
from jaxrx.common.errors import InputError
from jaxrx.common.parameters import parse_number


def sweep(
    link: LinkName,
    /,
    *,
    vary: Annotated[list[str], Parameter(consume_multiple=1)],
    snr: Snr,
    out: Path,
    target: float | None = None,
    noise: NoiseName = None,
    capture: runs.Capture = None,
    receivers: runs.Receivers = None,
    iterations: runs.Iterations = None,
    options: RunOptions = RunOptions(),
    reading: BasebandOptions = BasebandOptions(),
    fitting: FitOptions = FitOptions(),
    cluster: HostOptions = HostOptions(),
) -> None:
    """Measure error rates over a parameter of the noise, link or receiver, and the SNR.

    It gives one table and one plot. The same command resumes it, also with values added.

    Parameters
    ----------
    vary
        A parameter and its values, such as noise.alpha=1.2,1.5,1.8 or link.nulls=0,30,60 or
        receiver.iterations=2,4,8. With several, every combination is run.
    out
        The folder for sweep.csv, the plot and each setting's run.
    target
        An error rate. The SNR that each receiver needs for it is reported, with its limits.
    """
    check_one_source(noise, capture, reading, fitting)
    values = _values(vary)
    with cluster.joined():
        from jaxrx.common.devices import from_first_host
        from jaxrx.evaluation.sweeps.variation import by_part, vary_link, vary_noise

        from_first_host(lambda: check_output(out / "sweep.csv", [capture]))
        first, links = (
            by_part({name: each[0] for name, each in values.items()}),
            parts.variable(link),
        )
        chosen = vary_link(links, first["link"])
        options.check_for(link, chosen)
        model: jaxrx.NoiseModel | None
        if capture is None:
            noises = parts.variable(noise or "")
            source = vary_noise(noises, first["noise"])
            level = runs.model_of(source) if not first["noise"] else source
            model = None if level is source else level
        else:
            noises, level = runs.replay_and_model(capture, reading, fitting, chosen, options)
            model = level
        entrants = runs.labelled_receivers(receivers or ["ep"], chosen, level, iterations)
        arguments = {"vary": values, "target": target, "model": model, **options.arguments()}
        with runs.resumable(out):
            found = jaxrx.sweep(links, noises, entrants, snr, out=out, **arguments)
        _show(found)
        tables = "sweep.csv" if target is None else "sweep.csv, snr_needed.csv"
        runs.show_end(f"{tables}, sweep.png and sweep.pdf", out, found.complete)


def _values(words: list[str]) -> dict[str, list[Any]]:
    """Values follow their NAME=, after commas or spaces.

    >>> _values(["noise.alpha=1.2,1.5", "2", "link.modulation=qam4", "qam16"])
    {'noise.alpha': [1.2, 1.5, 2], 'link.modulation': ['qam4', 'qam16']}
    """
    values: dict[str, list[Any]] = {}
    for word in words:
        name, equals, texts = word.rpartition("=")
        if equals and (name := name.strip().replace("-", "_")) in values:
            raise InputError(f"--vary names {name} twice; give all its values at once")
        if not (equals or values):
            raise InputError(f"--vary takes NAME=VALUES, as in noise.alpha=1.2,1.5, and not {word}")
        column = values.setdefault(name, []) if equals else list(values.values())[-1]
        column += [_value(text.strip()) for text in texts.split(",") if text.strip()]
    if empty := [name for name, column in values.items() if not column]:
        raise InputError(f"--vary gives {empty[0]} no values")
    return values


def _value(text: str) -> float | str:
    with suppress(InputError):
        return parse_number(text, "a value")
    return text


def _show(found: "jaxrx.SweepResults") -> None:
    from jaxrx.axes import AXES

    first = next(iter(found.results.values()))
    metric, axis, names = first.metric, f"{AXES[first.axis]}, dB", [*found.parameters, "receiver"]
    rows = [
        [
            *map(str, setting),
            point.receiver,
            f"{point.snr_db:g}",
            f"{point.frames:,}" + ("" if point.finished else "+"),
            point.format_rate(metric),
            point.format_limits(metric),
        ]
        for setting, results in found.results.items()
        for point in results
    ]
    console.say()
    console.table([*names, axis, "frames", metric.upper(), "95% limits"], rows)
    if found.target is not None:
        console.say(f"\nNeeded for a {metric.upper()} of {found.target:g}:")
        rows = [[*(str(row[name]) for name in names), *_needed(row)] for row in found.snr_needed()]
        console.table([*names, axis, "95% limits"], rows)


def _needed(row: dict[str, Any]) -> tuple[str, str]:
    snr, low, high = row["snr_db"], row["snr_low"], row["snr_high"]
    ends = [
        f"{word} {end:.2f}" for word, end in (("over", low), ("under", high)) if math.isfinite(end)
    ]
    limits = f"{low:.2f} to {high:.2f}" if len(ends) == 2 else "".join(ends)
    return "not spanned" if math.isnan(snr) else f"{snr:.2f}", limits
