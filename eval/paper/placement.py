"""Where to put 60 nulls and 25 pilots: the SER of JCI and JCIS, and the tones' coherence."""

import jaxrx
from eval.paper.claims import decibels, snr_at
from eval.study import Study, new_figure, run

SNR_DB = range(-10, 26, 5)
PLANS = [  # of the nulls and the pilots, and what the paper says
    ("sideband", "uniform", "the worst"),
    ("sideband", "random", "a modest gain"),
    ("random", "uniform", "a dramatic gain, most for JCI"),
    ("random", "random", ""),
]


def main(study: Study) -> None:
    """Measure both receivers under each plan."""
    noise, rows = jaxrx.load_noise("paper-iid"), []
    names, frames = study.pick((["jci", "jcis"], 2000), quick=(["jci"], 4))
    figure, panels = new_figure(1, len(names), panel=(4.4, 3.6), sharey=True)
    for nulls, pilots, claimed in study.pick(PLANS, quick=PLANS[:1]):
        link = jaxrx.Link(
            tones=256,
            cyclic_prefix=4,
            nulls=jaxrx.Placement(60, nulls),
            pilots=jaxrx.Placement(25, pilots),
            power_delay_profile=[0.2] * 5,
        )
        plan = [
            f"{rule} ({jaxrx.coherence(bins, link.tones):.2f})"
            for rule, bins in ((nulls, link.plan.nulls), (pilots, link.plan.pilots))
        ]
        labels = {f"{name}: nulls {plan[0]}, pilots {plan[1]}": name for name in names}
        file = f"placement_{nulls}_{pilots}"
        results = study.evaluate(file, link, noise, labels, SNR_DB, frames=frames, stop_below=1e-3)
        for axes, label in zip(panels, labels, strict=True):
            results.draw(axes, labels=[label])
        rows.append([*plan, claimed, *(decibels(snr_at(results, label, 1e-2)) for label in labels)])
    study.figure("placement", figure)
    needs = (f"`{name}` at SER 1e-2" for name in names)
    study.table("placement", ["nulls (coherence)", "pilots (coherence)", "paper", *needs], rows)


if __name__ == "__main__":
    run(main)
