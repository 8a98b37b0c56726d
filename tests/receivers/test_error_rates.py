"""Error rates against theory, and against those that the paper's link is known to give."""

import numpy as np
import pytest
from scipy.stats import norm

import jaxrx

AWGN = jaxrx.load_noise("awgn")


def test_dft_matches_16_qam_in_gaussian_noise():
    link = jaxrx.Link(tones=64, modulation="qam16")
    for point in jaxrx.evaluate(link, AWGN, "dft", [6, 14], frames=3000):
        axis = 1.5 * norm.sf((10 ** (point.snr_db / 10) / 5) ** 0.5)
        assert point.ser == pytest.approx(1 - (1 - axis) ** 2, rel=0.04)


def test_dft_matches_4_qam_in_rayleigh_fading_with_the_lmmse_estimate():
    pilots, taps = 16, 4
    link = jaxrx.Link(
        tones=64,
        cyclic_prefix=taps - 1,
        pilots=list(range(0, 64, 64 // pilots)),
        power_delay_profile=[1 / taps] * taps,
    )
    for point in jaxrx.evaluate(link, AWGN, "dft", [5, 15], frames=6000):
        noise = 10 ** (-point.snr_db / 10)
        unknown = 1 / (1 + pilots / taps / noise)
        per_bit = (1 - unknown) / (unknown + noise) / 2
        assert point.ber == pytest.approx((1 - np.sqrt(per_bit / (1 + per_bit))) / 2, rel=0.04)


def test_the_joint_receivers_come_near_the_bound_on_the_papers_link():
    link, noise = jaxrx.load_link("paper-plc"), jaxrx.load_noise("paper-iid")
    results = jaxrx.evaluate(link, noise, ["jcis", "ep", "mfb-bound"], [-10, 0], frames=400)
    for snr_db, reference in [(-10, 0.160), (0, 0.019)]:
        bound = results["mfb-bound", snr_db].ser
        for name in ("jcis", "ep"):
            assert bound < results[name, snr_db].ser < 1.18 * bound
            assert results[name, snr_db].ser_low < reference
