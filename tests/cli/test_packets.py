import json
from pathlib import Path

import dpkt
import numpy as np
import pytest
from scipy.io import wavfile

import jaxrx
from jaxrx.storage.packet_list import PacketListWriter, PacketRecord

DATA = np.random.default_rng(0).bytes(5 * 28 - 16)
SEND = "transmit powerline --payload file.bin --packet-size 41 --out sent.wav"
FIRST = 3200  # samples of silence before the first packet


@pytest.fixture
def sent(run):
    """Five packets of file.bin, and where each starts."""
    Path("file.bin").write_bytes(DATA)
    assert run(SEND).status == 0
    rate, samples = wavfile.read("sent.wav")
    assert (rate, samples.dtype) == (400_000, np.int16)
    assert 10_000 < abs(samples).max() < 32_767
    period = len(jaxrx.load_link("powerline").transmit(bytes(41))) + 400
    return samples, FIRST + period * np.arange(6)


def lines(path="packets.jsonl"):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def test_a_file_comes_back_with_a_line_for_each_packet(run, sent):
    done = run(
        "receive powerline sent.wav --out packets.jsonl --save-payload back.bin --plot p.png"
    )
    assert Path("back.bin").read_bytes() == DATA
    assert [line["start"] for line in lines()] == pytest.approx(sent[1][:5], abs=2)
    assert b"".join(bytes.fromhex(line["payload"])[13:] for line in lines())[:-16] == DATA
    assert "Found 5 packets: 5 ok, 0 failed" in done.out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert done.err == ""


def test_a_start_counts_from_the_files_and_lost_ends_are_named(run, sent):
    _, starts = sent
    first, length = (starts[1] - 200) / 4e5, (starts[3] - starts[1]) / 4e5
    Path("back.bin").write_text("old")
    words = "receive powerline sent.wav --out packets.jsonl --save-payload back.bin"
    done = run(f"{words} --start {first} --duration {length}")
    assert [line["start"] for line in lines()] == pytest.approx(starts[1:3], abs=2)
    assert [line["time"] for line in lines()] == pytest.approx(starts[1:3] / 4e5, abs=1e-5)
    assert "missing 3 of its 5 packets (from 1: 1, 4-5)" in done.err
    assert Path("back.partial.bin").read_bytes() == bytes(28) + DATA[28:84]
    assert (done.status, Path("back.bin").read_text()) == (0, "old")


def test_the_channels_of_a_stereo_file_make_up_for_each_other(run, sent):
    samples, starts = sent
    place = np.arange(len(samples))
    left, right = samples * (place > starts[3] - 200), samples * (place < starts[4] - 200)
    wavfile.write("stereo.wav", 400_000, np.stack([left, np.roll(right, 40)], axis=1))
    run("receive powerline stereo.wav --out packets.jsonl --save-payload back.bin")
    assert Path("back.bin").read_bytes() == DATA
    assert [lines()[place]["channel"] for place in (0, -1)] == ["2", "1"]
    assert len(lines()) == 5
    run("receive powerline stereo.wav --channel 1 --out packets.jsonl")
    assert len(lines()) == 2


def test_a_second_file_gets_a_free_name_and_may_be_empty(run, sent):
    Path("file.bin").write_bytes(b"")
    run(SEND)
    other = 32_767 * jaxrx.load_link("powerline").transmit(b"someone else's packet")
    both = np.concatenate([sent[0], other, wavfile.read("sent.wav")[1], sent[0]])
    np.save("both.npy", both)
    Path("back.2.bin").write_text("old")
    done = run("receive powerline both.npy --out packets.jsonl --save-payload back.bin")
    saved = {path.name: path.read_bytes() for path in Path().glob("back*")}
    assert saved == {"back.bin": DATA, "back.2.bin": b"old", "back.3.bin": b""}
    assert "Passed over 1 packet of no file" in done.out


def test_a_capture_without_packets_gives_the_likely_causes(run):
    np.save("noise.npy", np.random.default_rng(0).normal(size=(5000, 2)) @ [1, 1j])
    done = run("receive wifi-a noise.npy --out packets.jsonl --save-payload back.bin --plot p.png")
    assert (done.status, lines()) == (0, [])
    assert all(cause in done.out for cause in ("sample rate", "sample type", "I and Q are swapped"))
    assert {path.name for path in Path().iterdir()} == {"noise.npy", "packets.jsonl"}


def save_packet_list(path, records):
    with path.open("wb") as file:
        writer = PacketListWriter(file, path.suffix[1:])
        for record in records:
            writer.write(record)


def read_pcap(path):
    with Path(path).open("rb") as file:
        reader = dpkt.pcap.Reader(file)
        assert reader.datalink() == dpkt.pcap.DLT_IEEE802_11_RADIO
        return [(float(time), dpkt.radiotap.Radiotap(data), data) for time, data in reader]


ACK = bytes.fromhex("d4000000e4907e152a16")


def test_another_library_reads_the_pcap_of_a_stereo_file_of_i_and_q(run):
    link = jaxrx.load_link("wifi-a")
    packets = [np.pad(link.transmit(ACK, rate), (1000, 0)) for rate in (6, 54)]
    samples = np.pad(np.concatenate(packets), (0, 100))
    wavfile.write("iq.wav", 20_000_000, np.stack([samples.real, samples.imag], axis=1))
    run("receive wifi-a iq.wav --out packets.pcap")
    times, headers, _ = zip(*read_pcap("packets.pcap"), strict=True)
    assert times == pytest.approx(np.array([1000, len(packets[0]) + 1000]) / 20e6, abs=6e-8)
    assert [(each.rate.val / 2, each.flags.val) for each in headers] == [(6, 0x10), (54, 0x10)]
    assert [each.data.ack.dst for each in headers] == [ACK[4:]] * 2


def test_a_failed_packet_is_flagged_in_a_pcap_and_one_without_a_header_left_out():
    failed = PacketRecord(0, False, ACK + bytes(4), 9.0, 0.0, 0.0, 2.5, "1")
    save_packet_list(
        Path("bad.pcap"),
        [failed._replace(payload=b"", rate=None), failed._replace(payload=b""), failed],
    )
    ((time, header, data),) = read_pcap("bad.pcap")
    assert (time, header.flags.val, data[12:]) == (2.5, 0x50, failed.payload)


def test_the_stored_list_of_version_1_is_still_what_is_written():
    records = [
        PacketRecord(4608, True, b"hello", 0.00768, 12.3456, -0.25, 0.096, "1"),
        PacketRecord(52416, False, b"", None, float("-inf"), 0.0, 1.092, "2"),
    ]
    save_packet_list(Path("packets.jsonl"), records)
    assert lines() == lines(Path(__file__).parents[1] / "samples/packets-v1.jsonl")


def test_sound_carries_six_kilobits_of_a_long_file_a_second(run):
    Path("file.bin").write_bytes(bytes(20_000))
    run("transmit acoustic --payload file.bin --out sent.wav")
    rate, samples = wavfile.read("sent.wav")
    assert 8 * 20_000 / (len(samples) / rate) > 6000


def test_wifi_packets_are_scrambled_differently(run):
    Path("file.bin").write_bytes(bytes(2 * 87 - 16))
    run("transmit wifi-a --payload file.bin --packet-size 100 --rate 54 --out sent.npy")
    first, second = np.load("sent.npy")[FIRST:-2800].reshape(2, -1)
    np.testing.assert_array_equal(first[:400], second[:400])
    assert abs(first - second)[480:560].mean() > 0.5  # an OFDM symbol of the file's zeros


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("transmit powerline --out x.wav", "name it with --payload"),
        ("transmit powerline --payload gone --out x.wav", "cannot read gone"),
        ("transmit powerline --payload f.npy --out x.cf32", ".wav for real samples"),
        ("transmit powerline --payload f.npy --frames 2 --seed 1 --out x.wav", "--seed are for"),
        ("transmit powerline --payload f.npy --packet-size 999 --out x.wav", "limit of 255"),
        ("transmit powerline --payload f.npy --sample-rate 1e6 --out x.wav", "own sample rate"),
        ("transmit wifi-a --payload f.npy --rate 11 --out x.npy", "choose from 6, 9"),
        ("transmit wifi-a --payload f.npy --out x.wav", "cannot write complex"),
        ("transmit paper-flat --payload f.npy --out x.npy", "for links with packets"),
        ("receive paper-flat f.npy --plot x.png --out x.npz", "--plot is for links with packets"),
        ("receive powerline f.npy --forgetting 0.5 --out x.jsonl", "--forgetting is for"),
        ("receive powerline f.npy --out x.npz", "end it in .jsonl"),
        ("receive powerline f.npy --out x.pcap", "pcap is for"),
        ("receive powerline f.npy --out x.jsonl --save-payload f.npy", "also an input"),
        ("receive powerline f.npy --out x.jsonl --sample-rate 48000", "needs at least"),
        ("receive powerline f.npy --out x.jsonl --receiver mfb-bound", "transmitted bits"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(run, words, cause):
    np.save("f.npy", np.arange(100.0))
    assert cause in run(words).refusal
    assert [path.name for path in Path().iterdir()] == ["f.npy"]
