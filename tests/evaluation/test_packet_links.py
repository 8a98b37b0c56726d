import numpy as np
import pytest

import jaxrx

LINK, NOISE = jaxrx.load_link("powerline"), jaxrx.load_noise("paper-iid")


def evaluate(receivers, snr_db, noise=NOISE, **options):
    return jaxrx.evaluate(LINK, noise, receivers, snr_db, packet_size=40, **options)


def test_packets_are_found_and_a_missed_one_is_wholly_wrong():
    results = evaluate(["dft", "ep"], [-40, -4, 10], frames=12)
    assert results.metric == "fer"
    assert results.curve("dft").value.tolist() == [1, 1, 0]
    assert results["ep", -4].fer < 0.2
    lost = results["ep", -40]
    assert (lost.bit_errors, lost.symbol_errors) == (12 * 320, 12 * 40)
    assert 0 < results["dft", -4].ber < 0.6


def test_a_run_resumes_to_the_same_counts_but_not_with_other_packets(tmp_path):
    replay = jaxrx.NoiseReplay(np.random.default_rng(0).normal(size=(50_000, 2)) @ [1, 1j])
    receiver = jaxrx.make_receiver("dft", LINK, jaxrx.GaussianMixture([2], [1]))

    def counts(**options):
        (point,) = evaluate(receiver, -0.5, replay, frames=40, **options)
        return point.frames, point.frame_errors, point.bit_errors, point.fer_low

    assert counts(out=tmp_path, time_limit=1e-9)[0] < 40
    assert counts(out=tmp_path) == (unbroken := counts())
    assert 0 < unbroken[1] < 40
    with pytest.raises(jaxrx.InputError, match="packet_size"):
        jaxrx.evaluate(LINK, replay, receiver, -0.5, frames=40, packet_size=41, out=tmp_path)


@pytest.mark.parametrize(
    ("link", "receiver", "options", "cause"),
    [
        ("powerline", "mfb-bound", {}, "needs the transmitted bits"),
        ("powerline", "ep", {"batch_size": 4}, "one at a time"),
        ("powerline", "ep", {"rate": 6}, "no rate of 6"),
        ("paper-flat", "ep", {"packet_size": 6}, "for links with packets"),
        ("powerline", ("ep", "paper-flat"), {}, "frames there, real packets here"),
        ("powerline", ("ep", "wifi-a"), {}, "wifi-a packets there"),
        ("paper-flat", ("ep", "wifi-a"), {}, "made for a link with other"),
    ],
)
def test_what_does_not_suit_the_link_is_refused(link, receiver, options, cause):
    if isinstance(receiver, tuple):
        receiver = jaxrx.make_receiver(receiver[0], jaxrx.load_link(receiver[1]), NOISE)
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.evaluate(jaxrx.load_link(link), NOISE, receiver, 0, **options)
