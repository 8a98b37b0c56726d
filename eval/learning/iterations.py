"""A trained schedule against the best constant damping, by the number of iterations.

The link has 256 tones, 60 sideband nulls, 25 pilots and 5 taps; the noise is paper-iid at 0 dB.
Training has the true noise model and learns the schedule alone, except at five iterations, where
it has every default. The constant damping is the best of a grid on the very frames of the test.
"""

import jaxrx
from eval import common
from eval.common import BOUND, sideband_link
from eval.study import Study, line_style, new_figure, run

DAMPINGS = (0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
SNR_DB = 0


def main(study: Study) -> None:
    link, noise = common.pick_link(study, sideband_link()), jaxrx.load_noise("paper-iid")
    counts = study.pick([3, 4, 5, 6, 8, 12], quick=[2])
    plain = {count: jaxrx.make_receiver("ep", link, noise, iterations=count) for count in counts}
    receivers = {BOUND: jaxrx.make_receiver(BOUND, link, noise)}
    for count, start in plain.items():
        for damping in DAMPINGS:
            schedule = start.schedule.with_damping(damping)
            receivers[f"{count} damped by {damping}"] = start.with_schedule(schedule)
    for count in study.pick([3, 4, 5], quick=[2]):
        options = common.effort(study) | ({} if count == 5 else {"learn": "schedule"})
        training = jaxrx.train(plain[count], noise, SNR_DB, progress=not study.quick, **options)
        receivers[f"{count} trained"] = training.receiver
        study.figure(f"training_{count}", training.plot())
    frames = study.pick(20_000, quick=100)
    results = study.evaluate("iterations", link, noise, receivers, SNR_DB, frames=frames)
    report(study, results, counts)


def report(study: Study, results: jaxrx.Results, counts: list[int]) -> None:
    def ser(label: str) -> float:
        return results[label, SNR_DB].ser

    def cell(label: str) -> str:
        return common.with_limits(results, label, SNR_DB) if label in results.labels else ""

    best = {n: min(DAMPINGS, key=lambda value: ser(f"{n} damped by {value}")) for n in counts}
    constant = [f"{count} damped by {damping}" for count, damping in best.items()]
    rows = [
        [count, best[count], cell(label), cell(f"{count} trained")]
        for count, label in zip(counts, constant, strict=True)
    ]
    rows.append(["bound", "", "", cell(BOUND)])
    study.table("iterations", ["iterations", "best damping", "its SER", "SER, trained"], rows)

    figure, (axes,) = new_figure()
    trained = [f"{count} trained" for count in counts if f"{count} trained" in results.labels]
    for index, (name, labels) in enumerate(
        {"best constant damping": constant, "trained": trained}.items()
    ):
        axes.plot(counts[: len(labels)], list(map(ser, labels)), **line_style(index), label=name)
    axes.axhline(ser(BOUND), color="black", linestyle="--", label="matched-filter bound")
    axes.set(xlabel="iterations", ylabel="SER at 0 dB", ylim=(0, None))
    axes.legend(fontsize=8)
    study.figure("iterations", figure)


if __name__ == "__main__":
    run(main)
