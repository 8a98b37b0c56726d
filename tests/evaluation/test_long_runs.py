import itertools
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import jaxrx
from jaxrx import InputError, Results
from jaxrx.evaluation.simulation import Simulation
from jaxrx.storage.results import RunFolder

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def sweep(link, noise, dft, tmp_path):
    def run(**changes):
        usual = {"link": link, "noise": noise, "receivers": dft, "snr_db": [10, 11], "errors": 300}
        return jaxrx.evaluate(**{**usual, "out": tmp_path, **changes})

    return run


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(Results, "plot", lambda *_: None)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def test_ctrl_c_leaves_results_and_a_plot_and_the_run_resumes(sweep, tmp_path, monkeypatch):
    step = Simulation.step
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulation, "step", lambda *a: signal.raise_signal(signal.SIGINT) or step(*a))
        sweep()
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    (partial,) = Results.load(tmp_path)
    assert 0 < partial.frame_errors < 300
    assert not partial.finished
    assert (tmp_path / "error_rates.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "error_rates.pdf").read_bytes().startswith(b"%PDF")
    monkeypatch.setattr(Results, "plot", lambda *_: None)
    assert sweep() == sweep(out=None) == Results.load(tmp_path)


@pytest.mark.usefixtures("no_plots")
class TestFolder:
    def test_short_time_limits_add_up_to_the_unbroken_run(self, sweep):
        runs = 1
        while not (results := sweep(errors=30, time_limit=1e-9)).complete:
            runs += 1
        assert runs > 4
        assert results == sweep(errors=30, out=None)

    @pytest.mark.parametrize("failures", [1, 4, 10**6])
    def test_a_file_in_use_does_not_end_the_sweep(self, sweep, tmp_path, monkeypatch, failures):
        replace, tries = Path.replace, itertools.count()

        def held_open(path, target):
            if target.name == "results.csv" and next(tries) < failures:
                raise PermissionError(13, "Access is denied")
            return replace(path, target)

        with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match="goes on"):
            patch.setattr(Path, "replace", held_open)
            patch.setattr("time.sleep", lambda _: None)
            if failures < 10:
                assert sweep() == Results.load(tmp_path)
            else:
                with pytest.raises(InputError, match="close any program"):
                    sweep()
        monkeypatch.delattr(Simulation, "step")
        assert sweep().complete

    def test_a_finished_run_is_only_reported(self, sweep, monkeypatch, capsys):
        first = sweep()
        monkeypatch.delattr(Simulation, "step")
        assert sweep(progress=True) == first
        assert "finished" in capsys.readouterr().err

    def test_other_settings_are_refused_with_what_differs(self, sweep, link, noise, dft, tmp_path):
        sweep()
        before = contents(tmp_path)
        others = {
            "seed is 0 there and 1 here": {"seed": 1},
            r"snr_db is \[10, 11\] there and \[10\] here": {"snr_db": 10},
            "errors is 300 there and not set here": {"errors": None, "frames": 5},
            "stop_below": {"stop_below": 0.1},
            r'receivers is \["dft"\] there and \["mine"\] here': {"receivers": {"mine": dft}},
            "receivers.dft.noise": {"receivers": dft.scaled(1.01)},
            "noise.variances": {"noise": noise.scaled(2)},
            'noise is "mixture" there': {"noise": jaxrx.NoiseReplay(np.ones(99) * 1j)},
            "cyclic_prefix": {"link": jaxrx.Link(tones=16, cyclic_prefix=1), "receivers": "dft"},
        }
        for message, changes in others.items():
            with pytest.raises(InputError, match=message):
                sweep(**changes)
        assert contents(tmp_path) == before

    def test_a_second_run_at_the_same_time_is_turned_away(self, sweep, tmp_path):
        with RunFolder(tmp_path, {}).claimed(), pytest.raises(InputError, match="another run"):
            sweep()
        assert sweep().complete

    def test_a_run_that_fails_at_once_does_not_claim_the_folder(self, sweep):
        with pytest.raises(InputError, match="a frame needs 16 noise samples"):
            sweep(noise=jaxrx.NoiseReplay(np.ones(5) * 1j))
        assert sweep().complete

    def test_results_from_elsewhere_are_not_overwritten(self, sweep, tmp_path):
        (tmp_path / "results.csv").write_text("mine")
        with pytest.raises(InputError, match="cannot be resumed"):
            sweep()
        assert contents(tmp_path) == {"results.csv": b"mine"}

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ('"total"', '"sum"', "is damaged"),
            ('"receiver"', '"name"', "is damaged"),
            ('"version": 1', '"version": 2', "newer jaxrx"),
            ("]\n}", "", "not valid JSON"),
        ],
    )
    def test_a_damaged_checkpoint_is_refused(self, sweep, tmp_path, old, new, message):
        sweep(time_limit=1e-9)
        checkpoint = tmp_path / "checkpoint.json"
        checkpoint.write_text(checkpoint.read_text().replace(old, new))
        with pytest.raises(InputError, match=message):
            sweep()

    def test_a_run_stored_in_version_2_resumes(self, sweep, tmp_path):
        shutil.copytree(SAMPLES / "run-v1", tmp_path, dirs_exist_ok=True)
        shutil.copy(SAMPLES / "settings-v2.json", tmp_path / "settings.json")
        assert [p.bit_errors for p in sweep()] == [p.bit_errors for p in sweep(out=None)]

    def test_damaged_settings_of_version_1_are_refused(self, sweep, tmp_path):
        text = (SAMPLES / "run-v1" / "settings.json").read_text()
        (tmp_path / "settings.json").write_text(text.replace("log_steps", "steps"))
        with pytest.raises(InputError, match=r"settings\.json: its settings are damaged"):
            sweep()

    def test_a_run_stored_in_version_1_resumes(self, sweep, tmp_path):
        shutil.copytree(SAMPLES / "run-v1", tmp_path, dirs_exist_ok=True)
        assert not Results.load(tmp_path).complete
        resumed, unbroken = sweep(), sweep(out=None)
        assert [p.bit_errors for p in resumed] == [p.bit_errors for p in unbroken]
        assert np.isnan(resumed["dft", 10].information)  # its first frames were stored without
        assert resumed["dft", 11].information == unbroken["dft", 11].information
        assert np.isnan(Results.load(tmp_path)["dft", 10].information)
        assert np.isnan(sweep()["dft", 10].information)


@pytest.mark.parametrize("snr_db", [range(10**10), range(10**30), [0] * 10_001])
def test_too_many_snrs_are_refused_before_they_are_listed(sweep, snr_db):
    with pytest.raises(InputError, match="more SNRs than the limit"):
        sweep(snr_db=snr_db)


@pytest.mark.parametrize(
    ("key", "value"), [("snr_db", []), ("frames", {}), ("frames", {"total": -1})]
)
def test_impossible_counts_in_a_checkpoint_are_refused(sweep, tmp_path, key, value):
    shutil.copytree(SAMPLES / "run-v1", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "checkpoint.json").read_text())
    stored["tallies"][0][key] = value
    (tmp_path / "checkpoint.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="is damaged"):
        sweep()
