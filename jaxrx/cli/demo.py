"""jaxrx demo"""

import math
import textwrap
from bisect import bisect_left
from functools import partial
from pathlib import Path

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.options import BasebandOptions, FitOptions
from jaxrx.cli.outputs import check_output
from jaxrx.cli.report import fit_record, save_capture_plot, show_fit
from jaxrx.common.errors import InputError

_MODEL, _TABLE, _CAPTURE, _RATES = "noise.json", "results.csv", "capture.png", "error_rates.png"
_SIMULATED, _SIMULATED_SAMPLES = "paper-bursty", 400_000
_LEAST_SAMPLES, _MOST_SAMPLES = 2_000, 4_000_000
_SNR_DB = range(-30, 42, 2)
_FRAMES, _ERRORS = 1500, 200  # a point ends at so many frames, or so many wrong ones
_FEW_FRAMES = 32
_HOPELESS_SER, _TARGET_SER, _LOW_SER = 0.1, 0.01, 0.002


def demo(
    capture: Path | None = None,
    /,
    *,
    out: Path = Path("jaxrx-demo"),
    reading: BasebandOptions = BasebandOptions(),
) -> None:
    """Learn a noise model, and see what a receiver gains from it.

    Three states are fitted to the first half of the noise. The second half is added to OFDM frames
    (the tones of paper-flat, with 16-QAM) for three receivers: the conventional DFT receiver, the
    default one for the learned model, and an oracle whose model is true, or fitted to that half.

    Parameters
    ----------
    capture
        A recording of noise. Without one, the noise is simulated.
    out
        The folder for the model, the results and the plots.
    """
    _check_folder(out, capture)
    if capture is None and reading != BasebandOptions():
        raise InputError("the options for reading a capture need a capture; name one")
    from jaxrx.common.devices import compile_quickly, use_all_cores

    use_all_cores()
    compile_quickly()
    truth = jaxrx.load_noise(_SIMULATED)
    trace = _simulate(truth) if capture is None else _shorten(reading.baseband(capture))
    first, second = trace.span(0, len(trace) // 2), trace.span(len(trace) // 2, None)
    fit = FitOptions(model="markov", states="3").fit([first])
    show_fit(fit)
    oracle = truth if capture is None else jaxrx.fit_noise(second, model="markov", states=3).noise
    results = _compare(jaxrx.NoiseReplay(second[:]), fit.noise, oracle)
    _show(results)
    jaxrx.save_noise(out / _MODEL, fit.noise, fit=fit_record(fit, [first]))
    results.save(out / _TABLE)
    save_capture_plot(out / _CAPTURE, first, fit.noise)
    title = f"simulated {_SIMULATED} noise" if capture is None else capture.name
    results.plot(out / _RATES, title=textwrap.fill(title, 45))
    console.say(f"\nWrote {_MODEL}, {_TABLE}, {_CAPTURE} and {_RATES} to {out}")


def _check_folder(out: Path, capture: Path | None) -> None:
    for name in (_MODEL, _TABLE, _CAPTURE, _RATES):
        check_output(out / name, [capture])
    if (out / "checkpoint.json").exists():
        raise InputError(f"{out} holds the results of jaxrx evaluate; choose another folder")


def _simulate(noise: "jaxrx.NoiseModel") -> "jaxrx.Capture":
    import equinox as eqx
    import jax

    console.say(
        f"No capture was given, so the noise is simulated: {_SIMULATED_SAMPLES:,} samples of "
        f"{_SIMULATED}.\nTo use a recording of your own: jaxrx demo CAPTURE"
    )
    return jaxrx.to_baseband(eqx.filter_jit(noise.sample)(jax.random.key(0), _SIMULATED_SAMPLES))


def _shorten(trace: "jaxrx.Capture") -> "jaxrx.Capture":
    if len(trace) < _LEAST_SAMPLES:
        raise InputError(
            f"{trace.path} gives {len(trace):,} baseband samples, and the demo needs "
            f"{_LEAST_SAMPLES:,}; use a longer recording or a wider --band"
        )
    if len(trace) > _MOST_SAMPLES:
        console.say(f"  The demo uses the first {_MOST_SAMPLES:,}; jaxrx fit uses all.")
    return trace.span(0, _MOST_SAMPLES)


def _compare(
    replay: "jaxrx.NoiseReplay", learned: "jaxrx.NoiseModel", oracle: "jaxrx.NoiseModel"
) -> "jaxrx.Results":
    nulls = jaxrx.load_link("paper-flat").plan.nulls
    link = jaxrx.Link(tones=256, modulation="qam16", nulls=nulls)
    receivers = {
        "dft": jaxrx.make_receiver("dft", link, learned),
        "learned": jaxrx.make_receiver(None, link, learned),
        "oracle": jaxrx.make_receiver(None, link, oracle),
    }
    console.say(
        f"\nTesting on the second half: 256 tones, 60 nulls, 16-QAM, up to {_FRAMES:,} frames a "
        "point."
    )

    evaluate = partial(jaxrx.evaluate, link, replay, match_power=False)

    def is_falling(snr_db: int) -> bool:
        few = jaxrx.evaluate(
            link, replay, {"ours": receivers["learned"]}, [snr_db], frames=_FEW_FRAMES
        )
        return few.points[0].ser < _HOPELESS_SER

    with console.progress() as bars:
        bars.add_task("receiving", total=None)
        # The frames are spent from just before the best curve begins to fall.
        snr_db = _SNR_DB[max(bisect_left(_SNR_DB, True, key=is_falling) - 1, 0) :]
        return evaluate(receivers, snr_db, errors=_ERRORS, max_frames=_FRAMES, stop_below=_LOW_SER)


def _show(results: "jaxrx.Results") -> None:
    needed = {label: results.snr_at(label, _TARGET_SER) for label in results.labels}

    def decibels(value: float) -> str:
        return "out of range" if math.isnan(value) else f"{value:.1f} dB"

    rows = [[label, decibels(snr), decibels(needed["dft"] - snr)] for label, snr in needed.items()]
    console.table(["receiver", f"SNR for SER {_TARGET_SER:g}", "gain over dft"], rows)
