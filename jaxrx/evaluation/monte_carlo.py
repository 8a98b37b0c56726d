"""The Monte-Carlo loop."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import nullcontext

from jaxtyping import ArrayLike

from jaxrx.axes import axis_offset_db
from jaxrx.common import devices
from jaxrx.common.checks import check_snr, check_time_limit, check_whole
from jaxrx.common.files import PathLike
from jaxrx.compat.runs_version_2 import OUTLIER_LEVEL
from jaxrx.evaluation import saving
from jaxrx.evaluation.entrants import Receivers, build_receivers, by_label, check_simulated
from jaxrx.evaluation.interrupts import deferred_interrupt
from jaxrx.evaluation.ledger import Ledger
from jaxrx.evaluation.metrics import RATES, check_metric, check_rate
from jaxrx.evaluation.mismatch import with_power_matched
from jaxrx.evaluation.progress import Display
from jaxrx.evaluation.results import Results
from jaxrx.evaluation.stopping import StopRule
from jaxrx.evaluation.tally import ReplayBlocks
from jaxrx.evaluation.workloads import Simulator, workload_of
from jaxrx.link import Link
from jaxrx.noise import Noise
from jaxrx.storage.results import RunFolder
from jaxrx.storage.settings.description import describe_run, watching_code
from jaxrx.storage.settings.stored import check_hosts_agree
from jaxrx.waveforms import Waveform

_SECONDS_BETWEEN_SAVES = 2.0


def evaluate(
    link: Link | Waveform,
    noise: Noise,
    receivers: Receivers,
    snr_db: ArrayLike | Sequence[float],
    *,
    frames: float | None = None,
    errors: float | None = None,
    max_frames: float | None = None,
    stop_below: float | None = None,
    metric: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = False,
    rate: float | None = None,
    packet_size: int | None = None,
    axis: str = "snr",
    model: Noise | None = None,
    match_power: bool | None = None,
) -> Results:
    """Measure the error rates of receivers, all on the same frames, using every device.

    At each SNR the noise is scaled to it, and every receiver by the same factor, so a wrong model
    stays as wrong. The counts depend on the seed, but not on batches, devices or interruptions.
    On a link with packets a frame is a packet, which the receiver must find for itself; a missed
    one is wholly wrong.

    Args:
        link: What is sent, and the channel.
        noise: The noise to simulate, at any level.
        receivers: Names, receivers or functions ``f(samples, link, noise) -> llr``: one, a
            sequence, or a mapping from their labels.
        snr_db: The points, in dB on the `axis`.
        frames: Run exactly so many frames a point, instead of counting errors.
        errors: End a point at so many wrong frames. By default a tenth of `max_frames`, up to 500.
        max_frames: End a point after so many frames in any case. By default about 1e7 bits.
        stop_below: Skip a receiver's higher SNRs once its `metric` is below this.
        metric: "ser", "ber" or "fer". By default FER with packets, BER with a code, or else SER.
        time_limit: Stop after so many seconds, with what has been counted.
        seed: Picks the frames.
        batch_size: The frames that a device receives at once. By default what suits its cache or
            its memory. It is halved whenever memory runs out.
        out: A folder for the results as they come, and a plot. The same call resumes from it.
        progress: Whether to report each point on stderr.
        rate: The packets' rate in Mb/s, on a link that has several.
        packet_size: The bytes in a packet.
        axis: "snr", "background", "geometric" or "ebn0", as `noise_at` defines them.
        model: What names and functions assume, in the units of `noise`. By default the noise
            itself; give one for a replay, or to study a wrong model.
        match_power: What to do with a receiver that was made for noise of another power. True sets
            it for this noise's, False keeps the mismatch, and None keeps it with a warning.

    Returns:
        The counts, rates and 95% limits of each receiver at each SNR.

    Raises:
        InputError: If an argument is wrong; if the axis needs a power that the noise lacks; or if
            `out` holds a run with other settings, or with other code of your own.

    >>> import jaxrx
    >>> results = evaluate(jaxrx.Link(tones=16), jaxrx.load_noise("awgn"), "dft", 0, frames=5000)
    >>> round(results["dft", 0].ber, 2)
    0.16
    """
    deadline = time.monotonic() + check_time_limit(time_limit)
    labelled = by_label(receivers)
    with watching_code(link, noise, model, labelled):
        workload = workload_of(link, packet_size, rate, batch_size)
        check_simulated(noise)
        check_whole("the seed", seed, 2**64 - 1, least=0)
        sent, length = workload.sent, noise.recording_length
        offset_db = axis_offset_db(sent, noise, axis)
        entrants = build_receivers(labelled, workload, noise if model is None else model)
        entrants = with_power_matched(entrants, noise, match_power)
        ledger = Ledger(
            workload,
            {label: receiver.needs_truth for label, receiver in entrants.items()},
            check_snr(snr_db),
            StopRule.choose(sent, frames, errors, max_frames),
            check_metric(metric or workload.metric, RATES),
            None if stop_below is None else check_rate(stop_below),
            ReplayBlocks(length, sent.frame_length) if length else None,
            axis,
        )
        if out is not None:
            entrants = saving.as_begun(entrants, out)
        others = {OUTLIER_LEVEL: any(each.expects_outliers for each in entrants.values())}
        settings = describe_run(sent, noise, entrants, seed=int(seed), **ledger.settings, **others)
        check_hosts_agree(settings)
        simulator = workload.simulator(noise, entrants, int(seed))
        display = Display(progress and devices.is_first_host(), ledger.metric)
        with nullcontext() if out is None else saving.resumed(ledger, out, settings) as folder:
            if ledger.results().complete:
                display.say(f"{out} holds this run, finished")
            elif ledger.tallies:
                display.say(f"resuming the run in {out}")
            with display.running():
                _run(_steps(simulator, ledger, display, offset_db), ledger, folder, deadline)
    results = ledger.results()
    _warn_of_non_finite_frames(results)
    return results


def _steps(
    simulator: Simulator, ledger: Ledger, display: Display, offset_db: float
) -> Iterator[bool]:
    """Advance the run a step at a time, and yield whether the step finished a point."""
    rule = ledger.rule
    for index, snr_db in enumerate(ledger.snr_db):
        while labels := ledger.waiting(snr_db):
            tallies = [ledger.tally(label, snr_db) for label in labels]
            first = tallies[0].frames.total
            done = index + min(map(rule.progress, tallies))
            display.advance(snr_db, first, done / len(ledger.snr_db))
            wanted = min(map(rule.frames_to_come, tallies))
            for label, scores in simulator.step(labels, snr_db + offset_db, first, wanted):
                ledger.add(label, snr_db, scores)
                if rule.is_met(ledger.tally(label, snr_db)):
                    display.report(ledger.point(label, snr_db))
            yield ledger.waiting(snr_db) != labels


def _run(steps: Iterator[bool], ledger: Ledger, folder: RunFolder | None, deadline: float) -> None:
    """Take steps until the end, the deadline or Ctrl-C, saving on the way."""
    next_save, interrupted = 0.0, False
    with deferred_interrupt() as pressed:
        for finished_point in steps:
            now = time.monotonic()
            interrupted, late, save_is_due = devices.on_any_host(
                pressed.is_set(), now >= deadline, finished_point or now >= next_save
            )
            if interrupted or late:
                break
            if save_is_due and folder is not None:
                saving.save(ledger, folder)
                next_save = now + _SECONDS_BETWEEN_SAVES
        if folder is not None:
            saving.save_last(ledger, folder)
    if interrupted or pressed.is_set():
        raise KeyboardInterrupt


def _warn_of_non_finite_frames(results: Results) -> None:
    for label in results.labels:
        if lost := [p for p in results if p.receiver == label and p.non_finite_frames]:
            warnings.warn(
                f"{label} went non-finite on {sum(p.non_finite_frames for p in lost):,} frames, at "
                f"{', '.join(f'{p.snr_db:g}' for p in lost)} dB; they count as wholly wrong",
                RuntimeWarning,
                stacklevel=3,
            )
