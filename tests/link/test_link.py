import equinox as eqx
import jax
import numpy as np
import pytest

from jaxrx import InputError
from jaxrx.codes import LDPCCode
from jaxrx.link import LINK_PRESETS, Link, Placement
from jaxrx.noise import NOISE_PRESETS

PLAN = {
    "tones": 30,
    "cyclic_prefix": 3,
    "modulation": "qam16",
    "nulls": [0, 14, 15, 16],
    "pilots": [25, 5, 10, 20],
    "pilot_values": [2, 1j, -1, 1],
}
FRAMES, SNR_DB = 4000, 7.0


@pytest.fixture(
    scope="module", params=["known", "coded"], ids=["known channel", "coded and fading"]
)
def link(request):
    return Link(
        **PLAN,
        power_delay_profile=None if request.param == "known" else [1.0, 0.0, 0.6, 0.4],
        code=LDPCCode.construct(200, 0.5) if request.param == "coded" else None,
    )


@pytest.fixture(scope="module")
def frames(link):
    noise = NOISE_PRESETS["paper-iid"]().with_power(link.noise_power(SNR_DB))
    simulate = jax.jit(jax.vmap(Link.simulate, (None, 0, None)))
    keys = jax.random.split(jax.random.key(0), FRAMES)
    return jax.tree.map(np.asarray, simulate(link, keys, noise))


def spectra(link, samples):
    return np.fft.fft(link.remove_prefix(np.asarray(samples)), norm="ortho")


def sent_tones(link, labels):
    tones = np.zeros((*labels.shape[:-1], 30), complex)
    tones[..., PLAN["pilots"]] = PLAN["pilot_values"]
    data = np.setdiff1d(range(30), PLAN["nulls"] + PLAN["pilots"])
    tones[..., data] = link.constellation.points[labels]
    return tones


def test_the_time_domain_simulation_is_the_frequency_domain_model(link, frames):
    expected = np.fft.fft(frames.taps, 30) * sent_tones(link, frames.labels)
    received = spectra(link, frames.samples - frames.noise.samples)
    np.testing.assert_allclose(received, expected, atol=2e-5)


def test_snr_is_received_signal_power_over_total_noise_power(link, frames):
    signal = np.mean(abs(link.remove_prefix(frames.samples - frames.noise.samples)) ** 2)
    gain = 1 if link.power_delay_profile is None else 2
    assert link.signal_power == pytest.approx(gain * (22 + 7) / 30)
    assert signal == pytest.approx(link.signal_power, rel=4 * np.sqrt(0.5 / FRAMES))
    noise = abs(frames.noise.samples) ** 2
    error = noise.std() / np.sqrt(noise.size)
    assert noise.mean() == pytest.approx(link.signal_power / 10 ** (SNR_DB / 10), abs=4 * error)


def test_transmit_sends_what_simulate_sends_behind_a_cyclic_prefix(link, frames):
    samples = np.asarray(eqx.filter_jit(Link.transmit)(link, frames.bits[:6].reshape(2, 3, -1)))
    assert samples.shape == (2, 3, link.frame_length)
    samples = samples.reshape(6, -1)
    np.testing.assert_allclose(
        spectra(link, samples), sent_tones(link, frames.labels[:6]), atol=1e-5
    )
    symbols = samples.reshape(-1, 33)
    np.testing.assert_array_equal(symbols[:, :3], symbols[:, -3:])


def test_the_labels_carry_the_bits(link, frames):
    sent = (frames.labels[:20, ..., None] >> np.arange(3, -1, -1) & 1).reshape(20, -1)
    if link.code is not None:
        assert (link.symbols_per_frame, link.bits_per_frame, sent.shape[1]) == (3, 100, 264)
        codewords = np.asarray(link.interleaver.deinterleave(sent))
        assert not (link.code.matrix() @ codewords.T % 2).any()
        sent = link.code.message(codewords)
    np.testing.assert_array_equal(sent, frames.bits[:20])


def test_the_bits_are_fair_and_independent(frames):
    signs = 1.0 - 2.0 * frames.bits
    identity = np.eye(signs.shape[1])
    np.testing.assert_allclose(signs.mean(axis=0), 0, atol=5 / np.sqrt(FRAMES))
    np.testing.assert_allclose(signs.T @ signs / FRAMES, identity, atol=5 / np.sqrt(FRAMES))


@pytest.mark.parametrize(
    ("name", "tones", "nulls", "pilots", "taps", "modulation", "bits"),
    [
        ("paper-plc", 256, 80, 15, 5, "qam4", 322),
        ("paper-flat", 256, 60, 0, 0, "qam4", 392),
        ("paper-coded", 1024, 0, 150, 10, "qam16", 29_716),
    ],
)
def test_the_presets_are_the_papers(name, tones, nulls, pilots, taps, modulation, bits):
    link = LINK_PRESETS[name]()
    assert (link.tones, len(link.plan.nulls), len(link.plan.pilots)) == (tones, nulls, pilots)
    assert len(link.power_delay_profile or ()) == taps
    assert (link.constellation.name, link.bits_per_frame) == (modulation, bits)
    assert link.signal_power == pytest.approx(1 - nulls / tones)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cyclic_prefix": -1}, "cyclic_prefix is -1"),
        ({"cyclic_prefix": 31}, "cyclic_prefix is 31"),
        (
            {"power_delay_profile": [1] * 5},
            "5 taps is longer than a cyclic prefix of 3.* 4 or more",
        ),
        ({"power_delay_profile": []}, "number of taps"),
        ({"power_delay_profile": [0, -3]}, "not dB"),
        ({"power_delay_profile": [0, 0]}, "not all zero"),
        ({"power_delay_profile": [np.inf]}, "finite"),
        ({"power_delay_profile": [1], "pilots": Placement(0), "pilot_values": None}, "no pilots"),
    ],
)
def test_a_bad_link_names_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Link(**PLAN | settings)


def test_a_partial_frame_is_refused():
    link = Link(**PLAN)
    with pytest.raises(InputError, match="holds 88 bits"):
        link.transmit(np.zeros(87))
    with pytest.raises(InputError, match="has 33 samples"):
        link.remove_prefix(np.zeros(32))
