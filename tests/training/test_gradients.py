"""Every combination trains: each pair of code, channel, noise model and loss is in some row."""

import itertools

import jax
import numpy as np
import pytest

import jaxrx
from jaxrx.training.choices import choose
from jaxrx.training.losses import LOSSES

CODES = {
    "uncoded": lambda: {"data_symbols": 2},
    "ldpc": lambda: {"code": jaxrx.LDPCCode.construct(40, 0.5), "decoder": jaxrx.LDPCDecoder(2)},
    "convolutional": lambda: {"code": jaxrx.ConvolutionalCode(14, (0o133, 0o171))},
}
CHANNELS = {
    "known": lambda: {},
    "fading": lambda: {"power_delay_profile": [0.7, 0.3]},
    "moving": lambda: {
        "channel": jaxrx.FadingChannel([0.7, 0.3], doppler_spread=2, sample_rate=1000)
    },
}
NOISES = {"mixture": "paper-iid", "markov": "paper-bursty", "interference": "two-layer"}
FACTORS = CODES, CHANNELS, NOISES, LOSSES

# Two orthogonal Latin squares: nine rows hold all pairs of four factors with three levels.
ROWS = [
    tuple(
        list(factor)[level % 3]
        for factor, level in zip(FACTORS, (a, b, a + b, a + 2 * b), strict=True)
    )
    for a, b in itertools.product(range(3), repeat=2)
]


def test_the_rows_hold_every_pair():
    for (i, first), (j, second) in itertools.combinations(enumerate(FACTORS), 2):
        assert {(row[i], row[j]) for row in ROWS} == set(itertools.product(first, second))


@pytest.mark.parametrize(
    ("code", "channel", "noise", "loss"),
    [
        ("convolutional", "known", "periodic", "symbols"),
        pytest.param("uncoded", "known", "periodic", "symbols", marks=pytest.mark.slow),
        *(pytest.param(*row, marks=pytest.mark.slow) for row in ROWS),
    ],
)
def test_the_gradient_is_finite_and_not_zero(code, channel, noise, loss):
    parts = CODES[code]() | CHANNELS[channel]()
    link = jaxrx.Link(tones=16, cyclic_prefix=1, pilots=jaxrx.Placement(4), **parts)
    model = jaxrx.load_noise(NOISES.get(noise, "simulated-mains"))
    rounds = {"rounds": 2} if link.code else {}  # the path leads through the decoder and back
    receiver = jaxrx.make_receiver("ep", link, model, iterations=2, **rounds)
    learn = ["noise", "schedule", *["channel"] * (channel == "moving")]
    receiver, parameters, learned = choose(learn, receiver)

    @jax.jit
    @jax.grad
    def slope(offsets, factor):
        keys = jax.random.split(jax.random.key(0), 4)
        frames = jax.vmap(lambda key: link.simulate(key, model.scaled(factor)))(keys)
        return LOSSES[loss](parameters.moved(receiver, offsets).scaled(factor), frames).loss

    offsets = parameters.first_offsets(receiver, learned)
    low, high = (
        np.asarray(slope(offsets, link.noise_power(snr_db) / model.power)) for snr_db in (-15, 40)
    )
    assert np.isfinite(low).all() and np.isfinite(high).all()
    assert [name for name in learned if not low[parameters.selection(receiver, [name])].any()] == []
