import numpy as np
import pytest

import jaxrx


def link(profile, spread):
    channel = jaxrx.FadingChannel(profile, doppler_spread=spread, sample_rate=1000)
    pilots = jaxrx.Placement(2)
    return jaxrx.Link(tones=8, cyclic_prefix=1, pilots=pilots, data_symbols=6, channel=channel)


@pytest.mark.slow
def test_a_wrong_spread_and_profile_move_to_the_simulated_ones_and_are_saved(tmp_path):
    noise, true = jaxrx.load_noise("awgn"), link([0.9, 0.1], 4)
    start = jaxrx.make_receiver("dft", link([0.1, 0.9], 0.5), noise)
    training = jaxrx.train(start, noise, 15, link=true, learn="channel", steps=60, batch_size=16)
    assert training.link is true
    learned = training.receiver.link.channel
    assert learned.doppler_spread > 1.5 and learned.logits[0] > learned.logits[1]
    jaxrx.save_receiver(tmp_path / "receiver.json", training.receiver)
    loaded = jaxrx.load_receiver(tmp_path / "receiver.json", start.link).link.channel
    assert float(loaded.doppler_spread) == pytest.approx(float(learned.doppler_spread))
    np.testing.assert_allclose(loaded.logits, learned.logits)
