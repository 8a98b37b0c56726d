"""Receivers that a user writes, with the public API alone."""

from functools import partial

import jax.numpy as jnp
import pytest

import jaxrx

LINK = jaxrx.Link(tones=32, modulation="bpsk")
NOISE = jaxrx.load_noise("paper-iid")
OPTIONS = {"link": LINK, "steps": 40, "batch_size": 16, "learning_rate": 0.3}


def limiter(log_limit, gain, samples, link, noise):
    limited = samples / jnp.sqrt(1 + abs(samples) ** 2 * jnp.exp(-2 * log_limit))
    return (gain * link.demodulate(limited)[..., 0, :]).real


def test_a_function_s_real_and_complex_arrays_are_learned(tmp_path):
    start = partial(limiter, jnp.array(3.0), jnp.array(1 + 0.5j))
    training = jaxrx.train(start, NOISE, -5, **OPTIONS)
    log_limit, gain = training.receiver.function.args
    assert log_limit < 1 and abs(gain.imag) < 0.2 * gain.real
    assert training.error_rates[training.best] < training.error_rates[0] / 3
    assert len(training.plot().axes) == 1


def test_a_run_that_skips_every_step_is_an_error_and_leaves_no_checkpoint(tmp_path):
    def kinked(zero, samples, link, noise):
        return limiter(0.0, 1 + jnp.sqrt(zero), samples, link, noise)

    with pytest.raises(jaxrx.InputError, match="all 20 steps were skipped"):
        jaxrx.train(partial(kinked, jnp.zeros(())), NOISE, 0, checkpoint=tmp_path / "c", **OPTIONS)
    assert not list(tmp_path.iterdir())


def test_a_function_needs_a_link():
    with pytest.raises(jaxrx.InputError, match="pass link="):
        jaxrx.train(limiter, NOISE, 0)
