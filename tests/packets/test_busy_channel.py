"""The short cuts for fast links give what the long way gives."""

import numpy as np
import pytest
from scipy.signal import lfilter

import jaxrx
from jaxrx.captures.capture import as_capture
from jaxrx.codes.convolutional.trellis import Trellis
from jaxrx.codes.convolutional.viterbi import viterbi
from jaxrx.packets.baseband import capture_baseband
from jaxrx.packets.bulk import read_in_bulk
from jaxrx.packets.detection import PacketDetector
from jaxrx.packets.stream import front_end

WIFI = jaxrx.load_link("wifi-a")


def white(length, seed=0):
    return np.random.default_rng(seed).normal(size=(length, 2)) @ [1, 1j] / 2**0.5


def air(payloads, rates, gap):
    packets = (
        WIFI.transmit(*pair, seed=n) for n, pair in enumerate(zip(payloads, rates, strict=True))
    )
    samples = np.concatenate([np.pad(packet, gap) for packet in packets])
    turned = samples * np.exp(2j * np.pi * 1.3e5 / 2e7 * np.arange(len(samples)))
    return lfilter([0.9, 0, 0.3j, 0.2], 1, turned)


@pytest.mark.parametrize("polynomials", [(0o133, 0o171), (0o7, 0o5, 0o3), (0o561, 0o753)])
@pytest.mark.parametrize("steps", [9, 1001])
def test_viterbi_corrects_errors(polynomials, steps):
    trellis, random = Trellis(polynomials), np.random.default_rng(0)
    bits = np.pad(random.integers(2, size=steps), (0, trellis.memory))
    coded = np.stack([np.convolve(bits, taps)[: len(bits)] % 2 for taps in trellis.taps()], axis=1)
    metrics = (9 - 18 * coded).astype(np.int8)
    metrics.ravel()[3::17] *= -1
    np.testing.assert_array_equal(viterbi(trellis, metrics), bits)


def test_packets_pass_in_bulk_at_every_rate_and_a_damaged_one_is_left():
    payloads = [np.random.default_rng(n).bytes(40 + n % 3) for n in range(17)]
    samples = air(payloads, np.resize(WIFI.rates, 17), 200)
    samples += 0.03 * white(len(samples))
    samples[-500:-300] = 0
    baseband = capture_baseband(as_capture(samples), WIFI.layout, 2e7)
    detector, synchroniser = front_end(WIFI, True)
    places = synchroniser(baseband, detector(baseband.read(-2000, len(samples) + 4000), -2000))
    passed = read_in_bulk(WIFI, baseband, places)
    assert len(places) == 17
    assert {n: each.payload[:-4] for n, each in passed.items()} == dict(enumerate(payloads[:16]))
    noise = [
        (abs(each.result.residual) ** 2).mean() * places[n].power for n, each in passed.items()
    ]
    assert np.mean(noise) == pytest.approx(0.03**2, rel=0.3)


@pytest.mark.parametrize("noise", ["white", "impulses", "narrow"])
def test_the_screen_loses_no_preamble_that_the_filters_find(noise):
    samples = air([b"a"] * 40, [6] * 40, 2500)
    added = white(len(samples))
    if noise == "impulses":
        added *= np.where(np.random.default_rng(1).random(len(added)) < 0.05, 30, 0.9)
    if noise == "narrow":
        added = 0.4 * added + lfilter(
            np.hanning(65) * np.exp(1j * np.arange(65)), 1, white(len(added), 1)
        )
    samples = (samples + 1.1 * added).astype(np.complex64)[None]  # under −2 dB
    plain, screened = (
        [
            each.start
            for each in PacketDetector(WIFI.layout, WIFI.known.segments, True, least)(samples, 0)
        ]
        for least in (None, WIFI.framing.least_snr_db)
    )
    assert len(plain) >= 30
    assert screened == pytest.approx(plain, abs=16)


def test_blocks_that_are_searched_ahead_give_each_packet_once(monkeypatch):
    monkeypatch.setattr("jaxrx.packets.stream._BLOCK", 20_000)
    payloads = [bytes([n]) for n in range(100)]
    samples = air(payloads, [24] * 100, 211)
    packets = jaxrx.receive_packets(WIFI, samples + 0.03 * white(len(samples)))
    assert [packet.payload[:-4] for packet in packets] == payloads
