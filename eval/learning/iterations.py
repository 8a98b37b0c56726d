"""A trained schedule against the best constant damping, by the number of iterations.

The link has 256 tones, 60 sideband nulls, 25 pilots and 5 taps; the noise is paper-iid at 0 dB.
Training has the true noise model and learns the schedule alone, except for one receiver trained
with every default. The constant damping is the best of a grid on the very frames of the test.
"""

import jaxrx
from eval.learning import common
from eval.study import Study, line_style, new_figure, run

DAMPINGS = (0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
BOUND, SNR_DB = "mfb-bound", 0


def main(study: Study) -> None:
    link, noise = common.pick_link(study, sideband_link()), jaxrx.load_noise("paper-iid")
    counts = study.pick([3, 4, 5, 6, 8, 12], quick=[2])
    plain = {count: jaxrx.make_receiver("ep", link, noise, iterations=count) for count in counts}
    receivers = {} if study.quick else {BOUND: jaxrx.make_receiver(BOUND, link, noise)}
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


def sideband_link() -> jaxrx.Link:
    return jaxrx.Link(
        tones=256,
        cyclic_prefix=4,
        nulls=jaxrx.Placement(60, "sideband"),
        pilots=jaxrx.Placement(25),
        power_delay_profile=[0.2] * 5,
    )


def report(study: Study, results: jaxrx.Results, counts: list[int]) -> None:
    for p in results: print(p.receiver, common.with_limits(results,p.receiver,0))


if __name__ == "__main__":
    run(main)
