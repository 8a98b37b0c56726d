"""Captures as radios give them, pipes, and receptions that are cut short."""

import io
import json
import os
import signal
import struct
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import dpkt
import numpy as np
import pytest
from scipy.signal import hilbert, resample

import jaxrx
from jaxrx.packets.tuning import TuningSearch
from jaxrx.waveforms import Header
from jaxrx.waveforms.wifi import wifi_a

WIFI = jaxrx.load_link("wifi-a")
SENT = [b"first", b"second", b"third"]


def air(payloads=SENT, link=WIFI, rate=24):
    packets = [np.pad(link.transmit(payload, rate), 1500) for payload in payloads]
    noise = np.random.default_rng(0).normal(size=(sum(map(len, packets)), 2)) @ [0.02, 0.02j]
    return (np.concatenate(packets) + noise).astype(np.complex64)


def shifted(samples, factor, offset, rate=20e6):
    wide = resample(samples, round(factor * len(samples)))
    return wide * np.exp(2j * np.pi * offset / (factor * rate) * np.arange(len(wide)))


def lines(text=None):
    return [json.loads(line) for line in (text or Path("p.jsonl").read_text()).splitlines()]


def passed(text=None):
    return [bytes.fromhex(line["payload"])[:-4] for line in lines(text) if line["ok"]]


def write_sigmf(samples, rate, **segment):
    samples.astype("<c8").tofile("a.sigmf-data")
    described = {"core:datatype": "cf32_le", "core:sample_rate": rate}
    captures = [{f"core:{key}": value for key, value in segment.items()}]
    Path("a.sigmf-meta").write_text(json.dumps({"global": described, "captures": captures}))


def test_two_channels_of_one_capture_are_listed_in_order(run):
    upper = np.roll(air([b"FIRST", b"SECOND", b"THIRD"]), 300)
    np.save("a.npy", (shifted(air(), 2.2, -11e6) + shifted(upper, 2.2, 9e6) + 0.5).conj())
    tuning = "--offset -11e6 --offset 9e6 --conjugate"
    run(f"receive wifi-a a.npy --sample-rate 44e6 {tuning} --out p.jsonl")
    assert passed() == [b"first", b"FIRST", b"second", b"SECOND", b"third", b"THIRD"]
    assert [line["offset"] for line in lines()] == [-11e6, 9e6] * 3


@pytest.mark.parametrize(
    ("factor", "offsets", "swapped"),
    [(1, [0], True), (1.25, [7e5], False), (3, [17e6], True), (2, [-1e7, 1e7], False)],
)
def test_the_tuning_that_helps_is_found(factor, offsets, swapped):
    samples = sum(shifted(np.roll(air(), n * 99), factor, f) for n, f in enumerate(offsets))
    search = TuningSearch(WIFI, factor * 20e6)
    search.add(samples.conj() if swapped else samples)
    assert search() == [(offset, swapped) for offset in offsets]


def test_the_options_that_help_are_named(run):
    np.save(
        "a.npy",
        (wide := shifted(air(), 3, -2e7)).conj()
        + np.random.default_rng(1).normal(0, 0.03, len(wide)),
    )
    done = run("receive wifi-a a.npy --sample-rate 6e7 --out p.jsonl")
    assert "with --offset -20000000 --conjugate" in done.out


def test_a_real_link_is_found_in_a_complex_capture_by_its_centre_frequency(run):
    real = np.pad(jaxrx.load_link("powerline").transmit(b"over the mains"), 4000)
    samples = hilbert(real) * np.exp(-2j * np.pi * 1e5 / 4e5 * np.arange(len(real)))
    write_sigmf(samples, 4e5, frequency=1e5)
    run("receive powerline a.sigmf-meta --out p.jsonl")
    assert [bytes.fromhex(line["payload"]) for line in lines()] == [b"over the mains"]


def test_a_pcap_of_wifi_p_has_its_rate_the_channel_the_snr_and_the_date(run):
    link = jaxrx.load_link("wifi-p")
    assert (link.sample_rate, link.rates) == (10e6, (3, 4.5, 6, 9, 12, 18, 24, 27))
    np.testing.assert_array_equal(link.transmit(b"a", 4.5), WIFI.transmit(b"a", 9))
    samples = shifted(air(SENT[:1], link, 4.5), 2, 5e6, 10e6)
    write_sigmf(samples, 2e7, frequency=5.885e9, datetime="2026-03-01T12:00:00.25Z")
    run("receive wifi-p a.sigmf-data --offset 5e6 --out p.pcap")
    with Path("p.pcap").open("rb") as file:
        ((time, data),) = dpkt.pcap.Reader(file)
    assert float(time) == pytest.approx(1772366400.25015, abs=1e-6)
    *fields, signal_db, noise_db = struct.unpack("<xxHIBBHHBB", data[:16])
    assert fields == [16, 0b11_0000_0000_1110, 0x10, 9, 5890, 0x4140]
    assert (signal_db - noise_db, data[16:-4]) == (pytest.approx(32, abs=3), b"first")


def test_the_reserved_bit_is_ignored(monkeypatch):
    link = wifi_a()
    bits = link.framing.encode_header(Header(5, 24))
    bits[[4, 17]] ^= 1
    monkeypatch.setattr(link.framing, "encode_header", lambda _: bits)
    assert [packet.ok for packet in jaxrx.receive_packets(WIFI, air(SENT[:1], link))] == [True]


def test_later_standards_are_listed_as_not_supported_and_kept_out_of_a_pcap(run):
    def later(*turned):
        symbols = WIFI.transmit(bytes(900), 6).reshape(-1, 80)
        for row in turned:
            tones = np.fft.fft(symbols[row, 16:]) * np.where(
                np.isin(range(64), [7, 21, 43, 57]), 1, 1j
            )
            symbols[row] = np.fft.ifft(tones)[np.arange(-16, 64)]
        return np.pad(symbols.ravel(), 500)

    np.save("a.npy", np.concatenate([later(5, 6), later(6), later(4, 5), air(SENT[:1], rate=6)]))
    done = run("receive wifi-a a.npy --out p.jsonl")
    assert [line.get("unsupported") for line in lines()] == ["802.11n", "802.11ac", "802.11n", None]
    assert "1 ok, 0 failed, 2 of 802.11n (not supported)" in done.out
    run("receive wifi-a a.npy --out p.pcap")
    with Path("p.pcap").open("rb") as file:
        assert len(list(dpkt.pcap.Reader(file))) == 1


def test_a_packet_is_written_while_its_pipe_is_still_open(run, monkeypatch):
    source, sink = os.pipe()
    seen = []

    def radio():
        with open(sink, "wb", 0) as pipe:  # noqa: PTH123
            for count, payload in enumerate(SENT, 1):
                pipe.write(air([payload]).tobytes())
                for _ in range(6000):
                    if Path("p.jsonl").exists() and len(passed()) == count:
                        seen.append(count)
                        break
                    threading.Event().wait(0.02)

    with open(source) as stdin:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", stdin)
        threading.Thread(target=radio, daemon=True).start()
        assert run("receive wifi-a - --sample-type cf32 --out p.jsonl").status == 0
    assert (seen, passed()) == ([1, 2, 3], SENT)


@pytest.mark.parametrize(("link", "raw"), [("powerline", ""), ("wifi-a", "--sample-type cs8")])
def test_transmit_can_be_piped_into_receive(run, monkeypatch, link, raw):
    Path("file.bin").write_bytes(b"through a pipe")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", SimpleNamespace(buffer=(pipe := io.BytesIO())))
        assert run(f"transmit {link} --payload file.bin {raw} --out -").status == 0
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pipe.getvalue())))
    done = run(f"receive {link} - {raw} --out - --save-payload back.bin")
    assert [line["ok"] for line in lines(done.out)] == [True]
    assert Path("back.bin").read_bytes() == b"through a pipe"


@pytest.fixture
def sent(run):
    """Three packets of 20 bytes of file.bin, and the first part of a fourth."""
    Path("file.bin").write_bytes(bytes(range(1, 65)))
    run("transmit wifi-a --payload file.bin --packet-size 33 --rate 24 --out sent.npy")
    return np.load("sent.npy")


def test_several_recordings_make_one_file(run, sent):
    np.save("a.npy", sent[:5300]), np.save("b.npy", sent[5100:])
    run("receive wifi-a b.npy a.npy --out p.jsonl --save-payload back.bin")
    assert [line["recording"] for line in lines()] == ["b.npy"] * 2 + ["a.npy"] * 2
    assert Path("back.bin").read_bytes() == Path("file.bin").read_bytes()


def test_a_late_nan_loses_nothing_before_it(run, sent):
    sent[5300] = np.nan
    np.save("a.npy", sent)
    assert "sample 5,300" in run("receive wifi-a a.npy --out p.jsonl --save-payload b.bin").refusal
    assert (len(passed()), Path("b.partial.bin").read_bytes()) == (2, bytes(range(1, 41)))


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (BrokenPipeError, 141)]
)
def test_a_reception_that_is_stopped_keeps_what_has_arrived(run, sent, monkeypatch, stop, status):
    from jaxrx.storage.packet_list import PacketListWriter

    def write(writer, record, write=PacketListWriter.write):
        write(writer, record)
        if len(lines()) == 2:
            if stop is BrokenPipeError:
                raise stop
            signal.raise_signal(stop)

    monkeypatch.setattr(PacketListWriter, "write", write)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    done = run("receive wifi-a sent.npy --out p.jsonl --save-payload b.bin")
    signal.signal(signal.SIGINT, handler)
    assert (done.status, Path("b.partial.bin").read_bytes()) == (status, bytes(range(1, 41)))


@pytest.mark.parametrize("command", ["inspect", "receive powerline --out p.jsonl"])
def test_control_characters_from_a_file_are_shown_as_escapes(run, command):
    rows = np.random.default_rng(0).normal(size=(99, 2))
    np.savetxt(
        "a.csv",
        rows,
        delimiter=",",
        header="a\x1b[2J\x9b\u202e,[/red]",
        comments="",
        encoding="utf-8",
    )
    done = run(f"{command} a.csv")
    assert "a\\x1b[2J\\x9b\\u202e" in done.out
    assert all(line.isprintable() for line in (done.out + done.err).split("\n"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("wifi-a c.npy --offset 5e6 --out x.jsonl", "needs at least"),
        ("wifi-a c.npy --offset nan --out x.jsonl", "finite"),
        ("powerline r.npy --conjugate --out x.jsonl", "no I and Q"),
        ("powerline r.npy --sample-rate 1e10 --out x.jsonl", "too far above the band"),
        ("wifi-a - - --out x.jsonl", "only once"),
        ("paper-flat - --out x.npz", "for links with packets"),
        ("paper-flat c.npy --offset 1 --out x.npz", "--offset is for links with packets"),
    ],
)
def test_a_mistake_is_named(run, words, cause):
    np.save("r.npy", np.arange(100.0)), np.save("c.npy", 1j * np.arange(100.0))
    assert cause in run(f"receive {words}").refusal
    assert len(list(Path().iterdir())) == 2
