"""The default receiver on paper-coded, in both of the paper's noises."""

import jaxrx
from eval import common
from eval.study import Study, run

POINTS = [  # the noise, the receiver, the SNR in dB, and the number of codewords
    ("paper-iid", "ep", -6.5, 100),
    ("paper-iid", "ep", -6.25, 100),
    ("paper-iid", "ep", -6, 1000),
    ("paper-bursty", "ep", -6, 50),
    ("paper-bursty", "ep-refined", -6, 50),
]


def main(study: Study) -> None:
    link, rows = common.small_coded_link() if study.quick else jaxrx.load_link("paper-coded"), []
    for noise, name, snr_db, frames in study.pick(POINTS, quick=[("paper-iid", "jcisb", -6, 2)]):
        results = jaxrx.evaluate(link, jaxrx.load_noise(noise), name, snr_db, frames=frames)
        failed = f"{results[name, snr_db].frame_errors} of {frames:,}"
        rows.append([noise, name, snr_db, failed, common.with_limits(results, name, snr_db, "ber")])
    study.table("coded", ["noise", "receiver", "SNR, dB", "wrong codewords", "BER"], rows)


if __name__ == "__main__":
    run(main)
