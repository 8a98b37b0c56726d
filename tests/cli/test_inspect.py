import json
from pathlib import Path

import numpy as np
import pytest


def test_json_is_all_that_is_printed(run, stereo, impulsive):
    facts = json.loads(run("inspect stereo.wav --json --plot plots/noise.png").out)
    centred = impulsive - impulsive.mean()
    assert (facts["samples"], facts["sample_rate"], facts["is_complex"]) == (40_000, 8000, False)
    assert facts["kurtosis"] == pytest.approx(np.mean(centred**4) / np.mean(centred**2) ** 2)
    assert "first of 2 channels" in facts["notes"][0]
    assert Path("plots/noise.png").read_bytes().startswith(b"\x89PNG")


def test_options_choose_the_samples_and_a_band_adds_its_figures(run, stereo):
    words = "inspect stereo.wav --json --channel 2 --start 1 --duration 2 --band 1000 2000"
    facts = json.loads(run(words).out)
    assert (facts["samples"], facts["baseband"]["samples"]) == (16_000, 2000)
    assert facts["kurtosis"] == pytest.approx(3, abs=0.2)
    assert facts["baseband"]["kurtosis"] == pytest.approx(2, abs=0.2)


def test_a_raw_file_needs_its_type_and_has_no_rate(run):
    np.array([1, 1, -1, 1, 1, -1, 3, 3], np.int16).tofile("noise.iq")
    assert "--sample-type" in run("inspect noise.iq").refusal
    facts = json.loads(run("inspect noise.iq --sample-type cs16 --json").out)
    assert (facts["sample_rate"], facts["is_complex"], facts["mean"]) == (None, True, [1, 1])


def test_the_report_says_how_the_file_was_understood(run, stereo):
    report = run("inspect stereo.wav --band 1e3 2e3").out
    for part in ("40,000 real samples at 8 kHz (WAV)", "first of 2 channels", "1 kHz to 2 kHz"):
        assert part in report
