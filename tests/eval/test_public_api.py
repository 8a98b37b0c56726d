"""Scripts, recipes and notebooks are there to be copied, so they use the public API alone."""

import json
import re
from pathlib import Path

import pytest

import jaxrx

ROOT = Path(__file__).resolve().parents[2]
FILES = sorted(
    path.relative_to(ROOT).as_posix()
    for pattern in ("eval/**/*.py", "train/*.py", "notebooks/*.ipynb")
    for path in ROOT.glob(pattern)
)
# These measure a part that has no public name.
MEASURED = {
    "eval/benchmarks/baum_welch.py": {"learning"},
    "eval/coverage.py": {"evaluation"},
    "eval/packets/white.py": {"link"},
}


def private_names(code):
    code = code.replace("from jaxrx.cli import main", "")  # the commands are public too
    imported = re.findall(r"from jaxrx import (\([^)]*\)|.*)", code)
    names = re.findall(r"\bjaxrx\.(\w+)", code) + re.findall(r"\w+", " ".join(imported))
    return set(names) - set(jaxrx.__all__)


@pytest.mark.parametrize("name", FILES)
def test_only_the_public_api_is_used(name):
    code = (ROOT / name).read_text(encoding="utf-8")
    if name.endswith(".ipynb"):
        code = "\n".join("".join(cell["source"]) for cell in json.loads(code)["cells"])
    assert private_names(code) == MEASURED.get(name, set())


def test_each_way_into_a_subpackage_is_seen():
    code = "from jaxrx import Link, noise\nfrom jaxrx.link import Grid\njaxrx.codes.ldpc"
    assert private_names(code) == {"noise", "link", "codes"}
