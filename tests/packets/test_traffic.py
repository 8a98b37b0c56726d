import numpy as np
import pytest

import jaxrx
from jaxrx.packets.traffic import Traffic, draw_noise

OFDM = "[ofdm]\ntones = 64\ncyclic_prefix = 8\npilots = { count = 4 }\n"
REAL, COMPLEX = (f"[packet]\nsample_rate = 64e3\n{band}\n" for band in ("band = [8e3, 24e3]", ""))
ECHO = "[channel]\ntaps = [3, 0, [0, 2]]"
FADING = "[channel]\npower_delay_profile = [4, 2, 1]"


@pytest.mark.parametrize(
    ("tables", "spread"), [(REAL + ECHO, (0, 0.2)), (COMPLEX + FADING, (0.4, 0.9))]
)
def test_packets_arrive_at_unit_power_through_any_channel(tmp_path, tables, spread):
    (tmp_path / "link.toml").write_text(OFDM + tables)
    traffic = Traffic.of(link := jaxrx.load_link(tmp_path / "link.toml"), 20, None)
    random, layout = np.random.default_rng(0), link.layout
    length = len(link.transmit(bytes(20))) * layout.tones / layout.size * layout.oversampling
    powers = [(abs(traffic.send(random).samples) ** 2).sum() / length for _ in range(300)]
    assert np.mean(powers) == pytest.approx(1, abs=0.1)
    assert spread[0] < np.std(powers) < spread[1]


def test_starts_and_offsets_cover_what_the_link_allows():
    traffic, random = Traffic.of(jaxrx.load_link("wifi-a"), 10, 6), np.random.default_rng(0)
    sent = [traffic.send(random) for _ in range(20)]
    samples = np.concatenate([each.samples for each in sent])
    found = list(jaxrx.receive_packets(traffic.link, samples))
    assert [packet.payload[:-4] for packet in found] == [each.payload for each in sent]
    starts = [packet.start % traffic.frame_length for packet in found]
    assert starts == pytest.approx([each.start for each in sent], abs=1)
    offsets = [packet.frequency_offset for packet in found]
    assert -245e3 < min(offsets) < -150e3 < 150e3 < max(offsets) < 245e3


def test_a_short_recording_is_played_in_a_loop():
    replay = jaxrx.NoiseReplay(5 * np.exp(1j * np.arange(100)))
    samples, start = draw_noise(replay, np.random.default_rng(0), 250)
    np.testing.assert_allclose(samples, np.exp(1j * ((start + np.arange(250)) % 100)), atol=1e-5)
