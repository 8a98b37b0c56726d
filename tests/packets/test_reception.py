"""Wi-Fi packets of up to 16 OFDM symbols, where that is enough, so that they share one program."""

import jax
import numpy as np
import pytest
from scipy import signal

import jaxrx
from eval.packets import channels
from jaxrx.learning.blind.residuals import first_guess
from jaxrx.packets import stream

WIFI, RANDOM = jaxrx.load_link("wifi-a"), np.random.default_rng


def capture(payloads, rate, through=lambda samples, random: samples, gap=60, snr_db=35):
    """The packets, each through a channel of its own, in white noise."""
    random = RANDOM(0)
    packets = [WIFI.transmit(payload, rate, seed=seed) for seed, payload in enumerate(payloads)]
    samples = np.concatenate([np.pad(through(each, random), (0, gap)) for each in packets])
    return samples + channels.white(random, len(samples)) * 10 ** (-snr_db / 20)


def payloads(count, size):
    random = RANDOM(size)
    return [random.bytes(size) for _ in range(count)]


def passed(samples, **options):
    return [p.payload[:-4] for p in jaxrx.receive_packets(WIFI, samples, **options) if p.ok]


def off_by(samples, error):
    """From a radio at 5.9 GHz whose one crystal has this `error`."""
    return channels.shifted(channels.stretched(np.pad(samples, (0, 9)), 1 - error), error * 295)


@pytest.mark.parametrize("rate", WIFI.rates)
def test_every_rate_arrives_with_its_place_and_figures(rate):
    sent = payloads(1, 40)
    samples = channels.shifted(np.pad(capture(sent, rate, snr_db=25), (77, 0)), -0.005)
    (packet,) = jaxrx.receive_packets(WIFI, samples * 1e-4)
    assert (packet.ok, packet.payload[:-4], packet.rate, packet.start) == (True, *sent, rate, 77)
    assert packet.frequency_offset == pytest.approx(-100e3, abs=2e3)
    assert packet.snr_db == pytest.approx(25, abs=1.5)


@pytest.mark.parametrize(
    "through",
    [
        lambda x, random: off_by(x, random.choice([-40e-6, 40e-6])),
        lambda x, random: np.convolve(x, channels.rayleigh(random, 17)),
        lambda x, random: off_by(np.convolve(x, [0.5, *[0] * 14, 0.85j]), 20e-6),
        lambda x, random: channels.imbalanced(off_by(x, 20e-6), 0.7, 4),
        lambda x, random: channels.compressed(x, 6),
        lambda x, random: channels.jittered(random, x, 500 / 20e6),
    ],
    ids=["40 ppm", "multipath", "late echo", "imbalance", "amplifier", "phase noise"],
)
def test_54_mbps_stands_what_radios_and_rooms_do(through):
    sent = payloads(8, 400)
    assert passed(capture(sent, 54, through)) == sent


@pytest.mark.parametrize("error", [-80e-6, 80e-6])
def test_the_clock_is_followed_through_the_longest_packet(error):
    sent = payloads(1, WIFI.max_payload)
    samples = capture(sent, 6, lambda x, _: channels.stretched(x, 1 + error), snr_db=7)
    assert passed(samples) == sent


def test_packets_may_touch_differ_by_30_db_start_at_once_and_lie_on_dc():
    sent, gains = payloads(6, 10), iter([1, 32, 1, 32, 32, 1])
    samples = capture(sent, 24, lambda x, _: off_by(x, 9e-6)[:-8] * next(gains), gap=0, snr_db=25)
    assert passed(samples + 20 - 5j) == sent


def test_a_capture_at_another_rate_is_resampled():
    sent = payloads(3, 100)
    samples = signal.resample_poly(np.pad(capture(sent, 36), 400), 5, 4)
    packets = list(jaxrx.receive_packets(WIFI, samples, sample_rate=25e6))
    assert [packet.payload[:-4] for packet in packets] == sent and packets[0].start == 500


def test_a_packet_across_two_blocks_comes_once(monkeypatch):
    monkeypatch.setattr(stream, "_BLOCK", 1)
    sent, done = payloads(60, 60), []
    samples = capture(sent, 24, gap=13)
    assert passed(samples, progress=done.append) == sent
    assert len(done) > 4 and done[-1] == len(samples)


def test_noise_tones_and_silence_hold_no_packet():
    noise = np.asarray(jaxrx.load_noise("paper-bursty").sample(jax.random.key(0), 100_000))
    tone = channels.shifted(np.ones(20_000), 4 / 64) + 0.01 * noise[:20_000]
    for samples in (noise, tone, np.zeros(5000, complex), noise[:3], np.pad(noise[:9000], 9000)):
        assert not list(jaxrx.receive_packets(WIFI, samples))


def test_a_false_length_costs_no_other_packet_and_a_cut_packet_fails():
    sent = payloads(3, 60)
    liar = WIFI.transmit(bytes(4000), 6)[:480]  # which announces 1,336 OFDM symbols
    samples = np.concatenate([liar, capture(sent, 24, gap=0)[:-90]])
    packets = list(jaxrx.receive_packets(WIFI, samples))
    assert [(p.ok, len(p.payload)) for p in packets] == [(0, 0), (1, 64), (1, 64), (0, 64)]


@pytest.mark.parametrize("given", [None, 1, 1e-3])
def test_impulses_are_cancelled_and_their_model_is_found_with_no_quiet_stretch(given):
    sent = payloads(12, 140)
    samples = capture(sent, 24, lambda x, _: off_by(x, 9e-6), gap=0, snr_db=40)
    truth = jaxrx.load_noise("paper-iid").with_power(52 / 64 * 10**0.4)
    samples = samples + np.asarray(truth.sample(jax.random.key(1), len(samples)))
    model = given and first_guess(64).scaled(given * truth.background)
    found = jaxrx.receive_packets(WIFI, samples, noise=model)
    packets = list(found)
    assert sum(p.ok and p.payload[:-4] in sent for p in packets) >= (11 if given is None else 9)
    assert float(found.noise.background) == pytest.approx(float(truth.background), rel=0.4)
    assert np.mean(abs(packets[0].before) ** 2) > 2 > np.mean(abs(packets[0].after) ** 2)
    if given is None:
        assert float(found.noise.power) == pytest.approx(float(truth.power), rel=0.25)


def test_sound_arrives_through_echoes_a_slow_clock_and_another_rate():
    link, sent = jaxrx.load_link("acoustic"), payloads(2, 783)
    played = np.concatenate([link.transmit(payload) for payload in sent])
    heard = signal.fftconvolve(played, channels.echoes(RANDOM(0), 480))
    heard = channels.stretched(np.pad(heard, (0, 99)), 1.001 * 44_100 / 48_000, 4800)
    heard = -0.01 * (heard + 0.06 * RANDOM(1).normal(size=len(heard))) + 0.3
    packets = list(jaxrx.receive_packets(link, heard, sample_rate=44_100))
    assert [(packet.ok, packet.payload) for packet in packets] == [(True, each) for each in sent]
    assert packets[0].start == pytest.approx(4414, abs=4)
    assert packets[0].frequency_offset == pytest.approx(-8.2, abs=0.5)


@pytest.mark.parametrize(
    "tables",
    [
        "[code]\npolynomials = ['23', '35']\npuncturing = [[1, 1], [1, 0]]",
        "[code]\nlength = 240\nrate = 0.5",
    ],
    ids=["punctured", "ldpc"],
)
def test_a_users_own_format_carries_any_length(tables, tmp_path):
    (tmp_path / "own.toml").write_text(
        "[ofdm]\ntones = 48\ncyclic_prefix = 6\nmodulation = '8psk'\nnulls = [-1, 0, 1, 23, 24]\n"
        "pilots = { count = 3 }\npilot_shift = 2\n"
        f"[packet]\nsample_rate = 1e6\ncheck = 'crc16'\nmax_payload = 90\n{tables}"
    )
    link, sent = jaxrx.load_link(tmp_path / "own.toml"), [b"1", bytes(33), *payloads(1, 90)]
    samples = channels.shifted(np.concatenate([link.transmit(each) for each in sent]), 0.008)
    samples = np.convolve(samples, [1, 0, 0.4j]) + 0.1 * channels.white(RANDOM(0), len(samples) + 2)
    assert [(p.ok, p.payload) for p in jaxrx.receive_packets(link, samples)] == [
        (True, each) for each in sent
    ]


@pytest.mark.parametrize(
    ("link", "samples", "options", "cause"),
    [
        ("wifi-a", np.ones(999), {}, "real samples"),
        ("wifi-a", np.ones(999, complex), {"sample_rate": 10e6}, "10,000,000.*16,562,500"),
        ("acoustic", np.ones(999), {"sample_rate": 22_050}, "22,050.*26,977"),
        ("paper-plc", np.ones(999, complex), {}, "frames, not packets"),
        ("wifi-a", np.ones(999, complex), {"receiver": "mfb-bound"}, "transmitted bits"),
    ],
)
def test_what_cannot_be_received_is_refused_at_once(link, samples, options, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.receive_packets(jaxrx.load_link(link), samples, **options)
