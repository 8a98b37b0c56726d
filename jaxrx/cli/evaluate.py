"""jaxrx evaluate"""

import math
from pathlib import Path

import jaxrx
from jaxrx.cli import console, parts, runs
from jaxrx.cli.halves import check_one_source
from jaxrx.cli.hosts import HostOptions
from jaxrx.cli.options import BasebandOptions, FitOptions, LinkName, NoiseName, Snr
from jaxrx.cli.outputs import check_output
from jaxrx.cli.paths import PathOptions
from jaxrx.cli.runs import RunOptions


def evaluate(
    link: LinkName,
    /,
    *,
    snr: Snr,
    out: Path,
    noise: NoiseName = None,
    capture: runs.Capture = None,
    receivers: runs.Receivers = None,
    iterations: runs.Iterations = None,
    options: RunOptions = RunOptions(),
    path: PathOptions = PathOptions(),
    reading: BasebandOptions = BasebandOptions(),
    fitting: FitOptions = FitOptions(),
    cluster: HostOptions = HostOptions(),
) -> None:
    """Measure the error rates of receivers, all on the same frames.

    Results are saved as they come. If the run is interrupted, the same command resumes it.
    On a link with packets, each packet counts as a frame, and one that is missed as wholly wrong.

    Parameters
    ----------
    out
        The folder for results.csv, the plot and the run's settings.
    """
    check_one_source(noise, capture, reading, fitting)
    with cluster.joined():
        from jaxrx.common.devices import from_first_host

        from_first_host(lambda: check_output(out / "results.csv", [capture]))
        chosen = path.apply(link, parts.load_link(link))
        options.check_for(link, chosen)
        if capture is None:
            source = parts.load_noise_source(noise or "")
            model = runs.model_of(source)
        else:
            source, model = runs.replay_and_model(capture, reading, fitting, chosen, options)
        names = receivers or [jaxrx.make_receiver(None, chosen, model, iterations=iterations).name]
        entrants = runs.labelled_receivers(names, chosen, model, iterations)
        with runs.resumable(out):
            results = jaxrx.evaluate(
                chosen, source, entrants, snr, model=model, out=out, **options.arguments()
            )
        _show(results, chosen.waveform is not None)
        runs.show_end("results.csv, error_rates.png and error_rates.pdf", out, results.complete)


def _show(results: "jaxrx.Results", has_packets: bool) -> None:
    from jaxrx.axes import AXES

    metric = results.metric
    others = [name for name in ("ser", "ber", "fer") if name != metric]
    headings = ["receiver", f"{AXES[results.axis]}, dB", "packets" if has_packets else "frames"]
    headings += [metric.upper(), "95% limits", *map(str.upper, others), "NMSE, dB", "information"]
    rows = [
        [
            point.receiver,
            f"{point.snr_db:g}",
            f"{point.frames:,}" + ("" if point.finished else "+"),
            point.format_rate(metric),
            point.format_limits(metric),
            *map(point.format_rate, others),
            f"{point.nmse_db:.1f}",
            "unknown" if math.isnan(point.information) else f"{point.information:.3f}",
        ]
        for point in results
    ]
    console.say()
    shown = slice(-2 if has_packets else None)  # the last two are not measured on packets
    console.table(headings[shown], [row[shown] for row in rows])
