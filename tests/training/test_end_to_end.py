"""Learning the transmitter. The conventional receiver compiles soonest, and shows as much."""

import numpy as np
import pytest

import jaxrx

AWGN = jaxrx.load_noise("awgn")
FADING = {"tones": 16, "cyclic_prefix": 1, "power_delay_profile": [0.5, 0.5]}


def test_crowded_points_and_weak_pilots_are_mended_and_the_result_is_saved(tmp_path):
    crowded = jaxrx.Constellation.from_points([1 + 0.3j, 1 - 0.3j, -1 + 0.3j, -1 - 0.3j])
    link = jaxrx.Link(**FADING, modulation=crowded, pilots=[0, 8], pilot_values=[0.4, 0.4])
    options = {"learn": ["points", "pilots"], "loss": "coded-bits", "steps": 80, "batch_size": 64}
    training = jaxrx.train("dft", AWGN, 12, link=link, **options)
    learned = training.link
    assert learned.constellation.spacing > 1.3  # 4-QAM has 1.41
    # Stronger pilots raise the noise with the mean power, so they do not grow without end.
    assert all(1 < abs(value) < 2.5 for value in learned.plan.pilot_values)
    assert training.error_rates[training.best] < training.error_rates[0] / 2
    assert len(training.plot().axes) == 3
    jaxrx.save_link(tmp_path / "link.toml", learned)
    jaxrx.save_receiver(tmp_path / "receiver.json", training.receiver)
    loaded = jaxrx.load_link(tmp_path / "link.toml")
    assert loaded.sends_like(learned)
    assert jaxrx.load_receiver(tmp_path / "receiver.json", loaded).link.sends_like(learned)


def test_levels_stay_square_qam():
    link = jaxrx.Link(tones=16, modulation=jaxrx.Constellation.from_levels([3, 2.5, -3, -2.5]))
    training = jaxrx.train("dft", AWGN, 14, link=link, learn="levels", steps=80, batch_size=64)
    outer, inner = np.asarray(training.link.constellation.levels[:2])
    assert outer / inner == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize(
    ("link", "learn", "cause"),
    [
        ("paper-flat", "pilots", "no pilots"),
        ("paper-flat", ["points", "levels"], "choose one"),
        ("paper-plc", "channel", "no parameter"),
        ("paper-plc", "weights", "no weights"),
        ("powerline", "points", "on packets"),
    ],
)
def test_what_cannot_be_learned_is_named(link, learn, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.train("ep", AWGN, 0, link=jaxrx.load_link(link), learn=learn)
