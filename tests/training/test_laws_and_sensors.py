import numpy as np
import pytest

import jaxrx

LINK = jaxrx.Link(tones=16, nulls=jaxrx.Placement(4, "random"))
OPTIONS = {"learn": "noise", "steps": 10, "batch_size": 16}


def test_alpha_stable_noise_needs_its_axis_and_the_model_that_moved_is_saved(tmp_path):
    noise = jaxrx.load_noise("alpha-stable:alpha=1.5")
    start = jaxrx.make_receiver("ep", LINK, noise.scaled(10), iterations=1)
    with pytest.raises(jaxrx.InputError, match="geometric"):
        jaxrx.train(start, noise, 5, **OPTIONS)
    trained = jaxrx.train(start, noise, 5, axis="geometric", **OPTIONS).receiver
    assert trained.noise.background < 0.8 * start.noise.background
    jaxrx.save_receiver(tmp_path / "receiver.json", trained)
    loaded = jaxrx.load_receiver(tmp_path / "receiver.json", LINK)
    np.testing.assert_allclose(loaded.noise.variances, trained.noise.variances, rtol=1e-4)


def test_each_sensor_learns_its_own_model():
    awgn, link = jaxrx.load_noise("awgn"), LINK.with_sensors(2)
    start = jaxrx.make_receiver("ep", link, jaxrx.SensorNoise([awgn.scaled(2)] * 2), iterations=1)
    noise = jaxrx.SensorNoise([awgn, awgn.scaled(4)])
    quiet, loud = jaxrx.train(start, noise, 0, **OPTIONS | {"steps": 30}).receiver.noise
    assert loud.background / quiet.background == pytest.approx(4, rel=0.3)
