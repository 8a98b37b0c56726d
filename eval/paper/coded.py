"""The coded link: BER after one, two and five turbo iterations, with and without the decoder."""

import numpy as np
from matplotlib.figure import Figure

import jaxrx
from eval.common import small_coded_link
from eval.paper.claims import HEADER, as_printed, decibels, lead, snr_at
from eval.study import Study, line_style, new_figure, run

RATE = 1e-4
CURVES = {  # label: the receiver, its turbo iterations, and an SNR just below its waterfall
    "DFT": ("dft", None, 8.5),
    "JCISB-1 as printed": ("jcisb", 1, -3.0),
    "JCISB-1": ("jcisb", 1, -6.0),
    "JCIS-5": ("jcis", 5, -6.0),
    "JCISB-2": ("jcisb", 2, -6.5),
    "JCISB-5": ("jcisb", 5, -7.0),
}
LEADS = [  # the better receiver, the worse one, and what the paper says
    ("JCISB-1 as printed", "DFT", "10 dB"),
    ("JCISB-1", "DFT", ""),
    ("JCISB-5", "JCISB-1 as printed", "4 dB"),
    ("JCISB-5", "JCISB-1", ""),
    ("JCISB-5", "DFT", "14 dB"),
    ("JCISB-5", "JCIS-5", "1 dB"),
]


def main(study: Study) -> None:
    """Follow each receiver up in SNR until it decodes."""
    link = small_coded_link() if study.quick else jaxrx.load_link("paper-coded")
    noise, points = jaxrx.load_noise("paper-iid"), []
    for label in study.pick(list(CURVES), quick=["JCISB-5"]):
        name, rounds, lowest = CURVES[label]
        receiver = {label: jaxrx.make_receiver(name, link, noise, rounds=rounds)}
        if label.endswith("as printed"):
            receiver[label] = as_printed(receiver[label], sweeps=1)
        snr_db = lowest + np.arange(study.pick(80, quick=2)) / 4
        options = {"errors": 4, "max_frames": study.pick(16, quick=2), "stop_below": RATE}
        file = f"coded_{label.lower().replace(' ', '_')}"
        points += study.evaluate(file, link, noise, receiver, snr_db, **options)
    results = jaxrx.Results(tuple(points), "ber")
    study.figure("coded", _draw(results))

    rows = [
        [f"{better} ahead of {worse}", claimed, decibels(lead(results, better, worse, RATE))]
        for better, worse, claimed in LEADS
    ]
    rows.append(["JCISB-5 decodes from", "", decibels(snr_at(results, "JCISB-5", RATE))])
    (point,) = study.evaluate("coded", link, noise, "jcisb", -5, frames=study.pick(34, quick=2))
    rows.append(["JCISB-5 at −5 dB", "", f"{point.bit_errors:,} wrong bits in {point.bits:,}"])
    study.table("coded", HEADER, rows)


def _draw(results: jaxrx.Results) -> Figure:
    """So few codewords give no useful limits, so a point without errors lies on the axis."""
    figure, (axes,) = new_figure(panel=(6.4, 3.4))
    floor = RATE / 10
    for index, label in enumerate(results.labels):
        curve = results.curve(label)
        axes.plot(curve.snr_db, np.maximum(curve.value, floor), label=label, **line_style(index))
    axes.set(xlabel="SNR (dB)", ylabel="bit error rate", yscale="log", ylim=(floor, 1))
    axes.legend(fontsize=8)
    return figure


if __name__ == "__main__":
    run(main)
