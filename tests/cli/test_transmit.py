from pathlib import Path

import numpy as np
import pytest

import jaxrx


@pytest.fixture(autouse=True)
def link():
    Path("link.toml").write_text("[ofdm]\ntones = 10\ncyclic_prefix = 2\nmodulation = 'bpsk'")


def demodulate(path):
    symbols = np.asarray(jaxrx.read_capture(path)).reshape(-1, 12)[:, 2:]
    return (1 - np.fft.fft(symbols, norm="ortho").ravel()) / 2


@pytest.mark.parametrize("name", ["sent.npy", "sent.cf32", "sent.sigmf-meta"])
def test_a_file_is_sent_in_order_and_padded(run, name, monkeypatch):
    monkeypatch.setattr("jaxrx.cli.transmit._BLOCK_SAMPLES", 24)
    Path("message").write_bytes(b"abc")
    done = run("transmit link.toml --bits message --out", name)
    expected = [*np.unpackbits(np.frombuffer(b"abc", np.uint8)), *[0] * 6]
    np.testing.assert_allclose(demodulate(name), expected, atol=1e-6)
    assert "read as bytes" in done.out
    assert "padded with 6 zeros" in done.out


def test_random_bits_follow_the_seed_and_can_be_saved(run):
    run("transmit link.toml --frames 2 --out a.npy --save-bits bits.npy")
    run("transmit link.toml --frames 2 --out b.sigmf --seed 0 --sample-rate 1e6")
    run("transmit link.toml --frames 2 --out c.npy --seed 1")
    np.testing.assert_allclose(demodulate("a.npy"), np.load("bits.npy"), atol=1e-6)
    np.testing.assert_array_equal(demodulate("a.npy"), demodulate("b.sigmf"))
    assert abs(demodulate("a.npy") - demodulate("c.npy")).max() > 0.9
    assert jaxrx.read_capture("b.sigmf").sample_rate == 1e6


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--out a.wav", ".cf32 or .npy"),
        ("--out a.npy --frames 0", "--frames is 0"),
        ("--out a.npy --frames 1000000000000", "limit"),
        ("--out a.npy --seed -1", "--seed is -1"),
        ("--out a.npy --bits link.toml --frames 2", "for random bits"),
        ("--out a.npy --save-bits bits.txt", "must end in .npy"),
    ],
)
def test_a_mistake_writes_nothing(run, words, cause):
    assert cause in run(f"transmit link.toml {words}").refusal
    assert [path.name for path in Path().iterdir()] == ["link.toml"]
