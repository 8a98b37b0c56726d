"""The CPU time of ep with six levels of interference, over that of the same model without."""

import time
from functools import partial

import numpy as np

import jaxrx
from eval import common
from eval.benchmarks.timing import Call, frames_of, receiving
from eval.beyond import coded_recordings
from eval.study import Study, run

SNR_DB, SYMBOLS = 0, 256


def main(study: Study) -> None:
    links = {"paper-flat, 16-QAM": common.pick_link(study, common.flat_link())}
    if not study.quick:
        links["paper-plc"] = jaxrx.load_link("paper-plc")
        links |= {f"coded, {kind}": link for kind, link in coded_recordings.links(study).items()}
    plain, moves = jaxrx.load_noise("paper-iid"), np.full((6, 6), 1e-4)
    moves[:, 0] = 1 - 5e-4  # so rare that both models decode the same frames as soon
    layered = plain.with_interference(jaxrx.Interference([0, 3, 30, 300, 3e3, 3e4], moves))
    rows = []
    for name, link in links.items():
        samples = frames_of(link, plain, SNR_DB, SYMBOLS // link.symbols_per_frame).samples
        build = partial(jaxrx.make_receiver, "ep", link)
        iterations = study.pick(None if link.code else 8, quick=2)
        snr_db = SNR_DB + 10 * np.log10(np.array([1, plain.power / layered.power]))
        calls = [
            receiving(build(model, iterations=iterations), samples, snr)
            for model, snr in zip((plain, layered), snr_db, strict=True)
        ]
        one, two = np.min([[cpu_seconds(call) for call in calls] for _ in range(8)], axis=0)
        rows.append(
            [name, f"{1e6 * one / SYMBOLS:.0f}", f"{1e6 * two / SYMBOLS:.0f}", f"{two / one:.1f}"]
        )
    study.table(
        "interference_speed",
        ["link", "impulses only, µs a symbol", "with interference", "ratio"],
        rows,
    )


def cpu_seconds(call: Call) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


if __name__ == "__main__":
    run(main)
