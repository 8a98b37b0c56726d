import jax
import numpy as np
import pytest

from jaxrx import InputError, NoiseReplay

RECORDING = np.arange(1, 11) * (3 + 4j)


@jax.jit
def draws(replay):
    return jax.vmap(lambda key: replay.draw(key, 4))(jax.random.split(jax.random.key(0), 2000))


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_replay_plays_the_recording_as_a_loop_from_any_start(unit):
    played = jax.device_get(draws(NoiseReplay(RECORDING * unit)))
    expected = RECORDING.take(played.start[:, None] + np.arange(4), mode="wrap") * unit
    np.testing.assert_allclose(played.samples, expected, rtol=1e-5)
    assert abs(np.bincount(played.start, minlength=10) - 200).max() < 4 * 200**0.5


def test_a_replay_is_scaled_by_its_whole_power():
    plain, scaled = NoiseReplay(RECORDING), NoiseReplay(RECORDING).with_power(2.0)
    factor = (2 / np.mean(abs(RECORDING) ** 2)) ** 0.5
    np.testing.assert_allclose(draws(scaled).samples, draws(plain).samples * factor, rtol=1e-5)


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (np.ones(8), "to_baseband"),
        (np.ones((8, 2), complex), "a row for each sensor"),
        (np.array([1j, np.nan]), "sample 1 is NaN"),
        (np.zeros(8, complex), "all zeros"),
        (RECORDING[:3], "only 3"),
    ],
)
def test_a_recording_that_cannot_be_played_is_refused(recording, message):
    with pytest.raises(InputError, match=message):
        NoiseReplay(recording).sample(jax.random.key(0), 4)
