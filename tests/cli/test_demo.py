import os
import re
from pathlib import Path

import numpy as np
import pytest

import jaxrx


@pytest.mark.slow
def test_a_recording_gives_a_model_a_gain_and_plots_over_an_earlier_demo(run, stereo, monkeypatch):
    monkeypatch.setattr("jaxrx.cli.demo._FRAMES", 96)
    monkeypatch.setattr("jaxrx.cli.demo._SNR_DB", range(-2, 42, 4))
    monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", ""))  # which the demo adds to
    Path("jaxrx-demo").mkdir()
    Path("jaxrx-demo/results.csv").write_text("from another capture")
    done = run("demo stereo.wav")
    gains = dict(re.findall(r"(\w+) +\S+ dB +(\S+) dB *\n", done.out))
    assert float(gains["learned"]) > 2
    assert abs(float(gains["learned"]) - float(gains["oracle"])) < 0.5
    assert jaxrx.load_noise("jaxrx-demo/noise.json").states == 3
    assert jaxrx.Results.load("jaxrx-demo").labels == ["dft", "learned", "oracle"]
    assert len(list(Path("jaxrx-demo").glob("*.png"))) == 2


def test_what_the_demo_cannot_use_is_refused(run, impulsive):
    np.save("short.npy", impulsive[:1000])
    assert "250 baseband samples, and the demo needs" in run("demo short.npy").refusal
    assert "need a capture" in run("demo --band 1 2").refusal
    Path("checkpoint.json").touch()
    assert "results of jaxrx evaluate" in run("demo --out .").refusal
