"""The examples of "Getting started" and "Extending jaxrx" run as a user would run them.

That is in an empty folder, against a wheel that is built from this tree and installed. The Python
blocks under one heading are one program. Run one with `pytest tests/docs -k words-of-its-heading`.
"""

import ast
import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import jaxrx

ROOT = Path(__file__).resolve().parents[2]
PAGES = [
    *sorted(ROOT.glob("docs/getting-started/*.md")),
    *(ROOT / f"docs/how-to/{name}.md" for name in ("extending", "waveform")),
]


def examples():
    for page in PAGES:
        for section in re.split(r"^## ", page.read_text(encoding="utf-8"), flags=re.M):
            if blocks := re.findall(r"^```python\n(.*?)^```", section, flags=re.M | re.S):
                heading = "-".join(re.findall(r"[a-z]+", section.splitlines()[0].lower()))
                yield pytest.param("\n".join(blocks), id=heading)


def private_names(code):
    """What the code takes from jaxrx beyond its public names."""
    found = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Attribute):
            is_ours = isinstance(node.value, ast.Name) and node.value.id == "jaxrx"
            if re.match("_[^_]", node.attr) or (is_ours and node.attr not in jaxrx.__all__):
                found.add(node.attr)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            paths = [f"{start}{alias.name}".split(".") for alias in node.names]
            found |= {path[1] for path in paths if path[0] == "jaxrx" and path[1:]} - {
                *jaxrx.__all__
            }
    return found


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder into which pip has installed the wheel."""
    folder = tmp_path_factory.mktemp("site-packages")
    options = ["--no-build-isolation"] if importlib.util.find_spec("hatchling") else []
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
    subprocess.run([*pip, *options, "--target", folder, ROOT], check=True)
    return folder


@pytest.mark.parametrize("code", list(examples()))
def test_an_example_uses_only_public_names(code):
    assert private_names(code) == set()


@pytest.mark.slow
@pytest.mark.parametrize("code", list(examples()))
def test_an_example_runs_on_the_wheel(code, installed, tmp_path):
    random = np.random.default_rng(0)
    noise = random.normal(size=40_000) * np.where(random.random(40_000) < 0.02, 0.3, 0.01)
    wavfile.write(tmp_path / "recording.wav", 48_000, noise.astype(np.float32))
    is_the_wheel = f"import jaxrx; assert jaxrx.__file__.startswith({str(installed)!r})"
    (tmp_path / "example.py").write_text(f"{code}\n{is_the_wheel}\n", encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr


def test_each_way_to_a_private_name_is_seen():
    code = "from jaxrx import Link, noise\nimport jaxrx.link\njaxrx.codes.ldpc\njaxrx.train._step"
    assert private_names(code) == {"noise", "link", "codes", "_step"}
