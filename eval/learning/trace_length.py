"""What EM on a quiet trace, and blind EM, lose against the oracle, by the amount of data.

The link is paper-plc, at −5 dB, and every receiver is ep. The limits come from repeats with other
traces and frames.
"""

import numpy as np

import jaxrx
from eval import common
from eval.study import Study, line_style, new_figure, run

SNR_DB = [-10, -5, 0]


def main(study: Study) -> None:
    link, rows = common.pick_link(study, jaxrx.load_link("paper-plc")), []
    lengths = study.pick([300, 1000, 3000, 10_000, 100_000], quick=[1000])
    pools = study.pick([4, 20, 100], quick=[])
    labels = [f"EM, {n:,} samples" for n in lengths] + [f"blind EM, {n} symbols" for n in pools]
    samples = np.array([*lengths, *(pool * link.tones for pool in pools)])
    figure, (axes,) = new_figure(panel=(5.2, 3.6))
    for index, name in enumerate(common.noise_names(study)):
        noise, losses = jaxrx.load_noise(name), []
        oracle = common.ep(study, link, noise)
        for seed in range(study.pick(8, quick=2)):
            fitted = [oracle.with_noise(common.fit_quiet_trace(noise, n, seed)) for n in lengths]
            blind = [jaxrx.BlindReceiver(link, oracle, pool=pool) for pool in pools]
            receivers = dict(zip(labels, fitted + blind, strict=True)) | {common.ORACLE: oracle}
            snr_db, frames = study.pick((SNR_DB, 400), quick=([-15, -10], 100))
            results = jaxrx.evaluate(link, noise, receivers, snr_db, frames=frames, seed=seed)
            losses.append([common.loss_db(results, label)[1] for label in labels])
        rows.append(common.plus_minus(losses))
        mean, margin = common.mean_and_margin(losses)
        quiet = np.arange(len(labels)) < len(lengths)
        for part, kind, line in ((quiet, "quiet trace", "-"), (~quiet, "blind", ":")):
            style = line_style(index) | {"linestyle": line, "label": f"{kind}, {name}"}
            axes.errorbar(samples[part], mean[part], margin[part], capsize=2, **style)
    header = ["loss at −5 dB, in dB", *common.noise_names(study)]
    study.table("trace_length", header, zip(labels, *rows, strict=True))
    axes.set(xscale="log", xlabel="samples to learn from", ylabel="loss against the oracle, dB")
    axes.legend(fontsize=8)
    study.figure("trace_length", figure)


if __name__ == "__main__":
    run(main)
