"""ep on awkward links, between the DFT receiver and the matched-filter bound."""

import jaxrx
from eval import common
from eval.study import Study, run

NAMES = ["dft", "ep", common.BOUND]
CASES = [  # the link's tones, modulation, share and place of nulls, and taps; the noise; the SNR
    (64, "qam4", 0.25, "random", 3, "paper-iid", 5),
    (4096, "qam16", 0.25, "random", 16, "paper-iid", 10),
    (256, "qam4", 0.4, "sideband", 5, "paper-iid", -10),
    (256, "psk8", 0.25, "sideband", 5, "paper-bursty", 10),
    (512, "qam16", 0.2, "sideband", 48, "paper-iid", 15),
    (256, "qam1024", 0.25, "random", 5, "paper-iid", 30),
    (256, "qam16", 0.25, "sideband", 5, "awgn", 0),
    (256, "qam16", 0.25, "sideband", 5, "awgn", 25),
    (256, "qam256", 0.25, "random", 0, "awgn", 25),
]


def main(study: Study) -> None:
    rows = []
    for tones, modulation, share, placement, taps, noise, snr_db in study.pick(
        CASES, quick=CASES[:1]
    ):
        link = jaxrx.Link(
            tones=tones,
            cyclic_prefix=taps,
            modulation=modulation,
            nulls=jaxrx.Placement(round(share * tones), placement),
            pilots=jaxrx.Placement(3 * taps) if taps else (),
            power_delay_profile=[1 / taps] * taps if taps else None,
        )
        frames = study.pick(2**19, quick=256) // tones
        results = jaxrx.evaluate(link, jaxrx.load_noise(noise), NAMES, snr_db, frames=frames)
        name = f"{tones} tones, {modulation}, {share:.0%} {placement} nulls, {taps or 'no'} taps"
        rates = (common.with_limits(results, label, snr_db) for label in NAMES)
        rows.append([name, f"{noise}, {snr_db} dB", *rates])
    study.table("stability", ["link", "noise", *NAMES], rows)


if __name__ == "__main__":
    run(main)
