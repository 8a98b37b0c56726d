"""Every receiver on known symbols that vary, and on channels that last for a frame."""

from itertools import product

import jax
import numpy as np
import pytest

import jaxrx

COMMON = {"tones": 32, "cyclic_prefix": 2, "nulls": jaxrx.Placement(8, "random"), "data_symbols": 4}
MOVING = {"pilots": jaxrx.Placement(6), "pilot_shift": 1, "pilot_signs": [1, -1, -1]}
TAPS = [1.5, 0.5j, -0.3]
LINKS = {
    "frame": COMMON | MOVING | {"training": 1, "power_delay_profile": [2, 1], "fading": "frame"},
    "symbol": COMMON | MOVING | {"power_delay_profile": [2, 1]},
    "known": COMMON | {"training": 1, "taps": TAPS, "taps_known": True},
    "unknown": COMMON | {"training": 1, "taps": TAPS},
}
CASES = [
    *(("frame", name) for name in ("dft", "pp", "sbl", "gi", "jcis", "ep")),
    *product(LINKS, ["dft-adaptive"]),
    ("symbol", "ep-refined"),
    *(("known", name) for name in ("blanking", "sbl", "ep")),
    ("unknown", "ep-refined"),
    *product(("frame", "known", "unknown"), ("mfb-bound", "genie-bound")),
]


def simulate(kind, snr_db=20):
    link = jaxrx.Link(**LINKS[kind])
    noise = jaxrx.load_noise("paper-iid").with_power(link.noise_power(snr_db))
    return link, noise, frames_of(link, noise)


@jax.jit
def frames_of(link, noise):
    return jax.vmap(link.simulate, (0, None))(jax.random.split(jax.random.key(0), 16), noise)


def check(link, reception, frames, gain=1):
    assert (reception.bits != frames.bits).mean() < 0.02
    used, truth = ~link.grid.is_null, gain * np.fft.fft(frames.taps, link.tones)
    error = abs(reception.channel - truth)[..., used] ** 2
    assert error.mean() < 0.02 * link.channel_gain * gain**2


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_receivers_find_the_bits_and_the_channel(kind, name):
    link, noise, frames = simulate(kind)
    receiver = jaxrx.make_receiver(name, link, noise)
    check(link, receiver(frames if isinstance(receiver, jaxrx.Bound) else frames.samples), frames)


@pytest.mark.parametrize("kind", ["frame", "known", "unknown"])
def test_blind_em_finds_the_gain(kind):
    link, noise, frames = simulate(kind)
    reception = jaxrx.BlindReceiver(link, jaxrx.make_receiver("ep", link, noise))(
        7 * frames.samples
    )
    check(link, reception, frames, gain=7)


def test_all_symbols_together_find_the_channel_better_than_the_training_symbol():
    link, noise, frames = simulate("unknown")
    noise, truth = jaxrx.GaussianMixture([noise.power], [1]), np.fft.fft(TAPS, 32)
    frames = frames_of(link, noise)
    alone, together = (
        np.mean(abs(jaxrx.make_receiver(name, link, noise)(frames.samples).channel - truth) ** 2)
        for name in ("dft", "ep")
    )
    assert together < alone / 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["frame", "known", "unknown"])
def test_training_mends_a_wrong_model(kind):
    link, noise = jaxrx.Link(**LINKS[kind]), jaxrx.load_noise("paper-iid")
    wrong = jaxrx.make_receiver("ep", link, noise.scaled(20), iterations=2)
    training = jaxrx.train(wrong, noise, 0, steps=20, batch_size=8, learning_rate=0.3)
    assert not training.skipped
    assert training.validation_loss[training.best] < 0.6
    assert training.receiver.noise.background < wrong.noise.background / 2
