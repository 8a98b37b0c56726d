import os
import subprocess
import sys
from dataclasses import dataclass

import jax  # noqa: F401  (once JAX is imported, `main` leaves its settings alone)
import numpy as np
import pytest
from scipy.io import wavfile

from jaxrx.cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def refusal(self):
        """The one message of a command that met a user's mistake."""
        assert self.status == 2, self.out + self.err
        assert self.err.count("error: ") == 1
        assert "Traceback" not in self.err
        return self.err


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Run in an empty folder, and keep compiled code out of the user's cache."""
    for name in ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"])  # to which commands add
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Run a command in this process: a string of words, then arguments that are not split."""

    def call(words, *more):
        capsys.readouterr()
        status = main([*words.split(), *map(str, more)])
        return Run(status, *capsys.readouterr())

    return call


@pytest.fixture
def python():
    """Run a new interpreter, for what depends on a fresh start."""

    def call(*arguments):
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        return Run(done.returncode, done.stdout, done.stderr)

    return call


@pytest.fixture
def impulsive():
    """Real noise of unit variance, with 2% of impulses of variance 1000."""
    random = np.random.default_rng(0)
    return random.normal(size=40_000) * np.where(random.random(40_000) < 0.02, 1000**0.5, 1)


@pytest.fixture
def stereo(impulsive):
    """stereo.wav, at 8 kHz: impulsive noise on the left and Gaussian noise on the right."""
    gaussian = np.random.default_rng(1).normal(size=len(impulsive))
    wavfile.write("stereo.wav", 8000, np.stack([impulsive, gaussian], axis=1))
