import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxrx

LINK = jaxrx.load_link("powerline")


@pytest.mark.slow
def test_a_trained_receiver_lowers_its_loss_gets_packets_and_runs_only_on_its_link(run):
    jaxrx.save_noise("wrong.json", jaxrx.GaussianMixture([1, 2, 3], [0.8, 0.1, 0.1]))
    packets = "powerline --noise paper-iid --packet-size 40 --snr -7"
    options = "--initial wrong.json --learn noise --steps 2 --batch-size 1 --learning-rate 1"
    assert run(f"train {packets} {options} --out trained.json").status == 0
    stored = json.loads(Path("trained.json").read_text())
    assert stored["training"]["relative_loss"] < 0.9
    assert stored["noise_median"] == pytest.approx(0.81 / 38, rel=0.1)
    done = run(f"evaluate {packets} --receivers dft trained.json --frames 12 --out run")
    results = jaxrx.Results.load("run")
    assert results["trained", -7].fer < results["dft", -7].fer / 4
    assert "packets" in done.out
    np.save("samples.npy", np.pad(LINK.transmit(bytes(40)), 500))
    words = "samples.npy --receiver trained.json --out packets.jsonl"
    assert "1 ok" in run(f"receive powerline {words}").out
    assert "sample_rate: 400000" in run(f"receive acoustic {words}").refusal
    np.save("samples.npy", np.ones(2560, complex))
    assert "real packets there, frames here" in run(f"receive paper-flat {words}").refusal


def test_a_trained_model_is_scaled_by_the_noise_that_it_stands_for():
    widened = jaxrx.make_receiver("ep", LINK, jaxrx.GaussianMixture([10], [1]))
    trained = replace(widened, noise_median=0.0693)
    samples = np.random.default_rng(0).normal(size=(5000, 2)) @ [50**0.5, 50**0.5 * 1j]
    for receiver, background in ((widened, 100), (trained, 1000)):
        stream = jaxrx.receive_packets(LINK, samples, receiver=receiver, sample_rate=1e5)
        assert not list(stream)
        assert float(stream.noise.background) == pytest.approx(background, rel=0.1)


def test_a_recording_is_replayed_in_the_links_band(run, impulsive):
    np.save("noise.npy", impulsive)
    words = "--capture noise.npy --sample-rate 250e3 --states 2 --receivers dft --snr 30 --frames 4"
    done = run(f"evaluate powerline {words} --packet-size 40 --out run")
    assert "14.0625 kHz to 114.062 kHz (the link's)" in done.out
    assert jaxrx.Results.load("run")["dft", 30].frame_errors == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("evaluate paper-flat --snr 0 --rate 6", "--rate is for links with packets"),
        ("evaluate powerline --snr 0 --batch-size 2", "--batch-size is for links of aligned"),
        ("train paper-flat --snr 0 --packet-size 6", "--packet-size is for links with packets"),
        ("train powerline --snr -90 --packet-size 40", "missed 100 packets in a row at -90 dB"),
    ],
)
def test_a_mistake_is_named(run, words, cause):
    assert cause in run(f"{words} --noise awgn --out out").refusal
