"""FILE.py:NAME, and the sweep command."""

import csv
import sys
from pathlib import Path

import pytest

import jaxrx
from jaxrx import Results, SweepResults

MINE = """
import jax.numpy as jnp
import jaxrx
from beside_mine import TONES

link = jaxrx.Link(tones=TONES)

def noise(power=1.0):
    return jaxrx.GaussianMixture([power], [1])

def slicer(samples, link, noise):
    tones = jnp.fft.fft(samples, norm="ortho")
    return jnp.stack([tones.real, tones.imag], axis=-1).reshape(*samples.shape[:-1], -1)

def broken():
    return 1 / 0
"""
EVALUATE = "evaluate mine.py:link --noise mine.py:noise --snr 3 --frames 100 --out run"


@pytest.fixture(autouse=True)
def files(scratch, monkeypatch):
    Path("mine.py").write_text(MINE)
    Path("beside_mine.py").write_text("TONES = 16")
    monkeypatch.setattr("sys.path", [*sys.path])
    for kind in (Results, SweepResults):
        monkeypatch.setattr(kind, "plot", lambda *_: None)


def test_a_file_gives_all_three_parts_and_an_edit_is_noticed(run):
    command = f"{EVALUATE} --axis ebn0 --receivers mine.py:slicer dft"
    assert "Eb/N0, dB" in run(command).out
    results = Results.load("run")
    assert results["slicer", 3].bit_errors == results["dft", 3].bit_errors > 0
    assert "finished" in run(command).err
    Path("mine.py").write_text(MINE.replace("tones.imag", "2 * tones.imag"))
    assert "the code of receivers.slicer" in run(command).refusal


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("mine.py", "as in mine.py:NAME"),
        ("mine.py:lnk", "did you mean 'link'"),
        ("mine.py:noise", "gives a GaussianMixture, and a link is needed"),
        ("mine.py:broken", "mine.py, line 16: ZeroDivisionError"),
        ("mine.py:slicer", "needs a value for samples"),
        ("absent.py:link", "cannot read absent.py"),
        (r"C:\absent\mine.py:link", r"cannot read C:\absent\mine.py"),
    ],
)
def test_a_mistake_is_named(run, link, cause):
    assert cause in run("transmit --out sent.npy", link).refusal


def test_no_stored_file_and_no_function_of_the_library_runs_code(run):
    Path("marks.py").write_text("open('ran', 'w')\nlink = None")
    Path("link.toml").write_text('[ofdm]\ntones = 16\n[code]\nalist = "marks.py:link"\n')
    assert run("transmit link.toml --out sent.npy").refusal
    with pytest.raises(ValueError, match=r"marks\.py:link"):
        jaxrx.load_link("marks.py:link")
    assert not Path("ran").exists()


def test_sweep_prints_and_writes_its_tables(run):
    done = run(
        "sweep mine.py:link --noise mine.py:noise --vary noise.power=1,4 --receivers dft "
        "--snr 4 8 --frames 300 --target 0.05 --out run"
    )
    assert done.status == 0 and "Needed for a SER of 0.05" in done.out
    with Path("run/sweep.csv").open() as file:
        assert [row["noise.power"] for row in csv.DictReader(file)] == ["1", "1", "4", "4"]
    assert "NAME=VALUES" in run("sweep paper-flat --noise awgn --vary 3 --snr 0 --out a").refusal
