"""Frames that a coded link loses in each recording's second half, with the first half's model.

Both links have 256 tones, 16-QAM and 3,136-bit LDPC of rate 1/2. One has paper-flat's nulls and a
known channel, and the other paper-plc's tones and fading. A baseline has the fit without
interference. In the known channel, dft-adaptive has the better of two reaches on the test half.
"""

from dataclasses import replace

import numpy as np

import jaxrx
from eval import common, recordings
from eval.study import Study, run

TARGET_FER = 0.02
SNR_DB = [40, 30, 24, 18, 12, *range(9, -25, -3)]
DEFAULT, IMPULSES_ONLY, ADAPTIVE = "default", "ep, impulses only", "dft-adaptive"
BASELINES = ["dft", "pp", ADAPTIVE]


def main(study: Study) -> None:
    fits = [(name, both_models(first), second) for name, first, second in recordings.halves(study)]
    for kind, link in links(study).items():
        everything = {}
        for name, models, second in fits:
            replay, points = jaxrx.NoiseReplay(second), []
            for label, variants in receivers(study, link, *models).items():
                curves = [curve(study, replay, label, each, SNR_DB) for each in variants]
                points += min(curves, key=lambda each: (needed(each, label), lost(each)))
            if not study.quick:  # it is slow, so it starts near the default's threshold
                near = int(min(needed(jaxrx.Results(tuple(points), "fer"), DEFAULT), 30))
                blind, snr_db = (
                    jaxrx.BlindReceiver(link, "ep"),
                    [40, *range(near + 2, near - 3, -1)],
                )
                points += curve(study, replay, "blind", blind, snr_db)
            everything[name] = results = jaxrx.Results(tuple(points), "fer")
            results.save(study.path(f"{kind}_{name.lower().replace(' ', '_')}.csv"))
        tabulate(study, kind, everything)


def both_models(trace: np.ndarray) -> list[jaxrx.NoiseModel]:
    return [jaxrx.fit_noise(trace, states="auto", interference=on).noise for on in (False, True)]


def links(study: Study) -> dict[str, jaxrx.Link]:
    if study.quick:
        return {"known": common.small_coded_link()}
    code, plc = jaxrx.LDPCCode.construct(3136, 0.5), jaxrx.load_link("paper-plc")
    shared = {"tones": 256, "modulation": "qam16", "code": code}
    return {
        "known": jaxrx.Link(**shared, nulls=jaxrx.Placement(60, "random")),
        "fading": jaxrx.Link(
            **shared,
            cyclic_prefix=plc.cyclic_prefix,
            nulls=plc.plan.nulls,
            pilots=plc.plan.pilots,
            power_delay_profile=plc.power_delay_profile,
        ),
    }


def receivers(
    study: Study, link: jaxrx.Link, plain: jaxrx.NoiseModel, fitted: jaxrx.NoiseModel
) -> dict[str, list[jaxrx.Receiver]]:
    found = {name: [jaxrx.make_receiver(name, link, plain)] for name in ("dft", "pp")}
    white = jaxrx.make_receiver(ADAPTIVE, link, jaxrx.GaussianMixture([plain.background], [1]))
    found[ADAPTIVE] = [white]
    if link.power_delay_profile is None:
        found[ADAPTIVE].insert(0, replace(white, reach=3))
        found[IMPULSES_ONLY] = [jaxrx.make_receiver("ep", link, plain)]
    return found | {DEFAULT: [common.ep(study, link, fitted)]}


def curve(
    study: Study, noise: jaxrx.Noise, label: str, receiver: jaxrx.Receiver, coarse: list[int]
) -> jaxrx.Results:
    """Down the `coarse` SNRs until the target is missed, and then up in steps of 1 dB."""
    link, points, frames = receiver.link, [], study.pick(250, quick=4)

    def is_met(snr_db: float) -> bool:
        one = {label: receiver}  # whose model is of the first half, or of its background alone
        points.extend(jaxrx.evaluate(link, noise, one, snr_db, frames=frames, match_power=False))
        return points[-1].fer <= TARGET_FER

    coarse = study.pick(coarse, quick=coarse[:1])
    missed = next((index for index, snr_db in enumerate(coarse) if not is_met(snr_db)), 0)
    if missed:
        next((snr for snr in range(coarse[missed] + 1, coarse[missed - 1]) if is_met(snr)), None)
    return jaxrx.Results(tuple(sorted(points, key=lambda point: point.snr_db)), "fer")


def needed(results: jaxrx.Results, label: str) -> float:
    """The least SNR from which every point meets the target."""
    found = results.curve(label)
    is_met = np.maximum.accumulate(found.value[::-1])[::-1] <= TARGET_FER
    return float(min(found.snr_db[is_met], default=np.inf))


def lost(results: jaxrx.Results) -> int:
    return sum(point.frame_errors for point in results)


def tabulate(study: Study, kind: str, everything: dict[str, jaxrx.Results]) -> None:
    labels = next(iter(everything.values())).labels
    snr_db = {label: np.array([needed(r, label) for r in everything.values()]) for label in labels}
    best = np.min([snr_db[label] for label in labels if label in BASELINES], axis=0)
    with np.errstate(invalid="ignore"):
        snr_db["gain over dft"] = snr_db["dft"] - snr_db[DEFAULT]
        snr_db["gain over the best baseline"] = best - snr_db[DEFAULT]
    rows = [[label, *(f"{value:z.0f}" for value in row)] for label, row in snr_db.items()]
    study.table(kind, [f"SNR for FER {TARGET_FER}, dB", *everything], rows)


if __name__ == "__main__":
    run(main)
