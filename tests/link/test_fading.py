"""Channels that move: what is simulated, and what a receiver makes of it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import j0

import jaxrx
from jaxrx.link.drift import DriftingChannel
from jaxrx.link.priors import kalman
from jaxrx.link.priors.contract import Sites, Windows

RATE = 1000.0
WHITE = jaxrx.GaussianMixture([1.0], [1.0])
KEYS = jax.random.split(jax.random.key(0), 2000)


def complex_normal(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] * 0.5**0.5


@pytest.mark.parametrize(
    ("spectrum", "correlation"),
    [
        ("gaussian", lambda t: np.exp(-2 * (np.pi * t) ** 2)),
        ("jakes", lambda t: j0(2 * np.pi * 2**0.5 * t)),
    ],
)
def test_taps_have_the_profile_and_the_spectrum(spectrum, correlation):
    channel = jaxrx.FadingChannel(
        [3, 0, 1], doppler_spread=2, sample_rate=RATE, doppler_spectrum=spectrum
    )
    times = np.arange(0.0, 800, 100)
    taps = np.asarray(jax.jit(jax.vmap(lambda key: channel.draw(key, times)))(KEYS))
    found = (taps * taps[:, :1].conj()).mean(axis=0) / [3, 1, 1]
    expected = np.outer(correlation(times / RATE), [1, 0, 1])
    np.testing.assert_allclose(found, expected, atol=4 / len(KEYS) ** 0.5)


def test_movement_leaks_between_the_tones_as_theory_says():
    channel = jaxrx.FadingChannel([1], doppler_spread=2, sample_rate=RATE)
    link = jaxrx.Link(tones=64, cyclic_prefix=8, pilots=[0], data_symbols=4, channel=channel)

    def leaked(key):
        frame = link.simulate(key, WHITE.with_power(1e-9))
        sent = link.demodulate(link.transmit(frame.bits))
        return abs(link.demodulate(frame.samples) - frame.taps * sent) ** 2

    leakage = jax.jit(jax.vmap(leaked))(KEYS[:400]).mean()
    assert leakage == pytest.approx((np.pi * 64 / RATE) ** 2 / 3, rel=0.15)


def test_the_smoother_is_the_gaussian_posterior():
    random, times, rank = np.random.default_rng(0), np.array([0, 0.3, 0.4, 1.5, 1.6]), 2
    rows = complex_normal(random, 5, 3, rank) * np.array([1, 0, 2, 1, 3])[:, None, None]
    information, natural_mean = rows.conj().mT @ rows, complex_normal(random, 5, rank)
    mean, covariance = jax.jit(kalman.smooth)(np.diff(times), information, natural_mean)
    prior = np.kron(kalman.autocorrelation(times[:, None] - times), np.eye(rank))
    sites = np.einsum("st,sij->sitj", np.eye(5), information).reshape(10, 10)
    posterior = np.linalg.inv(np.linalg.inv(prior) + sites)
    np.testing.assert_allclose(mean.ravel(), posterior @ natural_mean.ravel(), atol=1e-3)
    blocks = np.einsum("sisj->sij", posterior.reshape(5, rank, 5, rank))
    np.testing.assert_allclose(covariance, blocks, atol=1e-3)


def test_its_ends_are_a_channel_for_the_frame_and_one_for_each_symbol():
    random, profile = np.random.default_rng(0), [0.5, 0.2, 0.3]
    grid, windows = jaxrx.Link(tones=16, data_symbols=3).grid, Windows.aligned(3, 16, 2)
    precision = random.uniform(0, 5, (2, 3, 16))
    sites = Sites(precision, complex_normal(random, 2, 3, 16) * precision)
    extrinsic = eqx.filter_jit(lambda prior, sites: prior.extrinsic(sites, grid, windows))
    for spread in (0, 1e3):
        moving = jaxrx.DopplerPrior(profile, spread, learns=False, leaks=False)
        still = jaxrx.TapPrior(profile, fades_by_symbol=bool(spread))
        for found, expected in zip(extrinsic(moving, sites), extrinsic(still, sites), strict=True):
            np.testing.assert_allclose(found, expected, atol=5e-3)


def test_a_packet_is_tracked_from_scattered_pilots_with_its_own_spread_profile_and_offset():
    """The link expects 1 Hz. A still channel on one path must be estimated far better than that."""
    random, (symbols, tones) = np.random.default_rng(0), (60, 16)
    bins, times = np.fft.ifftshift(np.arange(tones)) + 20, np.arange(symbols) * 20.0
    times[30:] += 40
    is_pilot = (np.arange(tones) + 2 * np.arange(symbols)[:, None]) % 3 == 2
    grid = jaxrx.Grid.from_arrays(is_pilot * 1.0, ~is_pilot)
    delays, present = 2.3 + np.arange(symbols) % 4 / 4, np.arange(symbols) < 50
    expected = jaxrx.FadingChannel([1], doppler_spread=1, sample_rate=4 * RATE)
    channel = DriftingChannel.over(bins, times, 4, 0, expected, step=4).placed(delays, present)
    fast = jaxrx.FadingChannel([1, 1], doppler_spread=2, sample_rate=RATE).draw(KEYS[0], times)
    paths = np.exp(-2j * np.pi * np.outer([-1.2, 1.4], bins) / tones)
    truth = np.stack([np.exp(0.01j * times)[:, None] * paths[0], fast @ paths])
    truth *= np.exp(-2j * np.pi * np.outer(delays, bins) / tones)
    seen = np.where(present[:, None], truth, 1e3) + complex_normal(random, *truth.shape) * 0.1**0.5
    sites = Sites(10.0 * is_pilot, 10 * is_pilot * seen)
    estimate = jax.jit(lambda sites: channel.prior().extrinsic(sites, grid, channel.cut))
    mean, variance = (np.asarray(each)[:, :50] for each in estimate(sites))
    errors = (abs(mean - truth[:, :50]) ** 2).mean(axis=(1, 2))
    assert errors[0] < 0.003 and errors[1] < 0.03
    assert (errors < 2 * variance.mean(axis=(1, 2))).all()


def test_the_loop_tracks_fading_and_an_offset_from_one_training_symbol():
    paths = jaxrx.FadingChannel([2, 1], doppler_spread=0.05, sample_rate=RATE)
    channel = jaxrx.FrequencyOffset(paths, largest=0.6, sample_rate=RATE)
    link = jaxrx.Link(tones=32, cyclic_prefix=2, training=1, data_symbols=30, channel=channel)
    noise = jaxrx.load_noise("paper-iid").with_power(link.noise_power(15))
    frames = jax.jit(jax.vmap(lambda key: link.simulate(key, noise)))(KEYS[:8])
    turns = np.angle((frames.taps[:, -1] * frames.taps[:, 0].conj()).sum(axis=-1))
    assert np.median(abs(turns)) > np.pi / 4  # beyond what one channel for the frame could bear
    assert (
        np.mean(jaxrx.make_receiver("ep", link, noise)(frames.samples).bits != frames.bits) < 0.01
    )


def test_a_moving_channel_keeps_the_contract():
    paths = jaxrx.FadingChannel([2, 1], doppler_spread=2, sample_rate=RATE)
    jaxrx.check_channel(jaxrx.FrequencyOffset(paths, largest=2, sample_rate=RATE), tones=16)


def test_the_spread_and_the_profile_have_gradients():
    random, windows = np.random.default_rng(0), Windows.aligned(6, 8, 1)
    grid, noise = jaxrx.Link(tones=8, data_symbols=6).grid, complex_normal(random, 6, 8)
    channel = jaxrx.FadingChannel([2, 1], doppler_spread=4, sample_rate=RATE)
    truth = np.fft.fft(channel.draw(KEYS[0], np.array(windows.times, float)), 8)

    @jax.jit
    @jax.value_and_grad
    def loss(channel):
        sites = Sites(jnp.ones(8), truth + noise)
        return (abs(channel.prior().extrinsic(sites, grid, windows)[0] - truth) ** 2).mean()

    gradient = loss(channel)[1]
    for leaf, step in ((lambda c: c.doppler_spread, 0.2), (lambda c: c.logits, np.array([0.1, 0]))):
        up, down = (loss(eqx.tree_at(leaf, channel, leaf(channel) + s))[0] for s in (step, -step))
        assert up != down
        assert float(np.sum(leaf(gradient) * step)) == pytest.approx(float(up - down) / 2, rel=0.1)


OFDM = (
    'format = "jaxrx.link"\nversion = 2\n[ofdm]\ntones = 64\ncyclic_prefix = 16\npilots = [1, 9]\n'
)


@pytest.fixture
def load(tmp_path):
    def write_and_load(keys):
        (tmp_path / "link.toml").write_text(f"{OFDM}[channel]\n{keys.replace('; ', chr(10))}")
        return jaxrx.load_link(tmp_path / "link.toml")

    return write_and_load


def test_link_files_name_moving_channels(load):
    hf = load('name = "Mid-Latitude-Moderate"; sample_rate = 8000').channel
    assert hf.profile == (0.5, *[0] * 7, 0.5) and hf.doppler_spread == 0.5
    assert len(hf.at_rate(16000).profile) == 17
    jakes = load('doppler_spread = 3; doppler_spectrum = "jakes"; sample_rate = 8000').channel
    assert (jakes.profile, jakes.doppler_spread, jakes.doppler_spectrum) == ((1,), 3, "jakes")
    detuned = load("frequency_offset = 50; sample_rate = 1e6").channel.prior()
    assert (detuned.frequency_offset, detuned.doppler_spread, detuned.profile) == (5e-5, 0, (1,))
    packets = load('name = "mid-latitude-quiet"\n[packet]\nsample_rate = 8000')
    assert packets.channel.profile == (0.5, 0, 0, 0, 0.5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("doppler_spread = 1", "channel.sample_rate is missing"),
        ("doppler_spread = 100; sample_rate = 8000", "from 0 to 40 Hz"),
        ('name = "mid-latitude-quite"; sample_rate = 8000', "did you mean 'mid-latitude-quiet'"),
        ('name = "mid-latitude-quiet"; doppler_spread = 1', "channel.name sets it"),
        ('name = "mid-latitude-disturbed"; sample_rate = 48000', "97 taps"),
        ("doppler_spread = 1; taps = [1]", "leave out channel.taps"),
        ("taps = [1]; sample_rate = 8000", "nothing here is in Hz"),
        (
            'power_delay_profile = [1]; fading = "symbol"; frequency_offset = 1; sample_rate = 1e3',
            "no offset to track",
        ),
    ],
)
def test_a_wrong_channel_table_is_told_why(load, keys, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        load(keys)
