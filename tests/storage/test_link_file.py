from pathlib import Path

import numpy as np
import pytest

import jaxrx
from jaxrx.codes import LDPCCode
from jaxrx.link import Link, Placement

SAMPLE = Path(__file__).parents[1] / "samples" / "link-v1.toml"
UNCODED = SAMPLE.read_text().split("[code]")[0]
HAMMING = (
    "7 3\n3 4\n1 1 2 1 2 2 3\n4 4 4\n1\n2\n1 2\n3\n1 3\n2 3\n1 2 3\n1 3 5 7\n2 3 6 7\n4 5 6 7\n"
)


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "link.toml").write_bytes(text.encode(encoding))
        return jaxrx.load_link(tmp_path / "link.toml")

    return write_and_load


def test_the_version_1_sample_opens_whole():
    link = jaxrx.load_link(SAMPLE)
    assert (link.tones, link.cyclic_prefix, link.constellation.name) == (32, 2, "qam16")
    expected = Link(tones=32, nulls=Placement(4, "random", 1), pilots=[0, 8, 16, 24])
    assert link.plan.nulls == expected.plan.nulls
    assert link.plan.known_symbols[[0, 8, 24, 16]].tolist() == [1, -1, 1j, 0.6 - 0.8j]
    assert link.power_delay_profile == (0.7, 0.2, 0.1)
    assert (link.decoder.iterations, link.decoder.rule) == (20, "min-sum")
    assert (link.code.matrix() != LDPCCode.construct(180, 0.5, seed=3).matrix()).nnz == 0


def test_only_the_number_of_tones_is_required(load):
    link = load("[ofdm]\ntones = 8")
    assert (link.bits_per_frame, link.frame_length) == (16, 8)
    assert link.power_delay_profile is None and link.code is None


def test_an_alist_is_found_beside_the_link_file(load, tmp_path):
    (tmp_path / "codes").mkdir()
    (tmp_path / "codes" / "Hamming.alist").write_text(HAMMING)
    link = load("[ofdm]\ntones = 8\n[code]\nalist = 'codes\\Hamming.alist'")
    np.testing.assert_array_equal(link.code.matrix().toarray()[0], [1, 0, 1, 0, 1, 0, 1])
    assert link.bits_per_frame == 4


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (UNCODED.upper(), "utf-8-sig"),
        (UNCODED.replace("\n", "\r\n"), "utf-16"),
        ("# Maße in µs\r" + UNCODED.replace("\n", "\r").replace("qam16", "16-QAM"), "cp1252"),
    ],
    ids=["capitals", "windows", "legacy"],
)
def test_another_way_of_saving_gives_the_same_link(load, text, encoding):
    assert load(text, encoding) == load(UNCODED)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "cyclic_prefix",
            "cyclic_prefx",
            "in ofdm, .*'cyclic_prefx' .did you mean 'cyclic_prefix'",
        ),
        ("[channel]", "[chanel]", "unknown key 'chanel' .did you mean 'channel'"),
        ("seed = 1", "sed = 1", "in ofdm.nulls, unknown key 'sed' .did you mean 'seed'"),
        ("[ofdm]", "", "unknown key 'tones'"),
        ("tones = 32", "", "the key ofdm.tones is missing"),
        ("tones = 32", "tones = true", "ofdm.tones should be a valid integer, not true"),
        ("tones = 32", "tones = '32'", 'ofdm.tones should be a valid integer, not "32"'),
        ("tones = 32", "tones = 32\ntones = 64", "not valid TOML.*'tones = 64'"),
        ("tones = 32", "tones = 32\nTones = 64", "'tones' is given twice"),
        ("tones = 32", "tones = 99999999999", "limit of 65,536"),
        ('"qam16"', "qam16", "not valid TOML.*line 7.*'modulation = qam16'"),
        ('"qam16"', '"qam32"', "unknown modulation 'qam32'"),
        ("[0, 8, 24, 16]", "4", "ofdm.pilots should be a valid list, not 4"),
        ("[0, 8, 24, 16]", "[0, 8.5]", r"ofdm.pilots\[1\] should be a valid integer"),
        ("[0, 1],", "[0, 1, 2],", r"ofdm.pilot_values\[2\] .*at most 2"),
        ("0.7,", "nan,", r"power_delay_profile\[0\] should be a finite number"),
        ("0.7,", "0,7,", "longer than a cyclic prefix"),
        ("version = 1", "version = 3\nfuture = 0", "version 3, from a newer jaxrx"),
        ("jaxrx.link", "jaxrx.noise", "its format is 'jaxrx.noise'"),
        ("0.1]", "0.1]\n[code]\nlength = 100", "length and rate"),
        ("0.1]", "0.1]\n[code]\nalist = 'a'\nrate = 0.5", "either alist alone"),
        ("0.1]", "0.1]\n[code]\nalist = 'absent.alist'", "cannot read .*absent.alist"),
        ("0.1]", "0.1]\n[code]\nlength = 10000000000\nrate = 0.5", "limit of 1,000,000"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(load, old, new, cause):
    with pytest.raises(jaxrx.InputError, match=f"link.toml: .*{cause}"):
        load(UNCODED.replace(old, new))


def test_a_name_is_a_preset_before_it_is_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "paper-flat", "mine":
        Path(name).write_text("[ofdm]\ntones = 8")
    assert jaxrx.load_link("Paper-Flat").tones == 256
    assert jaxrx.load_link("./paper-flat").tones == jaxrx.load_link("mine").tones == 8
    with pytest.raises(jaxrx.InputError, match="did you mean 'paper-plc'"):
        jaxrx.load_link("paper_plc")
    with pytest.raises(jaxrx.InputError, match=r"cannot read absent\.toml"):
        jaxrx.load_link("absent.toml")


def test_the_version_2_sample_opens_whole():
    link = jaxrx.load_link(Path(__file__).parents[1] / "samples" / "link-v2.toml")
    grid = link.grid
    assert grid.training.tolist() == [[1, -1, 1j, 1, 0, 1, 1, -1]] and grid.data_symbols == 3
    assert (grid.pilot_shift, grid.pilot_signs) == (1, (1, -1))
    assert link.channel.taps == (1, 0.5j) and link.channel.is_known
