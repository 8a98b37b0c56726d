"""jaxrx train"""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.halves import check_one_source, read_halves
from jaxrx.cli.hosts import HostOptions
from jaxrx.cli.kinds import PacketSize, Rate, for_packets
from jaxrx.cli.options import (
    BasebandOptions,
    FitOptions,
    LinkName,
    NoiseName,
    Snr,
)
from jaxrx.cli.outputs import check_output, check_plot
from jaxrx.cli.parts import is_receiver_file, load_link, load_noise, pick_receiver
from jaxrx.cli.report import show_fit, show_noise
from jaxrx.common.errors import InputError

_DESCENT = Parameter(group="Gradient descent")


def train(
    link: LinkName,
    /,
    *,
    snr: Snr,
    out: Path,
    noise: NoiseName = None,
    capture: Path | None = None,
    receiver: str | None = None,
    iterations: int | None = None,
    rate: Rate = None,
    packet_size: PacketSize = None,
    initial: str | None = None,
    plot: Path | None = None,
    learn: Annotated[list[str] | None, Parameter(consume_multiple=1), _DESCENT] = None,
    loss: Annotated[Literal["symbols", "bits"] | None, _DESCENT] = None,
    steps: Annotated[int | None, _DESCENT] = None,
    batch_size: Annotated[int | None, _DESCENT] = None,
    learning_rate: Annotated[float | None, _DESCENT] = None,
    seed: Annotated[int | None, _DESCENT] = None,
    reading: BasebandOptions = BasebandOptions(),
    fitting: FitOptions = FitOptions(),
    cluster: HostOptions = HostOptions(),
) -> None:
    """Tune a receiver by gradient descent through its iterations.

    Over the SNRs together, the result is never worse on held-out noise than its start. If the run
    is interrupted, the same command resumes it.

    Parameters
    ----------
    out
        Where to write the receiver, as JSON.
    capture
        A recording of noise. Training uses its first half, and leaves the second to evaluate.
    receiver
        A name, such as ep or jcis, or a receiver.json to improve. By default the most accurate.
    iterations
        The total of message-passing iterations that the receiver may take.
    initial
        A noise.json or a preset to start from, scaled to the noise's power. By default the model
        of --noise, or the one that EM fits to --capture.
    plot
        Where to draw the learning curve and the schedule. By default beside the receiver.
    learn
        Any of variances, probabilities, transition and interference, or noise for those; and
        damping, data_weight and variance_scale, or schedule for those. By default all.
    loss
        The cross-entropy of the symbols, by default, or of the bits after any decoder.
    steps
        The number of steps, by default 200.
    batch_size
        Frames in a step. By default, as many as hold 32,768 tones.
    learning_rate
        The size of the first steps, in logarithms and logits. By default 0.1.
    seed
        Picks the frames.
    """
    check_one_source(noise, capture, reading, fitting)
    if initial is not None and (is_receiver_file(receiver) or fitting != FitOptions()):
        raise InputError(
            "--initial takes the place of a fitted model or a stored receiver's; give one of them"
        )
    plot = plot or out.parent / f"{out.stem}.training.png"
    checkpoint = out.parent / f"{out.stem}.checkpoint.json"
    given: dict[str, Any] = {"learn": learn, "loss": loss, "steps": steps, "batch_size": batch_size}
    given |= {
        "learning_rate": learning_rate,
        "seed": seed,
        "rate": rate,
        "packet_size": packet_size,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with cluster.joined():
        from jaxrx.common.devices import from_first_host, is_first_host

        inputs = [link, noise, capture, receiver, initial]
        from_first_host(lambda: _check_outputs(out, plot, checkpoint, inputs))
        chosen = load_link(link)
        if isinstance(chosen, jaxrx.Link):
            for_packets(link, rate=rate, packet_size=packet_size)
        source, model = _noise(noise, capture, initial, reading, fitting, chosen)
        start = pick_receiver(receiver, chosen, model, iterations)
        try:
            training = jaxrx.train(
                start, source, snr, checkpoint=checkpoint, progress=True, **options
            )
        except KeyboardInterrupt:
            if is_first_host() and checkpoint.exists():
                console.say(f"\nThe run so far is in {checkpoint}; repeat the command to go on.")
            raise
        _show(training)
        record = {"noise": noise or str(capture), **options, **_outcome(training)}
        from_first_host(lambda: _write(training, record, out, plot, checkpoint))
        console.say(f"\nWrote {out} and {plot}")


def _check_outputs(out: Path, plot: Path, checkpoint: Path, inputs: list[Any]) -> None:
    check_output(out, inputs)
    check_plot(plot, [*inputs, out])
    check_output(checkpoint, inputs)


def _noise(
    name: str | None,
    capture: Path | None,
    initial: str | None,
    reading: BasebandOptions,
    fitting: FitOptions,
    link: "jaxrx.Link | jaxrx.Waveform",
) -> "tuple[jaxrx.Noise, jaxrx.NoiseModel]":
    """The noise to train in, and the model to start from."""
    from jaxrx.training.inputs import training_length

    shape = None if initial is None else load_noise(initial)
    if capture is None:
        model = load_noise(name or "")
        return model, model if shape is None else shape.with_power(model.power)
    first, _ = read_halves(capture, reading, link)
    cut = training_length(len(first), link.frame.frame_length)
    replay = jaxrx.NoiseReplay(first[:])
    console.say(
        f"  Of the first half, {cut:,} samples are for learning and {len(first) - cut:,} for "
        "validation. The second half is left for jaxrx evaluate."
    )
    if shape is not None:
        return replay, shape.with_power(replay.power)
    fit = fitting.fit([first.span(0, cut)])
    show_fit(fit)
    return replay, fit.noise


def _show(training: "jaxrx.Training") -> None:
    receiver = training.receiver
    subject = f"{receiver.name} with {console.count(receiver.iterations, 'iteration')}"
    if training.skipped:
        console.say(f"\nSkipped {console.count(training.skipped, 'step')} as not finite.")
    if training.best_step == 0:
        console.say(f"\nNo step improved {subject} on the held-out frames; it is kept as it was.")
    else:
        share = training.validation_loss[training.best]
        console.say(
            f"\nKept {subject} from step {training.best_step}: "
            f"its held-out loss is {share:.3f} of the start's."
        )
    rate = "SER" if receiver.link.code is None else "BER"
    rows = zip(training.snr_db, *training.error_rates[[0, training.best]], strict=True)
    console.table(
        ["SNR, dB", f"{rate} before", f"{rate} after"],
        [[f"{snr:g}", f"{before:.2e}", f"{after:.2e}"] for snr, before, after in rows],
    )
    console.say("\nIts noise model, which serves this receiver and need not describe the noise:")
    show_noise(receiver.noise)


def _outcome(training: "jaxrx.Training") -> dict[str, Any]:
    return {
        "snr_db": list(training.snr_db),
        "steps": len(training.training_loss),
        "skipped": training.skipped,
        "best_step": training.best_step,
        "relative_loss": round(float(training.validation_loss[training.best]), 4),
    }


def _write(
    training: "jaxrx.Training", record: dict[str, Any], out: Path, plot: Path, checkpoint: Path
) -> None:
    jaxrx.save_receiver(out, training.receiver, training=record)
    training.plot(plot)
    checkpoint.unlink(missing_ok=True)
