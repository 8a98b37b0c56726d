import json
import runpy
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))

# Run after each notebook's last cell: what its prose tells the reader.
CLAIMS = {
    "1_removing_impulses": """
assert error_rate[-1] < error_rate[0] / 10
assert left_over[-1] < 1.2 * noise.background
assert (left_over < forecast).all()
""",
    "2_capture_to_model": """
assert gain > 3
assert abs(results.snr_at("blind", 1e-2) - results.snr_at("ep", 1e-2)) < 1
""",
    "3_unrolling": """
assert results["trained from the wrong model", 0].ser < 0.8 * results["wrong model", 0].ser
assert training.receiver.noise.background < wrong.background / 2
""",
    "4_recording_to_packets": """
assert [packet.payload for packet in packets if packet.ok] == messages
assert without < received / 2
assert abs(packet.after.real).std() < abs(packet.before.real).std() / 3
""",
    "5_idea_to_figure": """
needed = {(row["noise.alpha"], row["receiver"]): row["snr_db"] for row in found.snr_needed()}
assert np.isfinite(list(needed.values())).all()
assert needed[1.1, "EP"] + 1 < needed[1.1, "proposed"] < needed[1.1, "clipping, blanking"] + 0.5
""",
}


def test_every_notebook_is_run():
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def pictures(path):
    outputs = (output for cell in cells(path) for output in cell.get("outputs", []))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_stored_with_the_small_outputs_of_one_clean_run(path):
    """If not, run notebooks/store_outputs.py."""
    code = [cell for cell in cells(path) if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert not [out for out in outputs if "traceback" in out or out.get("name") == "stderr"]
    assert pictures(path) >= 3 and path.stat().st_size < 300_000


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_draws_and_shows_what_it_says(path, tmp_path, monkeypatch):
    _, nbformat, _ = (
        pytest.importorskip(name, reason="needs the dev extra")
        for name in ("nbclient", "nbformat", "ipykernel")
    )
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    nbformat.write(notebook, copy := tmp_path / path.name)
    (folder := tmp_path / "work").mkdir()
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))

    runpy.run_path(str(path.with_name("store_outputs.py")))["store"](copy, folder)

    assert pictures(copy) == pictures(path)
    assert not list(folder.iterdir())
