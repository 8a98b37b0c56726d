"""A link file and bits give the release's waveform, and a seed gives its frames."""

import numpy as np
import pytest

import jaxrx
from jaxrx.cli import main

from . import survey


@pytest.mark.parametrize("name", survey.LINKS)
def test_waveforms_and_frames(name):
    with np.load(survey.PINS / "signals.npz") as pinned:
        for part, values in survey.signals(name).items():
            old = pinned[f"{name}.{part}"]
            assert (values.shape, values.dtype) == (old.shape, old.dtype), part
            np.testing.assert_allclose(values, old, rtol=1e-4, atol=1e-4, err_msg=part)


def test_the_transmit_command_sends_the_same_random_frames(tmp_path):
    out = tmp_path / "sent.sigmf-meta"
    options = ["--frames", "12", "--seed", "4", "--out", str(out)]
    assert main(["transmit", str(survey.LINKS["fading"]), *options]) == 0
    old = jaxrx.read_capture(survey.PINS / out.name)
    np.testing.assert_allclose(jaxrx.read_capture(out)[:], old[:], atol=1e-5)
