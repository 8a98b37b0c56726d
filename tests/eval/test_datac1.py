"""DATAC1, against codec2 itself in both directions."""

import ctypes
import importlib
import runpy
from pathlib import Path

import numpy as np
import pytest

import jaxrx

ROOT = Path(__file__).resolve().parents[2]
OFF_AIR = ROOT.parent / "shared" / "waveforms" / "datac1_off_air.raw"
SENT = [np.random.default_rng(seed).bytes(510) for seed in range(2)]


@pytest.fixture
def peer(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    try:
        names = "datac1", "codec2", "against_codec2"
        return [importlib.import_module(f"eval.waveforms.{name}") for name in names]
    except jaxrx.InputError as missing:
        pytest.skip(str(missing))


def received(link, samples):
    return [packet.payload for packet in jaxrx.receive_packets(link, samples) if packet.ok]


def test_codec2_receives_our_bursts(peer):
    datac1, codec2, study = peer
    assert codec2.receive(study.send(datac1.link, SENT)) == SENT


@pytest.mark.slow
def test_its_bursts_arrive_through_fading_and_impulses_that_it_cannot_bear(peer):
    datac1, codec2, study = peer
    faded = study.fade(datac1.link.channel, [codec2.transmit(payload) for payload in SENT])
    heard = faded + study.noise(None, "paper-iid", len(faded)) * 10 ** (6 / 20)
    assert received(datac1.link, heard) == SENT and not codec2.receive(heard)


@pytest.mark.skipif(not OFF_AIR.exists(), reason="needs ../shared/waveforms")
def test_all_ten_bursts_off_the_air(peer):
    found = received(peer[0].link, np.fromfile(OFF_AIR, "<i2"))
    assert len(found) == 10 and len(set(found)) == 1


def test_a_missing_library_gets_advice(monkeypatch):
    def absent(name):
        raise OSError(name)

    jaxrx.InputError  # noqa: B018  (imported while libraries still load)
    monkeypatch.setattr(ctypes, "CDLL", absent)
    with pytest.raises(jaxrx.InputError, match=r"apt install libcodec2-1\.0"):
        runpy.run_path(ROOT / "eval" / "waveforms" / "datac1.py")
