from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

import jaxrx

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
RANDOM = np.random.default_rng(0)
POINTS = jaxrx.Constellation.from_points(RANDOM.normal(size=(16, 2)) @ [1, 1j])
IS_DATA = np.arange(32) % 4 > 0
KNOWN = RANDOM.normal(size=(3, 32, 2)) @ [1, 1j] * (np.arange(32) != 16)


def link(**keys):
    return lambda: jaxrx.Link(**({} if "grid" in keys else {"tones": 32}) | keys)


def coded(make):
    return lambda: jaxrx.Link(tones=32, code=make())


LINKS = {
    "preset": lambda: jaxrx.load_link("paper-plc"),
    "unnamed ldpc": lambda: jaxrx.load_link(SAMPLES / "link-v1.toml"),
    "known taps": lambda: jaxrx.load_link(SAMPLES / "link-v2.toml"),
    "punctured": lambda: jaxrx.load_link(SAMPLES / "release-9f6693b" / "punctured.toml"),
    "frame fading": lambda: jaxrx.load_link(SAMPLES / "release-9f6693b" / "grid.toml"),
    "constructed": coded(lambda: jaxrx.LDPCCode.construct(96, 0.5)),
    "5g": coded(lambda: jaxrx.load_code("5g-nr", dimension=60, length=128)),
    "points": link(modulation=POINTS),
    "levels": link(modulation=jaxrx.Constellation.from_levels([7, 1, -7, -1], [3, 1, -3, -1])),
    "one row": link(grid=jaxrx.Grid.from_arrays(KNOWN[0], np.tile(IS_DATA, (3, 1)))),
    "rows": link(grid=jaxrx.Grid.from_arrays(KNOWN, [np.roll(IS_DATA, by) for by in range(3)])),
}


@pytest.mark.parametrize("name", LINKS)
def test_a_saved_link_is_loaded_as_it_was(name, tmp_path):
    old = LINKS[name]()
    jaxrx.save_link(tmp_path / "link.toml", old)
    new = jaxrx.load_link(tmp_path / "link.toml")
    assert new.sends_like(old) and eqx.tree_equal(new.decoder, old.decoder)
    assert new.channel.settings() == old.channel.settings()
    assert new.power_delay_profile == pytest.approx(old.power_delay_profile)
    assert (tmp_path / "link.alist").exists() == (name == "unnamed ldpc")


def test_the_tables_of_another_file_are_copied_and_its_alist_is_still_found(tmp_path):
    source = SAMPLES / "release" / "alist.toml"
    jaxrx.save_link(tmp_path / "link.toml", jaxrx.load_link(source), like=source)
    assert jaxrx.load_link(tmp_path / "link.toml").sends_like(jaxrx.load_link(source))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jaxrx.load_link("wifi-a"), "aligned frames"),
        (coded(lambda: jaxrx.LDPCCode.construct(96, 0.5).puncture(4)), "as like"),
        (link(interleaver=jaxrx.Interleaver.from_permutation(np.arange(64)[::-1])), "interleaver"),
    ],
)
def test_what_a_file_would_lose_is_refused(make, cause, tmp_path):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.save_link(tmp_path / "link.toml", make())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('modulation = "qam4"\npoints = [1, -1]', "keep one"),
        ("points = [1, -1, 0.5]", "2, 4, 8"),
        ('grid = [["data", 1]]', "each of the 3 tones"),
        ('grid = [["data", 1, "null"]]', "'data'"),
        ('grid = [["data", 1, 0]]\npilots = [1]', "pilots"),
    ],
)
def test_a_mistake_in_the_points_or_the_grid_is_named(keys, cause, tmp_path):
    (tmp_path / "link.toml").write_text(f"[ofdm]\ntones = 3\n{keys}")
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.load_link(tmp_path / "link.toml")
