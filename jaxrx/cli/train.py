"""jaxrx train"""

import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.halves import check_one_source, fit_sensors, read_halves, replay_of
from jaxrx.cli.hosts import HostOptions
from jaxrx.cli.kinds import PacketSize, Rate, for_packets
from jaxrx.cli.options import (
    Axis,
    BasebandOptions,
    FitOptions,
    LinkName,
    NoiseName,
    Snr,
)
from jaxrx.cli.outputs import check_output, check_plot
from jaxrx.cli.parts import is_receiver_file, load_link, load_noise, pick_receiver
from jaxrx.cli.paths import PathOptions
from jaxrx.cli.report import show_noise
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
    axis: Axis = "snr",
    plot: Path | None = None,
    save_link: Path | None = None,
    learn: Annotated[list[str] | None, Parameter(consume_multiple=1), _DESCENT] = None,
    loss: Annotated[Literal["symbols", "coded-bits", "bits"] | None, _DESCENT] = None,
    steps: Annotated[int | None, _DESCENT] = None,
    batch_size: Annotated[int | None, _DESCENT] = None,
    learning_rate: Annotated[float | None, _DESCENT] = None,
    seed: Annotated[int | None, _DESCENT] = None,
    path: PathOptions = PathOptions(),
    reading: BasebandOptions = BasebandOptions(),
    fitting: FitOptions = FitOptions(),
    cluster: HostOptions = HostOptions(),
) -> None:
    """Tune a receiver, and if asked the constellation and pilots, by gradient descent.

    Over the SNRs together, the result is never worse on held-out noise than its start. If the run
    is interrupted, the same command resumes it.

    Parameters
    ----------
    out
        Where to write the receiver, as JSON.
    capture
        A recording of noise. Training uses its first half, and leaves the second to evaluate.
    receiver
        A name, such as ep or jcis; a receiver.json to improve; or FILE.py:NAME. By default the most
        accurate.
    iterations
        The total of message-passing iterations that the receiver may take.
    initial
        A noise.json or a preset to start from, scaled to the noise's power. By default the model
        of --noise, or the one that EM fits to --capture.
    plot
        Where to draw the learning curve and the schedule. By default beside the receiver.
    save_link
        Where to write a link whose constellation or pilots were learned. By default beside the
        receiver.
    learn
        Any of variances, probabilities, transition and interference, or noise for those; and
        damping, data_weight and variance_scale, or schedule for those; and the weights of your own
        receiver. By default all of these. Also channel, for its Doppler spread and profile; and of
        the transmitter, points or levels, and pilot_values and pilot_power, or pilots for both.
    loss
        The cross-entropy of the symbols, by default, or of the coded-bits, before any decoder; or
        of the bits after it.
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
    given: dict[str, Any] = {"learn": learn, "loss": loss, "steps": steps, "batch_size": batch_size}
    given |= {
        "learning_rate": learning_rate,
        "seed": seed,
        "rate": rate,
        "packet_size": packet_size,
    }
    given |= {"axis": None if axis == "snr" else axis}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with cluster.joined(compiles_quickly=True):
        from jaxrx.common.devices import from_first_host, is_first_host

        outputs = _Outputs.beside(out, plot, save_link, learn or [])
        from_first_host(lambda: outputs.check([link, noise, capture, receiver, initial]))
        named = load_link(link)
        chosen = path.apply(link, named)
        if chosen.waveform is None:
            for_packets(link, rate=rate, packet_size=packet_size)
        source, model = _noise(noise, capture, initial, reading, fitting, chosen)
        start = pick_receiver(receiver, chosen, model, iterations)
        like = link if link.lower().endswith(".toml") else None
        outputs.rehearse(start, named, like)
        checkpoint = outputs.checkpoint
        try:
            training = jaxrx.train(
                start, source, snr, link=chosen, checkpoint=checkpoint, progress=True, **options
            )
        except KeyboardInterrupt:
            if is_first_host() and checkpoint.exists():
                console.say(f"\nThe run so far is in {checkpoint}; repeat the command to go on.")
            raise
        _show(training)
        record = {"noise": noise or str(capture), **options, **_outcome(training)}
        from_first_host(lambda: outputs.write(training, record, named, like))
        console.say(f"\nWrote {out} and {outputs.plot}")
        if outputs.link:
            console.say(f"Wrote {outputs.link}: the learned link, which that receiver is for")


class _Outputs(NamedTuple):
    """The files that a run writes. There is a `link` only if the transmitter is learned."""

    receiver: Path
    plot: Path
    checkpoint: Path
    link: Path | None

    @classmethod
    def beside(
        cls, out: Path, plot: Path | None, link: Path | None, learn: list[str]
    ) -> "_Outputs":
        from jaxrx.training.choices import TRANSMITTER

        def named(ending: str) -> Path:
            return out.parent / f"{out.stem}.{ending}"

        if not {*TRANSMITTER, "pilots"}.isdisjoint(learn):
            link = link or named("link.toml")
        elif link is not None:
            raise InputError(
                "--save-link is for a link that is learned; add --learn points or pilots"
            )
        return cls(out, plot or named("training.png"), named("checkpoint.json"), link)

    def check(self, inputs: list[Any]) -> None:
        check_output(self.receiver, inputs)
        check_plot(self.plot, [*inputs, self.receiver])
        check_output(self.checkpoint, inputs)
        if self.link:
            check_output(self.link, [*inputs, self.receiver, self.plot])

    def rehearse(self, start: Any, link: Any, like: str | None) -> None:
        """Refuse now what could not be saved at the end."""
        with tempfile.TemporaryDirectory() as folder:
            if not (start.needs_truth or start.learns_noise):  # `train` says why it refuses those
                jaxrx.save_receiver(Path(folder, "receiver.json"), start)
            if self.link and link.waveform is None:
                jaxrx.save_link(Path(folder, "link.toml"), link, like=like)

    def write(
        self, training: "jaxrx.Training", record: dict[str, Any], link: Any, like: str | None
    ) -> None:
        """The `link` is the one that was named, without a room or sensors that options added."""
        from jaxrx.training.choices import sending_as

        if self.link:
            jaxrx.save_link(self.link, sending_as(link, training.link), like=like)
        jaxrx.save_receiver(self.receiver, training.receiver, training=record)
        training.plot(self.plot)
        self.checkpoint.unlink(missing_ok=True)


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
    cut = training_length(len(first[0]), link.frame.frame_length)
    replay = replay_of(first)
    console.say(
        f"  Of the first half, {cut:,} samples are for learning and {len(first[0]) - cut:,} for "
        "validation. The second half is left for jaxrx evaluate."
    )
    if shape is not None:
        return replay, shape.with_power(replay.power)
    return replay, fit_sensors([trace.span(0, cut) for trace in first], fitting)


def _show(training: "jaxrx.Training") -> None:
    from jaxrx.axes import AXES
    from jaxrx.training.losses import iterates

    receiver = training.receiver
    subject = receiver.name
    if iterates(receiver):
        subject += f" with {console.count(receiver.iterations, 'iteration')}"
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
        [f"{AXES[training.axis]}, dB", f"{rate} before", f"{rate} after"],
        [[f"{snr:g}", f"{before:.2e}", f"{after:.2e}"] for snr, before, after in rows],
    )
    if iterates(receiver) and not receiver.noise.sensors:
        console.say(
            "\nIts noise model, which serves this receiver and need not describe the noise:"
        )
        show_noise(receiver.first_model)


def _outcome(training: "jaxrx.Training") -> dict[str, Any]:
    return {
        "snr_db": list(training.snr_db),
        "steps": len(training.training_loss),
        "skipped": training.skipped,
        "best_step": training.best_step,
        "relative_loss": round(float(training.validation_loss[training.best]), 4),
    }
