"""The comparison of schemes: SER on the uncoded powerline link, in independent impulses."""

from collections.abc import Iterator

import numpy as np

import jaxrx
from eval.benchmarks.timing import frames_of
from eval.paper.claims import HEADER, as_printed, decibels, lead, span, values
from eval.study import Study, new_figure, run

NAMES = ["dft", "blanking", "clipping", "pp", "gi", "jci", "jcis", "mfb-bound"]
SNR_DB = np.array([-12.5, *range(-10, 36, 5)])
TABULATED = np.arange(-10, 21, 5)
LEADS = [  # the better receiver, the worse one, and what the paper says
    ("jcis", "dft", "15 dB"),
    ("jcis", "pp", "15 dB at high SNR"),
    ("jcis", "sbl", "13 dB"),
    ("jcis", "gi", "13 dB"),
    ("jcis", "jci", "3 dB"),
    ("gi", "sbl", "2 dB"),
]


def main(study: Study) -> None:
    """Measure every receiver on the same frames; the slow ones on the first of them."""
    link, noise = jaxrx.load_link("paper-plc"), jaxrx.load_noise("paper-iid")
    names = study.pick(NAMES, quick=["jcis", "mfb-bound"])
    few, many = study.pick((800, 6000), quick=(8, 8))
    slow = {"jcis as printed": as_printed(jaxrx.make_receiver("jcis", link, noise), sweeps=5)}
    slow |= study.pick({"sbl": "sbl"}, quick={})
    first = study.evaluate("schemes", link, noise, names, SNR_DB, frames=many, stop_below=3e-4)
    second = study.evaluate("schemes_slow", link, noise, slow, TABULATED, frames=few)
    results = jaxrx.Results((*first, *second))

    figure, (axes,) = new_figure(panel=(5.6, 4.2))
    results.draw(axes)
    study.figure("schemes", figure)
    rates = (
        [label, *(f"{ser:.2e}" for ser in values(results, label, TABULATED, "ser"))]
        for label in results.labels
    )
    study.table("schemes_ser", ["SER at", *(f"{snr} dB" for snr in TABULATED)], rates)
    rows = [*_claims(results), _sbl_channels(link, noise, study.pick(400, quick=2))]
    study.table("schemes", HEADER, rows)


def _claims(results: jaxrx.Results) -> Iterator[list[str]]:
    for better, worse, claimed in LEADS:
        leads = (decibels(lead(results, better, worse, rate)) for rate in (1e-2, 1e-3))
        yield [f"`{better}` ahead of `{worse}`, at SER 1e-2 and 1e-3", claimed, ", ".join(leads)]
    rates = values(results, "jcis", TABULATED, "ser")
    bound = [results.snr_at("mfb-bound", rate) if rate > 0 else np.nan for rate in rates]
    yield ["`jcis` behind the bound, from −10 to 20 dB", "under 1 dB", span(TABULATED - bound)]
    for rival in ("gi", "sbl"):
        crossing = _overtaken_at(results, "pp", rival)
        yield [f"`pp` ahead of `{rival}` up to an SNR of", "3 dB", decibels(crossing)]


def _overtaken_at(results: jaxrx.Results, label: str, rival: str) -> float:
    """The SNR at which the rival first has the lower SER."""
    ratio = np.log(values(results, label, SNR_DB, "ser") / values(results, rival, SNR_DB, "ser"))
    for at in np.flatnonzero((ratio[:-1] <= 0) & (ratio[1:] > 0)):
        return float(np.interp(0, ratio[at : at + 2], SNR_DB[at : at + 2]))
    return np.nan


def _sbl_channels(link: jaxrx.Link, noise: jaxrx.NoiseModel, count: int) -> list[str]:
    """What SBL loses if, as in the paper, the channel comes from pilots with the impulses in."""
    frames, noise = frames_of(link, noise, 5, count), noise.with_power(link.noise_power(5))
    dft, sbl = (jaxrx.make_receiver(name, link, noise)(frames.samples) for name in ("dft", "sbl"))
    cleaned = np.fft.fft(link.remove_prefix(frames.samples) - sbl.impulses, norm="ortho")
    equalised = (cleaned / np.asarray(dft.channel))[..., link.plan.data, None]
    nearest = abs(equalised - link.constellation.points).argmin(axis=-1)
    rates = (f"{np.mean(labels != frames.labels):.1e}" for labels in (nearest, sbl.labels))
    return ["SER of `sbl` at 5 dB, channel from raw and from cleaned pilots", "", ", ".join(rates)]


if __name__ == "__main__":
    run(main)
