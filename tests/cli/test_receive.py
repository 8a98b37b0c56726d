from pathlib import Path

import numpy as np
import pytest

import jaxrx

LINK = "[ofdm]\ntones = 64\nmodulation = 'qam16'\nnulls = { count = 16, placement = 'random' }\n"
FRAMES, GAIN = 230, 1e-3  # more than two blocks, the last of them short


@pytest.fixture(autouse=True)
def link():
    Path("link.toml").write_text(LINK)
    Path("coded.toml").write_text(f"{LINK}[code]\nlength = 360\nrate = 0.5")


@pytest.fixture
def sent(run):
    run(f"transmit link.toml --frames {FRAMES} --out clean.npy --save-bits bits.npy")
    return np.load("bits.npy")


def with_impulses(samples):
    random = np.random.default_rng(0)
    variances = np.where(random.random(len(samples)) < 0.03, 1, 1e-3)
    noise = np.sqrt(variances / 2) * (random.normal(size=(len(samples), 2)) @ [1, 1j])
    return GAIN * (samples + noise)


@pytest.mark.slow
def test_a_blind_loopback_returns_the_bits_and_their_symbols(run, sent):
    assert run("receive link.toml clean.npy --receiver ep-nofb --out result.npz").status == 0
    result = np.load("result.npz")
    np.testing.assert_array_equal(result["bits"], sent)
    np.testing.assert_array_equal(result["llr"] < 0, sent)
    assert result["status"].tolist() == [0] * FRAMES
    tones = np.fft.fft(np.load("clean.npy").reshape(-1, 64), norm="ortho")
    data = jaxrx.load_link("link.toml").plan.data
    np.testing.assert_allclose(result["symbols"], tones[:, data], atol=1e-5)


def test_the_gain_and_the_noise_are_learned_in_the_samples_units(run, sent):
    np.save("noisy.npy", with_impulses(np.load("clean.npy")))
    run("receive link.toml noisy.npy --receiver ep-nofb --out r.npz --save-noise noise.json")
    assert (np.load("r.npz")["bits"] != sent).mean() < 2e-3  # the DFT receiver has 2e-2
    noise = jaxrx.load_noise("noise.json")
    assert float(noise.power) == pytest.approx(0.031 * GAIN**2, rel=0.25)


@pytest.mark.slow
def test_a_coded_link_with_a_given_model_reports_the_frames_that_fail(run):
    run("transmit coded.toml --frames 20 --out clean.npy --save-bits bits.npy")
    samples = np.load("clean.npy").reshape(20, -1)
    samples[7] = samples[7, ::-1]
    np.save("noisy.npy", with_impulses(samples.ravel()))
    jaxrx.save_noise("noise.json", jaxrx.GaussianMixture([1e-9, 1e-6], [0.97, 0.03]))
    done = run("receive coded.toml noisy.npy --noise noise.json --receiver pp --out result.npz")
    result = np.load("result.npz")
    is_wrong = (result["bits"] != np.load("bits.npy")).reshape(20, -1).any(axis=1)
    assert np.flatnonzero(is_wrong).tolist() == np.flatnonzero(result["status"]).tolist() == [7]
    assert done.err.startswith("warning: 1 of 20 frames failed their parity checks")


@pytest.mark.parametrize(
    ("samples", "words", "cause"),
    [
        (np.arange(64.0), "", "holds real samples"),
        (1j * np.arange(130), "", "130 samples are 2 frames of 64 and 2 more"),
        (np.where(np.arange(128) == 70, np.nan, 1j), "", "sample 70 is"),
        (np.zeros(64, complex), "", "is zero"),
        (np.arange(192).reshape(3, 64) ** 1.5 * 1j, "", "table of frames"),
        (np.full(64, 1j), "--receiver mfb-bound", "only evaluate can run it"),
        (np.full(64, 1j), "--receiver jsis", "did you mean"),
        (np.full(64, 1j), "--receiver link.toml", "not valid JSON"),
        (np.full(64, 1j), "--forgetting 2", "from 0 to 1"),
    ],
)
def test_a_mistake_leaves_the_old_result(run, samples, words, cause):
    np.save("samples.npy", samples)
    Path("result.npz").write_text("old")
    assert cause in run(f"receive link.toml samples.npy --out result.npz {words}").refusal
    assert Path("result.npz").read_text() == "old"


@pytest.mark.slow
def test_the_complex_channels_of_a_file_are_received_together(run, sent):
    clean, random = np.load("clean.npy"), np.random.default_rng(0)
    noise = 0.15 * random.normal(size=(len(clean), 2, 2)) @ [1, 1j]
    np.save("two.npy", ((clean[:, None] + noise) * [1, 50]).astype(np.complex64))
    errors = []
    for option in ("", "--channel 1"):
        done = run(f"receive link.toml two.npy --receiver dft --noise awgn --out r.npz {option}")
        assert ("are the sensors" in done.out) == (not option), done.err
        errors.append((np.load("r.npz")["bits"] != sent).sum())
    assert errors[0] < errors[1] / 4
