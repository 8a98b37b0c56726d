"""Every script that ends with ``run(main)`` runs here in quick mode, sharing compiled code."""

import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "eval").rglob("*.py")
    if path.stem != "__main__" and path.read_text(encoding="utf-8").endswith("    run(main)\n")
)


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_can_be_imported(name, load):
    assert callable(load(name).main)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_quick_run_prints_and_keeps_its_results(name, load, tmp_path, capsys):
    load(name).main(load("eval.study").Study(tmp_path, quick=True))
    assert capsys.readouterr().out
    assert [path for path in tmp_path.iterdir() if path.stat().st_size]


@pytest.fixture
def run(load, monkeypatch, tmp_path):
    study = load("eval.study")
    monkeypatch.setattr(study.jaxrx, "use_all_cores", lambda: None)
    monkeypatch.chdir(tmp_path)

    def main(study):
        study.table("sizes", ["frames"], [[study.pick(1000, quick=2)]])

    return lambda *arguments: study.run(main, arguments)


def test_a_quick_run_leaves_the_results_of_a_full_one_alone(run):
    run()
    run("--quick")
    assert Path("results/test_scripts/sizes.md").read_text() == "| frames |\n| --- |\n| 1000 |\n"
    assert Path("results/quick/test_scripts/sizes.md").read_text().endswith("| 2 |\n")


def test_a_folder_that_cannot_be_made_is_one_message(run, capsys):
    Path("taken").touch()
    with pytest.raises(SystemExit, match="2"):
        run("--out", "taken")
    assert "taken" in capsys.readouterr().err
