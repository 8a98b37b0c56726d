"""A trained schedule against the best constant damping, by the number of iterations of ep.

The link has 256 tones, 60 sideband nulls, 25 pilots and 5 taps; the noise is paper-iid at 0 dB.
The constant damping, and its number of first iterations on known tones alone, are the best of a
grid on the very frames of the test. Training starts from the default schedule and the true model.
"""

from itertools import product

import jaxrx
from eval import common
from eval.common import BOUND
from eval.study import Study, line_style, new_figure, run

DAMPINGS, STARTS, SNR_DB = (0.7, 0.8, 0.9, 1.0), (0, 1, 2, 3), 0
KINDS = ["best constant damping", "default schedule", "trained schedule"]


def main(study: Study) -> None:
    link, noise = common.pick_link(study, common.sideband_link()), jaxrx.load_noise("paper-iid")
    counts, frames = study.pick(([3, 4, 5, 6, 8, 12], 20_000), quick=([2], 100))
    receivers = {BOUND: jaxrx.make_receiver(BOUND, link, noise)}
    for count in counts:
        default = jaxrx.make_receiver("ep", link, noise, iterations=count)
        grid = {str(each): constant(default, *each) for each in product(DAMPINGS, STARTS)}
        tried = jaxrx.evaluate(link, noise, grid, SNR_DB, frames=frames)
        found = [grid[min(tried, key=lambda point: point.ser).receiver], default]
        if count <= 5:
            training = jaxrx.train(default, noise, SNR_DB, learn="schedule", **common.effort(study))
            study.figure(f"training_{count}", training.plot())
            found.append(training.receiver)
        receivers |= {f"{kind}, {count}": each for kind, each in zip(KINDS, found, strict=False)}
    results = study.evaluate("iterations", link, noise, receivers, SNR_DB, frames=frames)
    report(study, results, counts)


def constant(receiver: jaxrx.TurboReceiver, damping: float, start: int) -> jaxrx.TurboReceiver:
    """One damping throughout, and all tones at full weight after the `start`."""
    steps = range(receiver.iterations)
    settings = {
        "damping": [[damping] for _ in steps],
        "data_weight": [[float(step >= start)] for step in steps],
        "variance_scale": [[1.0] for _ in steps],
    }
    schedule = receiver.schedule.to_dict() | {"channel": settings, "impulses": settings}
    return receiver.with_schedule(jaxrx.Schedule.from_dict(schedule))


def report(study: Study, results: jaxrx.Results, counts: list[int]) -> None:
    def cell(label: str) -> str:
        return common.with_limits(results, label, SNR_DB) if label in results.labels else ""

    rows = [[count, *(cell(f"{kind}, {count}") for kind in KINDS)] for count in counts]
    study.table("iterations", ["iterations", *KINDS], [*rows, ["bound", *[cell(BOUND)] * 3]])
    figure, (axes,) = new_figure()
    for index, kind in enumerate(KINDS):
        ser = [point.ser for point in results if point.receiver.startswith(kind)]
        axes.plot(counts[: len(ser)], ser, **line_style(index), label=kind)
    axes.axhline(results[BOUND, SNR_DB].ser, color="black", linestyle="--", label="bound")
    axes.set(xlabel="iterations", ylabel="SER at 0 dB")
    axes.legend(fontsize=8)
    study.figure("iterations", figure)


if __name__ == "__main__":
    run(main)
