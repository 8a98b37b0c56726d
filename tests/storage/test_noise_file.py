import json
from pathlib import Path

import numpy as np
import pytest

import jaxrx
from jaxrx.noise import GaussianMixture, MarkovNoise

SAMPLE = Path(__file__).parents[1] / "samples" / "noise-v1.json"
MIXTURE = """{"format": "jaxrx.noise", "version": 1, "variances": [1.0, 101.0],
 "probabilities": [0.9, 0.1], "transition": null}"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "noise.json").write_bytes(text.encode(encoding))
        return jaxrx.load_noise(tmp_path / "noise.json")

    return write_and_load


def test_the_version_1_sample_opens_whole_and_is_written_back_the_same(tmp_path):
    noise = jaxrx.load_noise(SAMPLE)
    assert isinstance(noise, MarkovNoise)
    np.testing.assert_allclose(noise.variances, [2.5e-9, 4e-7], rtol=2e-6)
    np.testing.assert_allclose(noise.transition, [[0.99, 0.01], [0.09, 0.91]], rtol=1e-6)
    np.testing.assert_allclose(noise.spectrum, [2, 0.75, 0.5, 0.75])
    jaxrx.save_noise(tmp_path / "again.json", noise, fit={"samples": 100_000, "converged": True})
    assert (tmp_path / "again.json").read_text() == SAMPLE.read_text()


@pytest.mark.parametrize("unit", [1e-24, 1, 1e24])
@pytest.mark.parametrize("rare", [0, 1.2345678e-9, 1 / 3])
def test_a_round_trip_keeps_the_values(tmp_path, unit, rare):
    variances, probabilities = [np.pi * unit, 1234.5678 * unit], [1 - rare, rare]
    jaxrx.save_noise(tmp_path / "noise.json", GaussianMixture(variances, probabilities))
    saved = json.loads((tmp_path / "noise.json").read_text())
    assert saved["transition"] is None
    assert sum(saved["probabilities"]) == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(saved["probabilities"], probabilities, rtol=1e-5)
    np.testing.assert_allclose(jaxrx.load_noise(tmp_path / "noise.json").variances, variances, 2e-5)


def test_a_model_that_is_not_finite_leaves_the_old_file(tmp_path):
    (tmp_path / "noise.json").write_text(MIXTURE)
    with pytest.raises(jaxrx.InputError, match="not finite"):
        jaxrx.save_noise(tmp_path / "noise.json", GaussianMixture([1, 2], [1, 0]).scaled(np.nan))
    assert (tmp_path / "noise.json").read_text() == MIXTURE


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MIXTURE.upper().replace("NULL", "null"), "utf-8-sig"),
        (MIXTURE.replace("\n", "\r\n").replace(": 1,", ": 1.0,"), "utf-16"),
        (MIXTURE.replace("null", 'null, "comment": "Küche", "variance_unit": "V²"'), "cp1252"),
        ('{"variances": [1, 101], "probabilities": [0.9, 0.1]}', "ascii"),
    ],
    ids=["capitals", "windows", "a user's own keys", "least"],
)
def test_another_way_of_saving_gives_the_same_model(load, text, encoding):
    assert load(text, encoding) == GaussianMixture([1, 101], [0.9, 0.1])


def test_the_transition_matrix_overrules_the_probabilities_with_a_warning(load):
    with pytest.warns(UserWarning, match=r"\[0.9, 0.1\] are not those.*\[0.5, 0.5\]"):
        noise = load(MIXTURE.replace("null", "[[0.8, 0.2], [0.2, 0.8]]"))
    np.testing.assert_allclose(noise.probabilities, 0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (MIXTURE, " \n", "is empty"),
        (MIXTURE, "[1, 101]", "in braces"),
        (MIXTURE, "[" * 100_000, "nested too deeply"),
        ("null}", "null", "not valid JSON.*line 2"),
        ("null", "None", "not valid JSON"),
        ('"transition"', '"transitions"', "did you mean 'transition'"),
        ('"transition"', '"variances"', "'variances' is given twice"),
        ('"probabilities": [0.9, 0.1],', "", "probabilities is missing"),
        ("jaxrx.noise", "jaxrx.receiver", "its format is 'jaxrx.receiver'"),
        ('"version": 1', '"version": 4', "from a newer jaxrx"),
        ('"version": 1', '"version": true', "version must be a whole number"),
        ('"version": 1', '"version": NaN', "version must be a whole number"),
        ("101.0", "NaN", r"variances\[1\] should be a finite number"),
        ("101.0", "1e999", r"variances\[1\] should be a finite number"),
        ("1.0,", "true,", r"variances\[0\] should be a valid number, not true"),
        ("1.0,", "200,", "ascending order"),
        ("1.0,", "-1,", "positive"),
        ("0.9, 0.1", "90, 10", "must sum to 1"),
        ("0.9, 0.1", "1", "to match 2 variances"),
        ("null", "[[0.9, 0.2], [0.1, 0.8]]", "each row of transition must sum to 1"),
        ("null", "[[1], [0.1, 0.9]]", "regular array"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_names_the_file_and_the_cause(load, old, new, cause):
    with pytest.raises(jaxrx.InputError, match=f"noise.json.*{cause}"):
        load(MIXTURE.replace(old, new))


def test_the_version_2_sample_opens_whole_and_is_written_back_the_same(tmp_path):
    sample = SAMPLE.with_name("noise-v2.json")
    noise = jaxrx.load_noise(sample)
    assert noise.interference.tones == 128
    np.testing.assert_allclose(noise.power, 0.318 + 0.02 * 100, rtol=1e-5)
    jaxrx.save_noise(tmp_path / "again.json", noise)
    assert (tmp_path / "again.json").read_text() == sample.read_text()


def test_a_users_note_on_interference_in_version_1_is_still_a_note(tmp_path):
    (tmp_path / "noise.json").write_text(MIXTURE.replace("{", '{"interference": "the lift", ', 1))
    assert jaxrx.load_noise(tmp_path / "noise.json").interference is None
