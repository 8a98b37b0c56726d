"""The Monte-Carlo loop."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING

from jaxtyping import ArrayLike

from jaxrx.common import devices
from jaxrx.common.checks import check_snr, check_time_limit, check_whole
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike
from jaxrx.common.limits import MAX_BATCH_SAMPLES
from jaxrx.evaluation import saving
from jaxrx.evaluation.entrants import Receivers, label_receivers
from jaxrx.evaluation.interrupts import deferred_interrupt
from jaxrx.evaluation.ledger import Ledger
from jaxrx.evaluation.metrics import RATES, check_metric
from jaxrx.evaluation.progress import Display
from jaxrx.evaluation.results import Results
from jaxrx.evaluation.simulation import Simulation
from jaxrx.evaluation.stopping import StopRule
from jaxrx.evaluation.tally import ReplayBlocks
from jaxrx.link import Link
from jaxrx.noise import Noise
from jaxrx.packets.formats.link import PacketLink
from jaxrx.packets.traffic import Traffic
from jaxrx.receivers import Bound
from jaxrx.storage.results import RunFolder
from jaxrx.storage.settings.description import describe_run
from jaxrx.storage.settings.stored import check_hosts_agree

if TYPE_CHECKING:
    from jaxrx.evaluation.packets import PacketSimulation

_SECONDS_BETWEEN_SAVES = 2.0


def evaluate(
    link: Link | PacketLink,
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
) -> Results:
    """Measure the error rates of receivers, all on the same frames, using every device.

    `receivers` are names or objects, in a sequence or under labels in a mapping. At each SNR the
    `noise` is scaled to it and every receiver by the same factor, so a wrong model stays as wrong.

    A point runs exactly `frames` frames. Otherwise it ends at `errors` wrong frames or after
    `max_frames`, by default about 1e7 bits and a tenth of that in errors, at most 500. A receiver
    skips the higher SNRs once its `metric` (BER on a coded link, else SER) is under `stop_below`.
    The sweep ends early after `time_limit` seconds.

    The folder `out` gets results as they come, and a plot; the same call resumes from it. The
    counts depend on the `seed`, but not on `batch_size`, devices or interruptions.

    On a link with packets, a frame is a packet of `packet_size` bytes at `rate` Mb/s, which the
    receiver must find for itself. A missed one is wholly wrong, and the `metric` is FER.
    """
    deadline = time.monotonic() + check_time_limit(time_limit)
    entrants = label_receivers(receivers, link, noise)
    check_whole("the seed", seed, 2**64 - 1, least=0)
    sent = Traffic.of(link, packet_size, rate)
    if batch_size is not None:
        if isinstance(sent, Traffic):
            raise InputError("packets are received one at a time; leave out the batch size")
        check_whole("the batch size", batch_size, max(MAX_BATCH_SAMPLES // sent.frame_length, 1))
    if stop_below is not None and not 0 < stop_below < 1:
        raise InputError(f"the error rate to stop below must lie between 0 and 1, not {stop_below}")
    ledger = Ledger(
        sent,
        {label: isinstance(receiver, Bound) for label, receiver in entrants.items()},
        check_snr(snr_db),
        StopRule.choose(sent, frames, errors, max_frames),
        check_metric(metric or _usual_metric(sent), RATES),
        stop_below,
        ReplayBlocks(length, sent.frame_length) if (length := noise.recording_length) else None,
    )
    if out is not None:
        entrants = saving.as_begun(entrants, out)
    settings = describe_run(sent, noise, entrants, seed=int(seed), **ledger.settings)
    check_hosts_agree(settings)
    simulation: Simulation | PacketSimulation
    if isinstance(sent, Traffic):
        from jaxrx.evaluation import packets  # slow to import

        simulation = packets.PacketSimulation(sent, noise, entrants, int(seed))
    else:
        simulation = Simulation(sent, noise, entrants, int(seed), batch_size and int(batch_size))
    display = Display(progress and devices.is_first_host(), ledger.metric)
    with nullcontext() if out is None else saving.resumed(ledger, out, settings) as folder:
        if ledger.tallies:
            done = ledger.results().complete
            display.say(f"{out} holds this run, finished" if done else f"resuming the run in {out}")
        with display.running():
            _run(_steps(simulation, ledger, display), ledger, folder, deadline)
    results = ledger.results()
    _warn_of_non_finite_frames(results)
    return results


def _usual_metric(sent: Link | Traffic) -> str:
    return "fer" if isinstance(sent, Traffic) else "ser" if sent.code is None else "ber"


def _steps(
    simulation: "Simulation | PacketSimulation", ledger: Ledger, display: Display
) -> Iterator[bool]:
    """Advance the sweep a step at a time, and yield whether the step finished a point."""
    rule = ledger.rule
    for index, snr_db in enumerate(ledger.snr_db):
        while labels := ledger.waiting(snr_db):
            tallies = [ledger.tally(label, snr_db) for label in labels]
            first = tallies[0].frames.total
            done = index + min(map(rule.progress, tallies))
            display.advance(snr_db, first, done / len(ledger.snr_db))
            wanted = min(map(rule.frames_to_come, tallies))
            for label, scores in simulation.step(labels, snr_db, first, wanted):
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
