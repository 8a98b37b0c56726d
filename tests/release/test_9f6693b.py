"""The release 9f6693b: its waveforms are still sent, its files open whole, and its runs go on."""

import json
import shutil

import numpy as np
import pytest

import jaxrx

from . import survey_9f6693b as survey
from .comparing import assert_same, counts
from .survey_9f6693b import PINS

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.mark.parametrize("name", [*survey.PACKETS, *survey.FRAME_LINKS])
def test_waveforms_and_frames(name):
    now = survey.packet(name) if name in survey.PACKETS else survey.frame(name)
    with np.load(PINS / "signals.npz") as pinned:
        for part, values in now.items():
            old = pinned[f"{name}.{part}"]
            assert (values.shape, values.dtype) == (old.shape, old.dtype), part
            np.testing.assert_allclose(values, old, rtol=1e-4, atol=1e-4, err_msg=part)


def test_a_file_that_the_release_sent_is_received_and_listed_alike(tmp_path):
    assert survey.receive_file(tmp_path) == 0
    assert (tmp_path / "file.bin").read_bytes() == survey.PAYLOAD
    new, old = ((at / "packets.jsonl").read_text().splitlines() for at in (tmp_path, PINS))
    for line, pinned in zip(map(json.loads, new), map(json.loads, old), strict=True):
        assert line["start"] == pytest.approx(pinned["start"], abs=1)
        assert {key: type(line[key]) for key in pinned} == {k: type(v) for k, v in pinned.items()}
        for key in ("ok", "payload", "rate", "channel", "format", "version"):
            assert line[key] == pinned[key]


@pytest.mark.parametrize("name", ["noise-two-layer.json", "noise-simulated-mains.json"])
def test_a_noise_model_is_read_and_written_back(name, tmp_path):
    jaxrx.save_noise(tmp_path / name, jaxrx.load_noise(PINS / name))
    assert_same(*(json.loads((at / name).read_text()) for at in (tmp_path, PINS)))


@pytest.mark.parametrize("name", survey.FINISHED)
def test_a_trained_receiver_is_read_and_written_back(name, tmp_path):
    file = f"receiver-{name}.json"
    jaxrx.save_receiver(tmp_path / file, jaxrx.load_receiver(PINS / file, survey.link_of(name)))
    assert_same(*(json.loads((at / file).read_text()) for at in (tmp_path, PINS)))


@pytest.mark.parametrize("name", survey.FINISHED)
def test_a_training_checkpoint_gives_the_release_s_receiver(name, tmp_path, capsys):
    checkpoint, file = (
        shutil.copy(PINS / f"training-{name}.json", tmp_path),
        f"receiver-{name}.json",
    )
    training = survey.train(name, checkpoint=checkpoint, progress=True)
    assert "at step 2 of 2" in capsys.readouterr().err
    jaxrx.save_receiver(tmp_path / file, training.receiver)
    assert_same(*(json.loads((at / file).read_text()) for at in (tmp_path, PINS)))


@pytest.mark.parametrize("name", survey.FINISHED)
def test_a_finished_run_is_recognised(name, tmp_path, capsys):
    folder = shutil.copytree(PINS / f"run-{name}", tmp_path / "run")
    results = survey.evaluate(name, out=folder, progress=True)
    assert "holds this run, finished" in capsys.readouterr().err
    assert counts(results) == counts(jaxrx.Results.load(PINS / f"run-{name}" / "results.csv"))


@pytest.mark.parametrize("name", survey.UNFINISHED)
def test_an_unfinished_run_resumes_to_the_release_s_counts(name, tmp_path, capsys):
    folder = shutil.copytree(PINS / f"run-{name}", tmp_path / "run")
    assert not jaxrx.Results.load(folder).complete
    results = survey.evaluate(name, out=folder, progress=True)
    assert "resuming" in capsys.readouterr().err
    unbroken = jaxrx.Results.load(PINS / f"run-{name}-unbroken.csv")
    if name.startswith("packets"):  # whose further fading is drawn from another random stream
        (stored,), (now,), (whole,) = jaxrx.Results.load(PINS / f"run-{name}"), results, unbroken
        assert now.frames == whole.frames and now.bit_errors > stored.bit_errors
        assert whole.fer_low < now.fer < whole.fer_high
    else:
        assert counts(results) == pytest.approx(counts(unbroken), rel=0.005, abs=1)
