import numpy as np
import pytest

import jaxrx
from eval.packets import channels, motion
from jaxrx.cli import main

LINK, SENT = jaxrx.load_link("acoustic"), [bytes([seed]) * 783 for seed in range(3)]


@pytest.mark.parametrize(
    ("path", "speeds"), [*zip(motion.PATHS.values(), [0, 0.31, 1], strict=True)], ids=motion.PATHS
)
def test_sound_arrives_over_a_path_that_moves_and_its_speed_is_found(path, speeds):
    played = np.concatenate([np.pad(LINK.transmit(payload), 1500) for payload in SENT])
    echoed = np.convolve(played, channels.echoes(np.random.default_rng(0), 300))
    places = np.arange(len(echoed))
    heard = channels.sampled(echoed, places - path(places / 48_000) / 343 * 48_000)
    heard += 0.12 * np.random.default_rng(1).normal(size=len(heard))  # 7 dB in the band
    found = list(jaxrx.receive_packets(LINK, heard, receiver="dft"))
    assert [(packet.ok, packet.payload) for packet in found] == [(True, each) for each in SENT]
    assert abs(found[0].speed) == pytest.approx(speeds, abs=0.05)


def test_a_simulated_motion_has_its_speeds():
    times = np.arange(0, 20, 1e-3)
    for given in (jaxrx.Motion(sway=0.05), jaxrx.Motion(walk=1)):
        speeds = np.diff(given.distance(np.random.default_rng(0), times)) / 1e-3
        assert (speeds.min(), speeds.max()) == pytest.approx((-given.speed, given.speed), rel=0.01)
        assert abs(np.diff(speeds)).max() < 3e-3  # it starts and stops gradually


def test_motion_is_refused_where_it_has_no_meaning():
    with pytest.raises(jaxrx.InputError, match="real samples"):
        jaxrx.load_link("wifi-a").through(motion=jaxrx.Motion(walk=1))
    with pytest.raises(jaxrx.InputError, match="zero or positive"):
        jaxrx.Motion(sway=-1)


def test_the_command_simulates_a_walk_and_keeps_its_runs_apart(tmp_path, capsys):
    command = [
        "evaluate",
        "acoustic",
        "--noise",
        "awgn",
        "--receivers",
        "dft",
        "--snr",
        "8",
        "--frames",
        "4",
        "--out",
    ]
    assert main([*command, str(tmp_path), "--walk", "1", "--sway", "0.01"]) == 0
    assert [point.fer for point in jaxrx.Results.load(tmp_path)] == [0]
    assert main([*command, str(tmp_path)]) != 0
    assert "motion" in capsys.readouterr().err
