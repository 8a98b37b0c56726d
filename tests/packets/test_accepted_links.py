"""A link file with packets is refused by its cause, or it receives what it sends."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxrx
from jaxrx.captures.capture import as_capture
from jaxrx.packets.baseband import capture_baseband
from jaxrx.packets.stream import front_end

SEEDED = {"derandomize": True, "deadline": None, "database": None}
SEEDED["suppress_health_check"] = list(HealthCheck)
VOICE = "tones = 256\ncyclic_prefix = 64\ntraining = {}", "band = [500, 3000]"


def load(folder, ofdm, packet=""):
    path = folder / "link.toml"
    path.write_text(f"[ofdm]\n{ofdm}\n[packet]\nsample_rate = 48000\nmax_payload = 9\n{packet}")
    return jaxrx.load_link(path)


@st.composite
def tables(draw):
    tones, low = draw(st.sampled_from([64, 16, 30, 128, 256])), draw(st.integers(200, 15_000))
    ofdm = {
        "tones": tones,
        "cyclic_prefix": tones * draw(st.sampled_from([4, 0, 1, 8])) // 16,
        "training": draw(st.integers(2, 8)),
        "modulation": draw(st.sampled_from(["'qpsk'", "'bpsk'", "'qam16'"])),
        "pilots": f"{{ count = {draw(st.sampled_from([2, 0]))} }}",
    }
    band = f"band = [{low}, {low + draw(st.integers(1000, 8900))}]"
    return "\n".join(f"{key} = {value}" for key, value in ofdm.items()), band * draw(st.booleans())


def accepted(folder, table):
    try:
        return load(folder, *table)
    except jaxrx.InputError:
        return None


def is_found(link, silence=2345):
    layout, detector = link.layout, front_end(link, True)[0]
    samples = as_capture(np.pad(link.transmit(b"some data"), silence))
    baseband, margin = capture_baseband(samples, layout, link.sample_rate), detector.margin
    baseband.reaches(2 * len(samples))
    found = detector(baseband.read(-margin, baseband.length + 2 * margin), -margin)
    return any(abs(x.start - silence / baseband.step) < 1.5 * layout.prefix + 6 for x in found)


@settings(max_examples=12, **SEEDED)
@given(tables())
def test_every_accepted_link_finds_its_own_preamble(tmp_path, table):
    link = accepted(tmp_path, table)
    assert link is None or is_found(link)


@settings(max_examples=2, **SEEDED)  # each compiles two programs
@given(st.data())
def test_every_accepted_link_receives_what_it_sends(tmp_path, data):
    link = data.draw(tables().map(lambda table: accepted(tmp_path, table)).filter(bool))
    payload = data.draw(st.binary(min_size=1, max_size=9))
    packets = jaxrx.receive_packets(link, np.pad(link.transmit(payload), 2345))
    assert [packet.payload for packet in packets if packet.ok] == [payload]


def test_a_preamble_too_short_to_find_is_refused_with_a_remedy_that_works(tmp_path):
    with pytest.raises(jaxrx.InputError, match=r"raise ofdm\.training to 5"):
        load(tmp_path, VOICE[0].format(2), VOICE[1])
    assert is_found(load(tmp_path, VOICE[0].format(5), VOICE[1]))


@pytest.mark.parametrize(("tones", "training"), [(64, 5000), (2, 8_000_000), (32_768, 20)])
def test_too_many_training_symbols_are_refused_at_once(tmp_path, tones, training):
    with pytest.raises(jaxrx.InputError, match="too many training symbols"):
        load(tmp_path, f"tones = {tones}\ntraining = {training}")


def test_a_long_preamble_is_sought_in_parts(tmp_path):
    link = load(tmp_path, "tones = 32768\ncyclic_prefix = 1024")
    assert [len(segment.samples) for segment in link.known.segments] == [33_792] * 4
