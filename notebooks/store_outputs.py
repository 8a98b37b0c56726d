"""Run notebooks and store them with small outputs: python notebooks/store_outputs.py [FILE...]"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

_WIDEST, _COLOURS = 1000, 128


def smaller(png):
    """A picture in base 64, with a palette: about a third of the size."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    picture.thumbnail((_WIDEST, 2 * _WIDEST))
    file = io.BytesIO()
    picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(file, "PNG", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def store(path, folder):
    """Replace a notebook's outputs by those of a fresh run in `folder`."""
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(
        notebook, timeout=None, startup_timeout=600, record_timing=False, coalesce_streams=True
    )
    client.execute(cwd=folder)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = smaller(output.data["image/png"])
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        with tempfile.TemporaryDirectory() as scratch:
            store(each, scratch)
