import csv
import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest

from jaxrx import InputError, Results
from jaxrx.common.plotting import new_figure
from jaxrx.evaluation import Point


def points(label, rates, bound=False):
    blank = {field.name: field.type() for field in dataclasses.fields(Point)} | {"axis": "snr"}
    return [
        Point(
            **blank
            | {"receiver": label, "snr_db": 10.0 * index, "bound": bound, "finished": True}
            | {"ser": rate, "ser_low": rate / 2, "ser_high": rate * 2 or 3e-4, "bits": 2**70}
        )
        for index, rate in enumerate(rates)
    ]


RESULTS = Results(
    (
        *points("slow", [1e-1, 1e-2, 1e-4]),
        *points('µ, "steep"', [1e-1, 1e-3, 0.0]),
        *points("floor", [1e-1, 1e-3, 1e-1, 1e-3], bound=True),
    )
)


def test_snr_at_interpolates_the_logarithm_at_the_last_crossing():
    assert RESULTS.snr_at("slow", 1e-3) == pytest.approx(15)
    assert RESULTS.snr_at("slow", 1e-2) == pytest.approx(10)
    assert RESULTS.snr_at("floor", 1e-2) == pytest.approx(25)
    assert RESULTS.snr_at('µ, "steep"', 1e-6) == 20


@pytest.mark.parametrize("rate", [0.5, 1e-5])
def test_snr_at_does_not_extrapolate(rate):
    assert math.isnan(RESULTS.snr_at("slow", rate))


def test_wrong_names_list_the_choices():
    with pytest.raises(InputError, match="did you mean 'slow'"):
        RESULTS.curve("slaw")
    with pytest.raises(InputError, match="choose from 0, 10, 20"):
        RESULTS["slow", 5]
    with pytest.raises(InputError, match="unknown metric"):
        RESULTS.snr_at("slow", 0.1, "nmse_db")


def test_csv_has_the_promised_columns_and_loses_nothing(tmp_path):
    RESULTS.save(tmp_path)
    assert Results.load(tmp_path / "results.csv") == RESULTS
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        header = next(csv.reader(file))
    promised = (
        "receiver snr_db frames frame_errors bits bit_errors symbols symbol_errors fer ber ser"
    )
    assert header[:11] == promised.split()
    assert {f"{x}er_{end}" for x in "fbs" for end in ("low", "high")} < set(header)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("jaxrx.results,1", "jaxrx.results,4", "newer jaxrx"),
        pytest.param("slow,10.0", "x" * 200_000, "line 3 is not valid CSV", id="long field"),
        ("slow,10.0", "slow,ten", "line 3 has no valid snr_db"),
        ("receiver,", "name,", "not a results.csv"),
    ],
)
def test_a_wrong_csv_is_refused(tmp_path, old, new, message):
    RESULTS.save(path := tmp_path / "mine.csv")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        Results.load(path)


def test_curves_are_told_apart_and_no_errors_shows_as_an_upper_limit():
    _, (axes,) = new_figure()
    RESULTS.draw(axes, labels=["slow"])
    RESULTS.draw(axes, labels=RESULTS.labels[1:])
    slow, steep, limit, bound = axes.lines
    assert len({line.get_marker() for line in axes.lines}) == 4
    assert (slow.get_linestyle(), bound.get_linestyle()) == ("-", "--")
    assert np.isnan(steep.get_ydata()[-1])
    assert limit.get_xydata().tolist() == [[20, 3e-4]]
    assert axes.collections[0].get_segments()[0].tolist() == [[0, 0.05], [0, 0.2]]
    assert "upper limit" in axes.get_legend().get_texts()[-1].get_text()


def test_labels_are_printed_as_they_are(tmp_path):
    _, (axes,) = new_figure()
    Results((*points("_mine", [0.1]), *points(r"$\oops$", [0.0]))).draw(axes)
    axes.figure.savefig(tmp_path / "odd.png", dpi=20)
    assert axes.get_legend().get_texts()[0].get_text() == "_mine"


@pytest.mark.parametrize("label", ["=1+1", "-3 dB", " @x", "+", "'=kept", "two\nlines"])
def test_any_label_comes_back_and_none_is_a_formula(tmp_path, label):
    (results := Results(tuple(points(label, [0.1])))).save(tmp_path)
    assert Results.load(tmp_path) == results
    with (tmp_path / "results.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["receiver"].strip()[0] not in "=+-@"
    assert row["version"] == ("1" if row["receiver"] == label else "2")


def test_a_label_that_text_cannot_hold_is_escaped(tmp_path):
    (results := Results(tuple(points("caf\udce9\0\u2028", [0.1])))).save(tmp_path)
    assert Results.load(tmp_path).labels == [r"caf\xe9\x00\u2028"]
    assert results.plot(tmp_path / "a.svg").axes[0].get_legend().texts[0].get_text()[:4] == "caf\\"


def test_the_sample_of_version_2_loads():
    results = Results.load(Path(__file__).parents[1] / "samples" / "results-v2.csv")
    assert (results.labels, results["=1+1", 10].information) == (["=1+1"], 0.9967)


def test_another_axis_is_stored_as_version_3_and_named_on_the_plot(tmp_path):
    results = Results.load(Path(__file__).parents[1] / "samples" / "results-v3.csv")
    results.save(tmp_path)
    assert (tmp_path / "results.csv").read_text().endswith(",geometric,jaxrx.results,3\n")
    (axes,) = results.plot().axes
    assert (results.axis, axes.get_xlabel()) == ("geometric", "geometric SNR (dB)")
    with pytest.raises(InputError, match="already show geometric SNR"):
        RESULTS.draw(axes)


def test_the_snr_needed_has_the_limits_of_the_curve():
    shift = 5 * np.log10(2)  # the limits are a factor of 2, and the curve falls a decade in 5 dB
    assert RESULTS.snr_needed("slow", 1e-3) == pytest.approx((15, 15 - shift, 15 + shift))
    assert RESULTS.snr_needed(RESULTS.labels[1], 1e-4) == (20, 10, math.inf)
    quiet = Results(tuple(points("quiet", [1e-3, 1e-5, 0.0])))
    assert quiet.snr_needed("quiet", 1e-4) == pytest.approx((5, 5 - shift, 5 + shift))
    unspanned = RESULTS.snr_needed("slow", 1e-6)
    assert math.isnan(unspanned.snr_db) and unspanned[1:] == (20, math.inf)
