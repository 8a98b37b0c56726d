import json
from pathlib import Path

import numpy as np

import jaxrx


def test_several_files_give_one_model_in_their_units(run):
    random = np.random.default_rng(0)
    for name, share in {"a.npy": 0.05, "b.npy": 0.15}.items():
        variances = np.where(random.random(20_000) < share, 1e-4, 1e-6)
        np.save(name, np.sqrt(variances / 2) * (random.normal(size=(20_000, 2)) @ [1, 1j]))
    done = run("fit a.npy b.npy --out noise.json --plot fit.svg")
    noise = jaxrx.load_noise("noise.json")
    np.testing.assert_allclose(noise.variances, [1e-6, 1e-4], rtol=0.06)
    np.testing.assert_allclose(noise.probabilities, [0.9, 0.1], atol=0.01)
    for part in ("mixture with 2 states", "40,000 samples", "EM converged", "Held-out"):
        assert part in done.out
    assert "noise model" in Path("fit.svg").read_text()


def test_a_real_recording_reports_its_band_and_its_clipping(run, impulsive):
    np.save("noise.npy", impulsive.clip(-30, 30))
    done = run("fit noise.npy --sample-rate 8000 --model markov --states 2 --out noise.json")
    saved = json.loads(Path("noise.json").read_text())
    assert "Band: 1 kHz to 3 kHz (the default" in done.out
    assert "warning: Clipping" in done.err
    assert np.shape(saved["transition"]) == (2, 2)
    assert (saved["fit"]["band"], saved["fit"]["captures"]) == ([1000, 3000], ["noise.npy"])


def test_a_refusal_leaves_the_old_model(run, stereo, impulsive):
    Path("noise.json").write_text("old")
    np.save("constant.npy", np.ones(1000))
    impulsive.astype(np.float32).tofile("other_16ksps.f32")
    assert "constant.npy is constant" in run("fit stereo.wav constant.npy --out noise.json").refusal
    assert "one --band" in run("fit stereo.wav other_16ksps.f32 --out noise.json").refusal
    assert "number of states is 0" in run("fit stereo.wav --states 0 --out noise.json").refusal
    assert Path("noise.json").read_text() == "old"


def test_a_link_gives_the_band(run, impulsive):
    np.save("noise.npy", impulsive)
    words = "fit noise.npy --sample-rate 48000 --states 2 --out noise.json --link"
    assert "2.25 kHz to 14.25 kHz (the link's)" in run(words, "acoustic").out
    assert json.loads(Path("noise.json").read_text())["fit"]["sample_rate"] == 12_000
    assert "does not fit" in run(words, "powerline").refusal
    assert "leave out --band" in run(f"{words} acoustic --band 1000 2000").refusal
    assert "use --band" in run(words, "paper-flat").refusal
