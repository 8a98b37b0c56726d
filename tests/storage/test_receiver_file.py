from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx

SAMPLE = Path(__file__).parents[1] / "samples" / "receiver-v1.json"
SETTINGS = {
    "tones": 8,
    "cyclic_prefix": 1,
    "nulls": [3],
    "pilots": [0, 4],
    "pilot_values": [1, 1j],
    "power_delay_profile": [0.7, 0.3],
}


@pytest.fixture(scope="module")
def link():
    return jaxrx.Link(**SETTINGS)


def test_the_version_1_sample_opens_whole_and_is_written_back_the_same(link, tmp_path):
    receiver = jaxrx.load_receiver(SAMPLE, link)
    assert (receiver.name, receiver.iterations, receiver.noise_power) == ("ep", 2, 0.25)
    assert receiver.tones == (0, 1, 2, 3, 4, 5, 7)
    assert receiver.falls_back
    np.testing.assert_allclose(receiver.noise.power, 0.318, rtol=1e-5)
    np.testing.assert_allclose(receiver.schedule.impulses.damping, [[0.7], [0.6]], rtol=1e-5)
    jaxrx.save_receiver(tmp_path / "again.json", receiver, training={"snr_db": [0, 5]})
    assert (tmp_path / "again.json").read_text() == SAMPLE.read_text()


def test_the_version_2_sample_opens_whole_and_is_written_back_the_same(link, tmp_path):
    sample = SAMPLE.with_name("receiver-v2.json")
    receiver = jaxrx.load_receiver(sample, link)
    assert not receiver.falls_back
    np.testing.assert_allclose(receiver.noise.interference.levels, [0, 1000], rtol=1e-5)
    jaxrx.save_receiver(tmp_path / "again.json", receiver)
    assert (tmp_path / "again.json").read_text() == sample.read_text()


@pytest.mark.parametrize(
    ("name", "version"), [("dft", 1), ("jcis-nofb", 1), ("ep-refined", 2), ("dft-adaptive", 2)]
)
def test_a_round_trip_keeps_a_receiver(link, tmp_path, name, version):
    noise = jaxrx.MarkovNoise([1e-9, 1e-7], [[0.99, 0.01], [0.09, 0.91]])
    receiver = jaxrx.make_receiver(name, link, noise)
    jaxrx.save_receiver(tmp_path / "receiver.json", receiver)
    loaded = jaxrx.load_receiver(tmp_path / "receiver.json", link)
    assert f'"version": {version}' in (tmp_path / "receiver.json").read_text()
    assert jax.tree.structure(loaded) == jax.tree.structure(receiver)
    for new, old in zip(jax.tree.leaves(loaded), jax.tree.leaves(receiver), strict=True):
        np.testing.assert_allclose(new, old, rtol=2e-3 if np.size(old) > 4 else 1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tones": 16, "modulation": "psk8"}, 'tones: 8 there, 16 here; modulation: "qam4" there'),
        ({"nulls": [3, 5]}, "nulls: 1 of them there, 2 here"),
        ({"pilots": [0, 5]}, "pilots: entry 1 is 4 there, 5 here"),
        ({"power_delay_profile": None}, r"power_delay_profile: \[0.7, 0.3\] there, null here"),
    ],
)
def test_another_link_is_told_what_differs(change, cause):
    with pytest.raises(jaxrx.InputError, match=f"trained for another link .{cause}"):
        jaxrx.load_receiver(SAMPLE, jaxrx.Link(**SETTINGS | change))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 4', "from a newer jaxrx"),
        ("jaxrx.receiver", "jaxrx.noise", "its format is 'jaxrx.noise'"),
        ('"ep"', '"pe"', "unknown receiver 'pe'"),
        ('"ep"', '"jcis"', "schedule is not for"),
        ('"schedule"', '"shedule"', "did you mean 'schedule'"),
        ('"noise_power": 0.25', '"noise_power": 0', "noise_power should be greater than 0"),
        ("[[0.9]", "[[true]", r"schedule.channel.damping\[0\]\[0\] should be a valid number"),
        ("[[0.9]", "[[NaN]", "should be a finite number"),
        ("[[0.9]", "[[1.9]", "from 0 to 1"),
        ("[[0.9], ", "[", "2 rows"),
        ("[false, true]", '["no", true]', r"schedule.decode\[0\] should be a valid boolean"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(link, tmp_path, old, new, cause):
    (tmp_path / "receiver.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(jaxrx.InputError, match=f"receiver.json: .*{cause}"):
        jaxrx.load_receiver(tmp_path / "receiver.json", link)


def test_a_bound_cannot_be_saved(link, tmp_path):
    bound = jaxrx.make_receiver("mfb-bound", link, jaxrx.GaussianMixture([1, 9], [0.9, 0.1]))
    with pytest.raises(jaxrx.InputError, match="is a bound"):
        jaxrx.save_receiver(tmp_path / "receiver.json", bound)


class Weighted(eqx.Module):
    gain: jax.Array
    turn: jax.Array

    def __call__(self, samples, link, noise):
        return (link.demodulate(samples)[..., 0, :] * self.turn).real * self.gain / noise.power


def test_a_receiver_of_one_s_own_comes_back_only_with_its_code(tmp_path):
    link, noise = jaxrx.Link(tones=4, modulation="bpsk"), jaxrx.GaussianMixture([0.5], [1])
    start, tuned = (Weighted(jnp.full(4, x), jnp.array(x + 0.25j)) for x in (1.0, 1 / 3))
    jaxrx.save_receiver(tmp_path / "own.json", jaxrx.as_receiver(tuned, link, noise))
    for path in (tmp_path / "own.json", Path(__file__).parents[1] / "samples/receiver-v3.json"):
        loaded = jaxrx.load_receiver(path, link, start)
        assert eqx.tree_equal(loaded.function, tuned, typematch=False) and loaded.noise_power == 0.5
    for code, cause in [
        (None, "name that too"),
        (Weighted(jnp.ones(3), start.turn), r"shape \(4,\)"),
        (lambda samples, link, noise: samples, "code that it was saved from"),
    ]:
        with pytest.raises(jaxrx.InputError, match=cause):
            jaxrx.load_receiver(path, link, code)


def test_each_sensor_s_model_is_stored(tmp_path):
    link = jaxrx.Link(tones=4, sensors=2)
    noise = jaxrx.SensorNoise([jaxrx.GaussianMixture([power], [1]) for power in (1, 3)])
    jaxrx.save_receiver(tmp_path / "two.json", jaxrx.make_receiver("dft", link, noise))
    assert [
        round(float(x.power)) for x in jaxrx.load_receiver(tmp_path / "two.json", link).noise
    ] == [1, 3]
    with pytest.raises(jaxrx.InputError, match="2 sensors"):
        jaxrx.load_receiver(tmp_path / "two.json", link.with_sensors(1))
