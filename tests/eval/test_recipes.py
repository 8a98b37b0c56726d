import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrx

RECIPES = Path(__file__).resolve().parents[2] / "train"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def call(name, noise, *arguments):
        np.save("capture.npy", jax.jit(lambda key: noise.sample(key, 20_000))(jax.random.key(0)))
        monkeypatch.setattr("sys.argv", [name, "capture.npy", "out.json", *arguments])
        runpy.run_path(str(RECIPES / name))

    monkeypatch.chdir(tmp_path)
    return call


def test_em_keeps_the_model_that_holds_up_best(run):
    run("fit_em.py", jaxrx.load_noise("paper-bursty"))
    assert jaxrx.load_noise("out.json").transition[0, 0] > 0.98


@pytest.mark.slow
def test_unrolling_stores_a_receiver_and_tests_it(run, capsys):
    run("unroll.py", jaxrx.load_noise("paper-iid"), "2")
    assert jaxrx.load_receiver("out.json", jaxrx.load_link("paper-flat")).iterations == 4
    assert capsys.readouterr().out.count("SER") == 6


@pytest.mark.slow
def test_a_network_is_trained_beside_the_markov_model(run, capsys):
    run("own_prior.py", jaxrx.load_noise("paper-bursty"), "2")
    assert capsys.readouterr().out.count("network, trained") == 3
    assert Path("out.json").stat().st_size


@pytest.mark.slow
def test_the_search_for_the_default_schedule_prints_both_tables(monkeypatch, capsys):
    small = jaxrx.Link(tones=32, cyclic_prefix=1, pilots=[0, 16], power_delay_profile=[1])
    monkeypatch.setattr(jaxrx, "load_link", lambda _: small)
    monkeypatch.setattr("sys.argv", ["default_schedule.py", "1"])
    runpy.run_path(str(RECIPES / "default_schedule.py"))
    assert [line.count("(") for line in capsys.readouterr().out.splitlines()] == [4, 4]
