"""jaxrx inspect"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.options import BasebandOptions
from jaxrx.cli.outputs import check_plot
from jaxrx.cli.report import save_capture_plot

if TYPE_CHECKING:
    from jaxrx.captures import Summary


def inspect(
    capture: Path,
    /,
    *,
    as_json: Annotated[bool, Parameter(name="--json")] = False,
    plot: Path | None = None,
    reading: BasebandOptions = BasebandOptions(),
) -> None:
    """Show how a capture is understood, and its statistics.

    The figures are for the chosen channel as stored, and then without any digital silence. With
    --band, those of the band follow, and the plot shows the band.

    Parameters
    ----------
    capture
        A recording, in any format that jaxrx reads.
    as_json
        Print one JSON object and nothing else.
    plot
        Save the trace, the spectrum and the amplitude tail as PNG, PDF or SVG.
    """
    from jaxrx.captures import summarise
    from jaxrx.common.silence import describe_silence

    check_plot(plot, [capture])
    shown = reading.open(capture) if as_json else reading.read(capture)
    summary, live = summarise(shown), shown.without_silence()
    silence = live is not shown and describe_silence(shown.silence, len(shown))
    if as_json:
        facts = _identity(shown) | _figures(shown, summary)
        if silence:
            facts["notes"] += (f"{silence} of 'without_silence'.",)
            facts["without_silence"] = _figures(live, summarise(live))
        if reading.band is not None:
            shown = jaxrx.to_baseband(shown, reading.band).without_silence()
            facts["baseband"] = {"band": shown.band, **_figures(shown, summarise(shown))}
    else:
        _show(_identity_rows(shown) | _figure_rows(shown, summary))
        if reading.band is not None:
            shown = reading.convert(shown).without_silence()
            _show(_figure_rows(shown, summarise(shown)))
        elif silence:
            console.say(f"  {silence} of these figures:")
            _show(_figure_rows(live, summarise(live)))
    if plot is not None:
        save_capture_plot(plot, shown)
    if as_json:
        console.say(json.dumps(facts, indent=2))
    elif plot is not None:
        console.say(f"Wrote {plot}")


def _identity(capture: "jaxrx.Capture") -> dict[str, Any]:
    names = ("format", "sample_type", "channel", "channels", "notes")
    return {"path": str(capture.path)} | {name: getattr(capture, name) for name in names}


def _figures(capture: "jaxrx.Capture", summary: "Summary") -> dict[str, Any]:
    mean, rate = summary.mean, capture.sample_rate
    return {
        "samples": summary.samples,
        "sample_rate": rate,
        "duration": rate and summary.samples / rate,
        "is_complex": capture.is_complex,
        "mean": [mean.real, mean.imag] if capture.is_complex else mean,
        **{name: getattr(summary, name) for name in ("rms", "peak", "kurtosis", "clipped")},
    }


def _identity_rows(capture: "jaxrx.Capture") -> dict[str, str]:
    rows = {"sample type": capture.sample_type}
    if len(capture.channels) > 1:
        rows["channel"] = capture.channel
    if capture.sample_rate is None:
        return rows | {"sample rate": "unknown; give --sample-rate to use seconds and hertz"}
    return rows | {"duration": f"{len(capture) / capture.sample_rate:.6g} s"}


def _figure_rows(capture: "jaxrx.Capture", summary: "Summary") -> dict[str, str]:
    crest = console.decibels((summary.peak / summary.rms) ** 2)
    return {
        "mean": f"{summary.mean:.4g}",
        "rms": f"{summary.rms:.4g}, about the mean",
        "peak": f"{summary.peak:.4g}, {crest} over the rms",
        "kurtosis": f"{summary.kurtosis:.4g} (Gaussian noise has {2 if capture.is_complex else 3})",
        "clipped": f"{100 * summary.clipped:.2g}%" if summary.clipped else "none",
    }


def _show(rows: dict[str, str]) -> None:
    for name, value in rows.items():
        console.say(f"  {name:<12} {value}")
