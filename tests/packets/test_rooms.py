"""Rooms, the preset for them, and saying why packets fail."""

import jax
import numpy as np
import pytest
import soundfile
from scipy import signal

import jaxrx
from jaxrx.cli import main

RATE = 48_000


def reverberation(seconds):
    time = np.arange(int(seconds * RATE)) / RATE
    return np.random.default_rng(0).normal(size=len(time)) * 1e-3 ** (time / seconds)


def heard(link, response, snr_db):
    """One packet at unit power, and white noise that is counted in the signal's band."""
    sent = link.transmit(bytes(range(200)))
    samples = signal.fftconvolve(np.pad(sent / sent.std(), 20_000), response)
    noise = np.random.default_rng(1).normal(size=len(samples))
    density = RATE / 2 / np.ptp(link.layout.band) / 10 ** (snr_db / 10)
    return samples / np.linalg.norm(response) + noise * density**0.5


def test_a_room_comes_from_a_file_at_any_rate(tmp_path):
    response = np.zeros((2000, 2))
    response[[500, 1382], 1] = 0.8, 0.4  # 20 ms apart
    soundfile.write(tmp_path / "room.wav", response, 44_100)
    room = jaxrx.load_room(tmp_path / "room.wav", channel=2)
    click = np.sinc((np.arange(2000) - 100) / 2) * np.hanning(2000) ** 0.01
    echoes = np.asarray(jax.jit(lambda x: room.apply(jax.random.key(0), x, RATE))(click))
    first, second = echoes.argmax(), 500 + echoes[500:].argmax()
    assert first < 130 and second - first == 960
    assert echoes[second] / echoes[first] == pytest.approx(0.5, abs=0.01)
    assert room.tone_gains(64).mean() == pytest.approx(1)
    with pytest.raises(jaxrx.InputError, match=r"room\.wav.*not all zero"):
        jaxrx.load_room(tmp_path / "room.wav")
    with pytest.raises(jaxrx.InputError, match="says nothing of a link at 20,000,000"):
        room.at_rate(20e6)
    jaxrx.check_channel(jaxrx.Room([1, 0.5, -0.3], RATE, expected_taps=4), tones=16)


def test_the_robust_preset_carries_a_kilobit_a_second_through_long_echoes():
    link = jaxrx.load_link("acoustic-robust")
    assert 8 * link.max_payload * RATE / len(link.transmit(bytes(link.max_payload))) > 1100
    samples = signal.resample_poly(heard(link, reverberation(0.6), 6), 1, 3)
    (packet,) = jaxrx.receive_packets(link, samples, sample_rate=16_000, receiver="dft")
    assert packet.ok and packet.payload == bytes(range(200))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "snr_db", "limit", "causes"),
    [
        (reverberation(0.6), 30, 9, ["outlast the cyclic prefix of 12 ms by", "acoustic-robust"]),
        (signal.firwin(301, 7000, fs=RATE), 20, 9, ["missing above 7.", "acoustic-robust"]),
        ([1.0], -4, 99, ["dB too weak", "acoustic-robust"]),
        ([1.0], 1, 0.1, ["The recording clips"]),
    ],
    ids=["echoes", "band", "weak", "clipping"],
)
def test_a_failure_is_put_down_to_its_cause_alone(response, snr_db, limit, causes):
    link = jaxrx.load_link("acoustic")
    samples = heard(link, response, snr_db).clip(-limit, limit)
    packets = list(jaxrx.receive_packets(link, samples, receiver="dft"))
    found = jaxrx.explain_failures(link, samples, packets)
    assert len(found) == len(causes) and all(map(str.__contains__, found, causes)), found


@pytest.mark.slow
def test_the_commands_simulate_a_room_and_name_its_echoes(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("room.wav", reverberation(0.6) / 9, RATE)
    soundfile.write(
        "heard.wav", heard(jaxrx.load_link("acoustic"), reverberation(0.6), 30) / 9, RATE
    )
    main(["receive", "acoustic", "heard.wav", "--receiver", "dft", "--out", "packets.jsonl"])
    assert "The echoes outlast" in capsys.readouterr().out
    words = "evaluate acoustic --noise paper-iid --receivers dft --snr 30 --frames 2 --out"
    for out, room, errors in ("open", [], 0), ("shut", ["--room", "room.wav"], 2):
        assert main([*words.split(), out, *room]) == 0
        assert jaxrx.Results.load(f"{out}/results.csv")["dft", 30].frame_errors == errors
    assert main([*words.replace("acoustic", "paper-flat").split(), "no", *room]) == 2
    assert "--room is for links with packets" in capsys.readouterr().err
