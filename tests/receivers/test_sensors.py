import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx

FLAT = jaxrx.Link(tones=32, nulls=range(12, 20), modulation="qam16")
FADING = jaxrx.Link(
    tones=32,
    cyclic_prefix=1,
    nulls=range(12, 20),
    pilots=[0, 4, 8, 22, 28],
    power_delay_profile=[1, 1],
)
WHITE, IMPULSIVE = jaxrx.GaussianMixture([1], [1]), jaxrx.GaussianMixture([1, 100], [0.9, 0.1])


def simulate(link, noise, count=200):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.jit(jax.vmap(lambda key: link.simulate(key, noise)))(keys)


def errors(reception, frames):
    return int((reception.labels != frames.labels).sum())


@pytest.mark.parametrize("name", ["dft", "mfb-bound"])
def test_in_gaussian_noise_they_are_combined_by_maximum_ratio(name):
    gains, powers = np.array([1, 0.5, 0]), np.array([0.1, 0.05, 1])
    link, noise = FLAT.with_sensors(gains), jaxrx.SensorNoise(map(WHITE.scaled, powers))
    frames = simulate(link, noise, 4)
    np.testing.assert_allclose(frames.noise.samples.var(axis=(0, 2)), powers, rtol=0.3)
    precision = (gains**2 / powers).sum()
    one = np.tensordot(frames.samples, gains / powers, (1, 0)) / precision
    expected = jaxrx.make_receiver("dft", FLAT, WHITE.scaled(1 / precision))(one)
    found = jaxrx.make_receiver(name, link, noise).detect(frames)
    np.testing.assert_allclose(found.llr, expected.llr, rtol=1e-3, atol=1e-2)
    np.testing.assert_allclose(found.channel[0, :, 0, 0], gains)


@pytest.fixture(scope="module")
def pair():
    link, noise = FADING.with_sensors(2), IMPULSIVE.with_power(FADING.noise_power(3))
    frames = simulate(link, noise)
    alone = jaxrx.make_receiver("ep", FADING, noise, iterations=4)(frames.samples[:, 0])
    return frames, jaxrx.make_receiver("ep", link, noise, iterations=4), alone


def test_two_sensors_make_far_fewer_errors(pair):
    frames, receiver, alone = pair
    assert errors(receiver(frames.samples), frames) < errors(alone, frames) / 3


@pytest.mark.parametrize("factor", [0, np.nan, 1e-6, 1, -1j])
def test_a_dead_sensor_or_a_copy_changes_nothing(pair, factor):
    frames, receiver, alone = pair
    first = frames.samples[:, 0]
    found = receiver(jnp.stack([first * factor, first], axis=1))
    np.testing.assert_allclose(found.llr, alone.llr, rtol=0.02, atol=0.02)


def test_a_function_for_one_sensor_takes_several(pair):
    frames, receiver, _ = pair

    def conventional(samples, link, noise):
        return jaxrx.make_receiver("dft", link, noise).llr(samples)

    own, dft = (jaxrx.as_receiver(x, receiver.link, receiver.noise) for x in (conventional, "dft"))
    np.testing.assert_allclose(own(frames.samples).llr, dft(frames.samples).llr, atol=1e-3)
    with pytest.raises(jaxrx.InputError, match="each of 2 sensors"):
        dft(frames.samples[:, 0])


def test_blind_learning_finds_each_sensor_s_gain_and_noise(pair):
    frames, receiver, _ = pair
    lost = 50 * simulate(FADING, IMPULSIVE).noise.samples[:, None]
    samples = jnp.concatenate([frames.samples * np.array([[1], [30]]), lost], axis=1)
    blind = jaxrx.BlindReceiver(FADING.with_sensors(3), receiver.with_link(FADING.with_sensors(3)))
    reception, estimate = blind.track(samples)
    np.testing.assert_allclose(estimate.gain[:2], [1, 30], rtol=0.15)
    ratios = [each.power / receiver.noise.power for each in estimate.noise]
    np.testing.assert_allclose(ratios[:2], [1, 900], rtol=0.3)
    assert errors(reception, frames) < 1.5 * errors(receiver(frames.samples), frames)


def test_a_recording_s_channels_are_replayed_together():
    recording = np.random.default_rng(0).normal(size=(500, 2)) @ [1, 1j] * np.array([[1], [2]])
    replay = jaxrx.NoiseReplay(recording)
    frame = FLAT.with_sensors(2).simulate(jax.random.key(0), replay)
    np.testing.assert_allclose(frame.noise.samples[:, 0], recording[:, frame.noise.start], 1e-4)
    with pytest.raises(jaxrx.InputError, match=r"with_sensors\(2\)"):
        FLAT.simulate(jax.random.key(0), replay)


def test_models_of_different_shapes_are_padded_to_one():
    models = [WHITE, jaxrx.load_noise("paper-bursty"), jaxrx.load_noise("two-layer")]
    for model, padded in zip(models, jaxrx.SensorNoise(models), strict=True):
        assert np.isclose(padded.power, model.power, rtol=1e-3)
        assert np.isclose(padded.background, model.background, rtol=1e-3)


@pytest.mark.slow
def test_a_coded_link_in_bursts_decodes_from_two_sensors_what_one_cannot():
    link = jaxrx.Link(tones=32, nulls=range(12, 20), code=jaxrx.LDPCCode.construct(96, 0.5))
    noise = jaxrx.MarkovNoise([1, 30], [[0.98, 0.02], [0.2, 0.8]]).with_power(link.noise_power(-4))
    frames = simulate(link.with_sensors(2), noise, 32)
    found = jaxrx.make_receiver("ep-refined", link.with_sensors(2), noise).detect(frames)
    alone = jaxrx.make_receiver("dft", link, noise)(frames.samples[:, 0])
    assert (found.bits != frames.bits).sum() < (alone.bits != frames.bits).sum() / 10
