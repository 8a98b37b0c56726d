import json
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxrx
from jaxrx.cli.options import BasebandOptions


def test_inspect_tells_of_silence_and_gives_the_figures_without_it(run, impulsive):
    np.save("a.npy", np.r_[np.zeros(60_000), impulsive + 50])
    assert "Digital silence: 60,000 samples (60%)" in run("inspect a.npy").out
    facts = json.loads(run("inspect a.npy --json").out)
    assert facts["samples"] == 100_000
    assert facts["without_silence"]["mean"] == pytest.approx(impulsive.mean() + 50)


def test_silence_is_cut_out_before_a_recording_is_split(impulsive, capsys):
    np.save("a.npy", np.r_[np.zeros(60_000), impulsive + 50])
    trace = BasebandOptions().baseband(Path("a.npy"))
    assert "Digital silence" in capsys.readouterr().out
    np.testing.assert_allclose(trace, jaxrx.to_baseband(impulsive)[9:], atol=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_capture_whose_name_is_not_utf8_is_plotted(python, impulsive):
    np.save("caf\udce9.npy", impulsive)
    script = (
        "import sys, jaxrx.cli; sys.stdout.reconfigure(errors='strict'); exit(jaxrx.cli.main())"
    )
    done = python("-c", script, "inspect", "caf\udce9.npy", "--plot", "a.svg")
    assert done.status == 0, done.err
    assert Path("a.svg").exists()
