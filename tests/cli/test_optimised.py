"""The main path as users run it: in a process of its own, on optimised code."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import jaxrx


def command(words):
    environment = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"}
    arguments = [sys.executable, "-m", "jaxrx", *words.split()]
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_from_a_recording_to_error_rates_and_to_packets():
    random = np.random.default_rng(0)
    noise = random.normal(size=400_000) * np.where(random.random(400_000) < 0.004, 0.6, 0.003)
    soundfile.write("noise.wav", noise / 4, 400_000, "FLOAT")
    command(
        "evaluate paper-flat --capture noise.wav --receivers dft ep --snr 0 --frames 64 --out run"
    )
    results = jaxrx.Results.load("run/results.csv")
    assert results["ep", 0].ser < 0.02 * results["dft", 0].ser

    Path("file").write_bytes(random.bytes(1000))
    command("transmit powerline --payload file --out sent.wav")
    sent, rate = soundfile.read("sent.wav")
    soundfile.write("heard.wav", 0.07 * sent + noise[: len(sent)], rate, "FLOAT")
    command("receive powerline heard.wav --save-payload again --out packets.jsonl")
    assert Path("again").read_bytes() == Path("file").read_bytes()
    packets = map(json.loads, Path("packets.jsonl").read_text().splitlines())
    assert max(packet["snr_db"] for packet in packets) < 1.5  # where the first try fails
