"""Each kind of file that the release a02552a wrote opens whole, and its runs go on."""

import json
import shutil

import numpy as np
import pytest

import jaxrx

from . import survey
from .comparing import assert_same, counts
from .survey import PINS

pytestmark = pytest.mark.usefixtures("no_plots")


def test_a_noise_model_is_read_and_written_back(tmp_path):
    jaxrx.save_noise(tmp_path / "noise.json", jaxrx.load_noise(PINS / "noise.json"))
    assert_same(*(json.loads((at / "noise.json").read_text()) for at in (tmp_path, PINS)))


def test_a_trained_receiver_is_read_and_written_back(tmp_path):
    receiver = jaxrx.load_receiver(
        PINS / "trained.json", jaxrx.load_link(survey.LINKS["coded-fading"])
    )
    jaxrx.save_receiver(tmp_path / "trained.json", receiver, training={"steps": 4})
    assert_same(*(json.loads((at / "trained.json").read_text()) for at in (tmp_path, PINS)))


def test_receive_writes_the_same_arrays(tmp_path):
    assert survey.receive(tmp_path / "result.npz") == 0
    with np.load(PINS / "result.npz") as old, np.load(tmp_path / "result.npz") as new:
        for name in old:
            assert (new[name].shape, new[name].dtype) == (old[name].shape, old[name].dtype), name
        for name in ("format", "version", "bits", "status"):
            np.testing.assert_array_equal(new[name], old[name])
        np.testing.assert_allclose(new["symbols"], old["symbols"], atol=1e-6)
        np.testing.assert_array_equal(new["llr"] < 0, old["bits"])


@pytest.mark.slow
def test_a_run_is_refused_if_its_receivers_now_count_otherwise(tmp_path):
    """If this fails, give what changed a new kind in `storage/settings/vocabulary.py`."""
    folder = shutil.copytree(PINS / "run-ep", tmp_path / "run")
    try:
        stored = survey.evaluate("ep", out=folder)
    except jaxrx.InputError as error:
        assert "other settings: receivers." in str(error)
        assert jaxrx.Results.load(folder).complete
    else:
        for name in ("checkpoint.json", "results.csv"):  # its settings stay, so it runs as begun
            (folder / name).unlink()
        fresh = survey.evaluate("ep", out=folder)
        assert [p.nmse_db for p in fresh] == pytest.approx([p.nmse_db for p in stored], abs=0.01)


@pytest.mark.parametrize("name", ["baselines", "paper"])
def test_a_finished_run_is_recognised(name, tmp_path, capsys):
    folder = shutil.copytree(PINS / f"run-{name}", tmp_path / "run")
    results = survey.evaluate(name, out=folder, progress=True)
    assert "holds this run, finished" in capsys.readouterr().err
    assert counts(results) == counts(jaxrx.Results.load(PINS / f"run-{name}"))


@pytest.mark.parametrize("name", survey.UNFINISHED)
def test_an_unfinished_run_resumes_to_the_release_s_counts(name, tmp_path, capsys):
    folder = shutil.copytree(PINS / f"run-{name}", tmp_path / "run")
    results = survey.evaluate(name, out=folder, progress=True)
    assert "resuming" in capsys.readouterr().err
    unbroken = jaxrx.Results.load(PINS / f"run-{name}-unbroken.csv")
    # Rounding may turn a close decision. The energies tell whether the frames are the same.
    assert counts(results) == pytest.approx(counts(unbroken), rel=0.005, abs=1)
    assert [p.nmse_db for p in results] == pytest.approx([p.nmse_db for p in unbroken], abs=0.01)


@pytest.mark.slow
def test_a_training_run_resumes_to_the_release_s_receiver(tmp_path, capsys):
    training = survey.train(checkpoint=shutil.copy(PINS / "training.json", tmp_path), progress=True)
    assert "at step 2 of 4" in capsys.readouterr().err
    unbroken = json.loads((PINS / "training-unbroken.json").read_text())
    np.testing.assert_allclose(training.training_loss, unbroken["training_loss"], rtol=2e-3)
    old = jaxrx.load_receiver(PINS / "trained.json", training.receiver.link)
    np.testing.assert_allclose(training.receiver.noise.variances, old.noise.variances, rtol=2e-3)
