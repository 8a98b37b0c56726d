import csv

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import jaxrx
from jaxrx import InputError, sweep
from jaxrx.evaluation.sweeps.variation import vary_link, vary_noise, vary_receivers

LAW = "bernoulli-gaussian:ratio_db=20"


def compiled(caplog):
    return [line for line in caplog.messages if line.startswith("Compiling jit(_s")]


def test_a_sweep_is_its_evaluations_and_compiles_once(link, caplog):
    vary = {"noise.probability": np.array([0.01, 0.1]), "receiver.threshold": [2, 3.5]}
    noise = jaxrx.load_noise(LAW, probability=0.1)
    alone = jaxrx.evaluate(link, noise, {"blanking": "blanking:threshold=2"}, [5, 9], frames=300)
    with jax.log_compiles():
        found = sweep(link, LAW, "blanking", [5, 9], vary=vary, frames=300)
    assert not compiled(caplog)
    assert found[0.1, 2] == alone and found.complete
    table = found.table()
    assert list(table[0])[:4] == [*vary, "receiver", "snr_db"]
    assert len({row["bit_errors"] for row in table}) == len(table) == 8


def test_the_folder_resumes_and_grows_and_gives_the_snr_needed(link, tmp_path, monkeypatch):
    monkeypatch.setattr(jaxrx.Results, "plot", lambda *_: None)
    monkeypatch.setattr("jaxrx.common.plotting.save_figure", lambda _, path: path.touch())

    def run(powers, name="power", **options):
        def noise(**given):
            return jaxrx.GaussianMixture([given[name]], [1])

        arguments = {"target": 1e-2, "metric": "ber", "frames": 4000, "out": tmp_path, **options}
        return sweep(link, noise, "dft", [6, 7, 8], vary={f"noise.{name}": powers}, **arguments)

    assert not run([1, 2], time_limit=1e-9).complete
    first = run([1, 2])
    monkeypatch.setattr("jaxrx.evaluation.simulation.Simulation.step", None)  # nothing is left
    assert run([2.0, 1]).results == first.results
    with (tmp_path / "snr_needed.csv").open() as file:
        row, _ = csv.DictReader(file)
    exact = 20 * np.log10(stats.norm.isf(1e-2))
    assert exact - 0.5 < float(row["snr_low"]) < exact < float(row["snr_high"]) < exact + 0.5
    assert (tmp_path / "sweep.csv").read_text().startswith("noise.power,receiver,snr_db,")
    assert (tmp_path / "sweep.png").exists()
    with pytest.raises(InputError, match=r"not that of a sweep over noise\.level"):
        run([1], "level")


@pytest.mark.parametrize(
    ("snrs", "across"), [([0, 9], ["SNR (dB)", "probability"]), (5, ["probability"])]
)
def test_the_plot_suits_the_sweep(link, snrs, across):
    vary = {"noise.probability": [0.001, 0.1], "receiver.threshold": [2, 3]}
    figure = sweep(link, LAW, "blanking", snrs, vary=vary, target=0.2, frames=50).plot()
    assert [axes.get_xlabel() for axes in figure.axes] == across
    assert figure.axes[-1].get_xscale() == "log"
    assert "threshold = 3" in figure.legends[0].texts[-1].get_text()


def test_a_link_keeps_its_placement_its_channel_and_its_file_s_other_keys(tmp_path):
    varied, plc = vary_link("paper-plc", {"nulls": 40}), jaxrx.load_link("paper-plc")
    assert set(varied.plan.nulls) < set(plc.plan.nulls) and len(varied.plan.nulls) == 40
    assert eqx.tree_equal(varied.channel, plc.channel) and len(varied.plan.pilots) == 15
    (path := tmp_path / "link.toml").write_text(
        '[OFDM]\ntones = 16\nnulls = {count = 2, placement = "sideband"}\n'
        '[code]\npolynomials = ["7", "5"]\ndimension = 10\n'
    )
    varied = vary_link(path, {"nulls": 4, "modulation": "16-QAM", "code.dimension": 20})
    assert (varied.plan.nulls, varied.constellation.bits) == ((6, 7, 8, 9), 4)
    assert varied.bits_per_frame == 20
    coded = jaxrx.Link(tones=16, code=jaxrx.LDPCCode.construct(96, 0.5))
    assert vary_link(coded, {"decoder.iterations": 3}).decoder.iterations == 3


def test_objects_and_functions_are_varied(link, noise):
    stable = vary_noise(jaxrx.AlphaStableNoise(1.5, power=3), {"alpha": 1.2})
    assert (stable.alpha, stable.power) == pytest.approx((1.2, 3))

    def mine(samples, link, noise, threshold=1):
        return threshold

    given = {"a": "ep:rounds=2", "b": mine, "c": jaxrx.make_receiver("clipping", link, noise)}
    varied = vary_receivers(given | {"d": "dft"}, {"iterations": 4, "threshold": 2.5})
    assert (varied["a"], varied["d"]) == ("ep:rounds=2,iterations=4", "dft")
    assert varied["b"](None, None, None) == varied["c"].threshold == 2.5


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({}, "name a parameter"),
        ({"alpha": [1]}, "whose parameter"),
        ({"noise.alpha": []}, "one or more values"),
        ({"noise.alpha": [1.5, 3]}, "at noise.alpha=3: α-stable noise needs"),
        ({"noise.alpha": ["big"]}, "must be a number"),
        ({"noise.alfa": [1]}, "did you mean 'alpha'"),
        ({"receiver.iterations": [2]}, "none of the receivers dft has"),
        ({"link.nulls": [2.5]}, "whole number"),
        ({"link.colour": [2]}, "the link has no parameter colour"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(link, vary, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        sweep(link, "alpha-stable:alpha=1.5", "dft", 0, vary=vary, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
