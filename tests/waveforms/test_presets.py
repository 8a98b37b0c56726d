import csv
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrx
from jaxrx.waveforms.bits import CHECKS, scrambler, to_bits

OFDM = "[ofdm]\ntones = 64\ncyclic_prefix = 8\npilots = { count = 4 }\n"
PACKET = "[packet]\nsample_rate = 64000\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "link.toml").write_text(text)
        return jaxrx.load_link(tmp_path / "link.toml")

    return load


@given(st.binary(max_size=300))
def test_the_check_is_ethernets(data):
    assert CHECKS["crc32"].appended(data) == data + zlib.crc32(data).to_bytes(4, "little")


@given(st.sampled_from(list(CHECKS.values())), st.binary(min_size=2, max_size=40), st.integers(0))
def test_the_table_passes_a_message_and_fails_it_with_a_bit_flipped(check, data, place):
    bits = to_bits(message := check.appended(data))
    table, target = check.syndromes(len(message)), check.target(len(message))
    assert np.bitwise_xor.reduce(table * bits) == target
    bits[place % len(bits)] ^= 1
    assert np.bitwise_xor.reduce(table * bits) != target


def test_the_scrambler_and_the_short_check_are_the_standards():
    assert "".join(map(str, scrambler(np.array([0, 0, 0, 0, 1, 1, 1]), 24))) == (
        "000011101111001011001001"
    )
    assert CHECKS["crc16"].appended(b"123456789")[-2:] == (0x906E).to_bytes(2, "little")


def test_the_wifi_preamble_has_the_standards_samples():
    samples = jaxrx.load_link("wifi-a").transmit(b"x") / 8
    np.testing.assert_allclose(
        samples[:3], [0.046 + 0.046j, -0.132 + 0.002j, -0.013 - 0.079j], atol=1e-3
    )
    np.testing.assert_allclose(samples[192:195], [0.156, -0.005 - 0.12j, 0.04 - 0.111j], atol=1e-3)


@pytest.mark.parametrize("rate", [9, 12, 18, 24, 36, 48, 6])
def test_recorded_packets_are_received_and_our_transmitter_sends_the_same(rate, shared):
    link, name = jaxrx.load_link("wifi-a"), f"dot11a_{rate}mbps.dat"
    rows = csv.DictReader((shared / "packets/expected.csv").read_text().splitlines())
    expected = [row for row in rows if row["file"] == name]
    capture = jaxrx.read_capture(shared / "packets" / name, sample_type="cs16", sample_rate=20e6)
    packets = list(jaxrx.receive_packets(link, capture))
    assert [(p.ok, p.rate, len(p.payload), p.payload[-4:].hex()) for p in packets] == [
        (True, float(row["mbps"]), int(row["bytes"]), row["fcs"]) for row in expected
    ]
    assert max(abs(p.start - int(r["start"])) for p, r in zip(packets, expected, strict=True)) <= 3
    assert all(33e3 < abs(packet.frequency_offset) < 36e3 for packet in packets)

    packet = next(packet for packet in packets if packet.rate == rate)
    sent = np.stack([link.transmit(packet.payload[:-4], rate, seed=seed) for seed in range(127)])
    time = np.arange(sent.shape[1])
    heard = capture[packet.start : packet.start + len(time)]
    heard = heard * np.exp(-2j * np.pi * packet.frequency_offset / 20e6 * time)
    # The best seed, one filter for the packet, and a phase for each OFDM symbol.
    ours = sent[abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(sent).conj())).max(axis=1).argmax()]
    shifted = np.stack([np.roll(ours, lag) for lag in range(-6, 7)], axis=1)
    for _ in range(2):
        fitted = shifted @ np.linalg.lstsq(shifted, heard)[0]
        turns = np.angle((heard * fitted.conj()).reshape(-1, 80).sum(axis=1))
        heard = heard * np.exp(-1j * turns.repeat(80))
    inside = (time % 80 > 4) & (time % 80 < 76)  # the radio smooths the symbols' edges
    assert np.sum(abs(heard - fitted)[inside] ** 2) < 0.01 * np.sum(abs(heard[inside]) ** 2)


def test_the_presets_keep_to_their_bands_and_the_full_scale():
    for name, low, high in [("acoustic", 1e3, 18e3), ("powerline", 30e3, 97e3)]:
        link = jaxrx.load_link(name)
        samples = link.transmit(bytes(link.max_payload))
        power = abs(np.fft.rfft(samples)) ** 2
        frequencies = np.fft.rfftfreq(len(samples), 1 / link.sample_rate)
        assert power[(frequencies > low) & (frequencies < high)].sum() > 0.99 * power.sum()
        assert abs(samples).max() < 1 and samples.std() > 0.15 and len(samples) <= link.sample_rate


def test_the_waveform_does_not_depend_on_what_a_receiver_keeps(load):
    real = f"{OFDM}pilot_shift = 1\n{PACKET}band = [2000, 14000]\nmax_payload = 4\n"
    narrow, wide = (load(f"{real}kept_tones = {kept}\n") for kept in (14, 32))
    assert (narrow.band, wide.band) == ((1e3, 15e3), (0, 32e3))
    np.testing.assert_allclose(narrow.transmit(b"same"), wide.transmit(b"same"), atol=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{OFDM}[packet]\n", "sample_rate"),
        (f"{OFDM}training = 1\n{PACKET}", "two training symbols"),
        (f"{OFDM}data_symbols = 3\n{PACKET}", "leave out data_symbols"),
        (f"{OFDM}{PACKET}check = 'md5'\n", "crc32"),
        (f"{OFDM}{PACKET}max_payload = 70000\n", "max_payload"),
        (f"{OFDM}{PACKET}header_symbols = 1\n", "header_symbols"),
        (f"{OFDM}{PACKET}frequency_offset = 9e9\n", "8 tones"),
        (f"{OFDM}{PACKET}band = [1000, 40000]\n", "below 32000 Hz"),
        (f"{OFDM}{PACKET}band = [1000, 20000]\nkept_tones = 8\n", "kept tones"),
        (f"{OFDM}{PACKET}kept_tones = 32\n", "with a band"),
        (f"{OFDM}{PACKET}[code]\npolynomials = ['7', '5']\ndimension = 9\n", "code.dimension"),
        (f"{OFDM}{PACKET}[channel]\ntaps = [1]\ntaps_known = true\n", "taps_known"),
    ],
)
def test_a_bad_format_is_refused_by_cause(load, text, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        load(text)


@pytest.mark.parametrize(
    ("payload", "rate", "cause"),
    [("text", None, "bytes, not str"), (bytes(4092), 6, "4,091"), (b"x", 11, "6, 9, 12")],
)
def test_a_packet_that_cannot_be_sent_is_refused(payload, rate, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.load_link("wifi-a").transmit(payload, rate)
