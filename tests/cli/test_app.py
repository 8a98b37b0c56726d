import json
import os
from pathlib import Path

import numpy as np
import pytest

from jaxrx.cli.app import COMMANDS

IMPORTS = """
import json, sys
from jaxrx.cli import main
for words in sys.argv[1:]:
    assert main(words.split()) == 0
print(json.dumps(sorted({"jax", "numpy", "matplotlib", "pydantic"} & sys.modules.keys())))
"""
COMPILE = """
from jaxrx.cli.cache import keep_compiled_code
keep_compiled_code()
import jax, numpy
jax.monitoring.register_event_listener(lambda event, **_: print(event))
jax.jit(lambda x: x + 1)(numpy.ones(2))
"""


def heavy_imports(python, *commands):
    run = python("-c", IMPORTS, *commands)
    assert run.status == 0, run.err
    return json.loads(run.out.splitlines()[-1])


def test_help_imports_nothing_heavy(python):
    helps = [f"{command.__name__} --help" for command in COMMANDS]
    assert heavy_imports(python, "--help", "--version", *helps) == []


def test_inspect_needs_no_jax(python):
    np.save("noise.npy", np.random.default_rng(0).normal(size=100))
    assert "jax" not in heavy_imports(python, "inspect noise.npy --plot noise.svg")


def test_the_exit_status_reaches_the_shell(python):
    assert "Did you mean" in python("-m", "jaxrx", "inspekt").refusal


def test_a_second_run_reuses_compiled_code(python):
    assert "cache_hits" not in python("-c", COMPILE).out
    assert any(Path("cache/jaxrx/compiled").iterdir())
    assert "cache_hits" in python("-c", COMPILE).out


def test_the_cache_drops_what_was_used_longest_ago(python):
    (folder := Path("cache/jaxrx/compiled")).mkdir(parents=True)
    for name, used in {"b": 3e8, "old": 1e8, "a": 2e8}.items():
        with (folder / f"{name}-cache").open("wb") as entry:
            entry.truncate(200 * 2**20)
        os.utime(entry.name, (used, 0))
    python("-c", "from jaxrx.cli.cache import keep_compiled_code; keep_compiled_code()")
    assert sorted(path.name for path in folder.iterdir()) == ["a-cache", "b-cache"]


def test_the_users_own_cache_comes_first_and_need_not_be_writable(python, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "file/cache")
    run = python("-c", COMPILE)
    assert (run.status, run.err) == (0, "")
    assert not Path("cache").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit a.npy", "--out"),
        ("fit --out n.json", "CAPTURES"),
        ("fit a.npy --out n.json --model hmm", '"mixture", "markov"'),
        ("fit a.npy --out n.json --states many", "a number of states or auto"),
        ("fit a.npy --out n.json --band 1", "--band requires 2"),
        ("inspect a.npy b.npy", "Unexpected argument: b.npy. See 'jaxrx inspect --help'"),
        ("inspect a.npy --jsno", "--json"),
        ("inspect a.npy --start soon", "--start"),
        ("inspect a.npy", "cannot read a.npy"),
    ],
)
def test_a_usage_error_is_one_line(run, words, cause):
    refusal = run(words).refusal
    assert cause in refusal
    assert refusal.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit a.npy --out folder", "it is a folder"),
        ("fit a.npy --out a.npy/n.json", "cannot write a.npy/n.json"),
        ("fit a.npy --out folder/../a.npy", "also an input"),
        ("fit a.npy --out n.png --plot n.png", "another output"),
        ("fit a.npy --out n.json --plot n.pgn", "did you mean '.png'"),
        ("fit a.sigmf-meta --out a.sigmf-data", "also an input"),
        ("fit a --out a.sigmf-meta", "also an input"),
        ("transmit paper-plc --bits a.npy --out a.npy", "also an input"),
        ("receive paper-plc a.npy --out a.npy", "also an input"),
        ("demo --out a.npy", "cannot write a.npy/"),
    ],
)
def test_an_impossible_output_is_refused_before_any_input_is_read(run, words, cause):
    Path("folder").mkdir()
    Path("a.npy").write_text("unreadable")
    assert cause in run(words).refusal
    assert sorted(path.name for path in Path().iterdir()) == ["a.npy", "folder"]
    assert Path("a.npy").read_text() == "unreadable"


def test_ctrl_c_ends_quietly(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxrx.read_capture", interrupt)
    interrupted = run("inspect a.npy")
    assert (interrupted.status, interrupted.err) == (130, "error: interrupted\n")
