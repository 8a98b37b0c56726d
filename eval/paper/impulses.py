"""Modelling the impulses, on a known flat channel: the NMSE of their estimate, and the SER."""

from collections.abc import Iterator
from itertools import product

import numpy as np

import jaxrx
from eval.paper.claims import HEADER, decibels, lead, snr_at, span, values
from eval.study import Study, new_figure, run

SNR_DB = np.arange(-15, 16, 3)
MODULATIONS = {"qam4": "4-QAM", "qam16": "16-QAM"}
RECEIVERS = {  # as in the paper, JIS and GI ignore the bursts unless they are marked FB
    "iid": {"DFT": "dft", "GI": "gi", "JIS": "jis"},
    "bursty": {
        "DFT": "dft",
        "GI": "gi-nofb",
        "JIS": "jis-nofb",
        "JIS+FB": "jis",
        "genie": "genie-bound",
    },
}


def main(study: Study) -> None:
    """Measure each modulation in each noise."""
    modulations = study.pick(list(MODULATIONS), quick=["qam4"])
    cases = {case: _measure(study, *case) for case in product(modulations, RECEIVERS)}
    for name, metric in {"nmse": "nmse_db", "ser": "ser"}.items():
        figure, panels = new_figure(len(modulations), 2, panel=(5.6, 3.1))
        for axes, ((modulation, noise), results) in zip(panels, cases.items(), strict=True):
            results.draw(axes, metric)
            axes.get_legend().set(loc="upper left", bbox_to_anchor=(1, 1))
            axes.set_title(f"{MODULATIONS[modulation]}, paper-{noise}")
        study.figure(name, figure)
    columns = [dict(_claims(cases[m, "iid"], cases[m, "bursty"])) for m in modulations]
    rows = ([*claim, *(column[claim] for column in columns)] for claim in columns[0])
    study.table("impulses", [*HEADER[:2], *map(MODULATIONS.get, modulations)], rows)


def _measure(study: Study, modulation: str, kind: str) -> jaxrx.Results:
    link = jaxrx.Link(tones=256, nulls=jaxrx.Placement(60, "random"), modulation=modulation)
    noise, name = jaxrx.load_noise(f"paper-{kind}"), f"impulses_{modulation}_{kind}"
    if study.quick:
        return study.evaluate(name, link, noise, {"GI": RECEIVERS[kind]["GI"]}, SNR_DB, frames=4)
    slow = study.evaluate(f"{name}_sbl", link, noise, {"SBL": "sbl"}, SNR_DB, frames=250)
    fast = study.evaluate(name, link, noise, RECEIVERS[kind], SNR_DB, frames=1000)
    return jaxrx.Results((*slow, *fast))


def _claims(iid: jaxrx.Results, bursty: jaxrx.Results) -> Iterator[tuple[tuple[str, str], str]]:
    def nmse(results: jaxrx.Results, label: str) -> np.ndarray:
        return values(results, label, SNR_DB, "nmse_db")

    gi, sbl, jis = (nmse(iid, label) for label in ("GI", "SBL", "JIS"))
    plain, with_fb = nmse(bursty, "JIS"), nmse(bursty, "JIS+FB")
    yield ("NMSE: GI better than SBL", "0 to 1 dB up to 8 dB, then more"), span(sbl - gi)
    yield ("NMSE: JIS better than both", "5 dB or more"), span(np.minimum(gi, sbl) - jis)
    yield ("NMSE: JIS loses to bursts", "7 dB"), span(plain - jis)
    yield ("NMSE: GI loses to bursts", "5 dB"), span(nmse(bursty, "GI") - gi)
    yield ("NMSE: FB wins back", "6 dB"), span(plain - with_fb)
    yield ("NMSE: JIS+FB still loses", "1 dB"), span(with_fb - jis)
    for results, better, worse, claimed in [
        (iid, "JIS", "SBL", "significantly"),
        (iid, "GI", "SBL", "level in 4-QAM, somewhat in 16-QAM"),
        (bursty, "JIS+FB", "JIS", "significantly"),
        (bursty, "genie", "JIS+FB", "both have a kink"),
    ]:
        claim = (
            f"SER 1e-2, {'independent' if results is iid else 'bursty'}: {better} ahead of {worse}"
        )
        yield (claim, claimed), decibels(lead(results, better, worse, 1e-2))
    loss = snr_at(bursty, "JIS+FB", 1e-3) - snr_at(iid, "JIS", 1e-3)
    yield ("SER 1e-3: JIS+FB loses to bursts", "significantly"), decibels(loss)


if __name__ == "__main__":
    run(main)
