import json
import os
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
}


def test_every_notebook_is_run():
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_stored_without_outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_draws_and_shows_what_it_says(path, tmp_path):
    nbclient, nbformat, _ = (
        pytest.importorskip(name, reason="needs the dev extra")
        for name in ("nbclient", "nbformat", "ipykernel")
    )
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    folder = tmp_path / "work"
    folder.mkdir()

    client = nbclient.NotebookClient(notebook, timeout=None, startup_timeout=600)
    client.execute(cwd=folder, env=os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")})

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert not list(folder.iterdir())

    if kept := os.environ.get("EXECUTED_NOTEBOOKS"):  # for the site; see the Makefile
        notebook.cells.pop()
        Path(kept).mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, Path(kept, path.name))
